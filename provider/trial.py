"""A trial's folder: its settings, database and secrets. Commands work through this class.

Users are enrolled through `provider.roster.Roster`.
"""

import fcntl
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Self

from hubbub.clock import Clock
from hubbub.errors import HubbubError, InputError
from hubbub.protocol.address import BrokerAddress
from hubbub.protocol.messages import Cell
from provider.keys import Keys
from provider.noisemap.survey import survey
from provider.private_files import write_private
from provider.rules import schemes
from provider.settings import file as settings_file
from provider.settings.sections import Settings
from provider.store import blocks, ledger, state
from provider.store.database import Database
from provider.store.ledger import Entry, Slot

_LOOPBACK_FOR = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}


class Trial:
    def __init__(self, folder: Path, settings: Settings, database: Database, keys: Keys) -> None:
        self.folder = folder
        self.settings = settings
        self.database = database
        self.keys = keys

    @staticmethod
    def create(folder: Path, values: settings_file.Values | None = None) -> Path:
        """Write a `hubbub.toml` with these values in place of the defaults."""
        path = folder / settings_file.FILE_NAME
        text = settings_file.render(settings_file.build(values or {}))
        try:
            if path.exists():
                raise InputError(f"{path} already exists; edit it, or give another --dir")
            # It may come to hold a broker's password.
            write_private(path, text)
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}; give another --dir") from None
        return path

    @classmethod
    @contextmanager
    def open(cls, folder: Path) -> Iterator[Self]:
        settings = settings_file.load(folder)
        schemes.look_also_in(folder)
        database = Database(settings.store.url, folder)
        try:
            yield cls(folder, settings, database, Keys(folder, database.write))
        finally:
            database.close()

    @property
    def keeps_accounts(self) -> bool:
        """Whether the broker's logins are the trial's, and not that broker's own business."""
        return self.settings.broker.url == "embedded" or bool(self.settings.broker.password_file)

    @property
    def broker_address(self) -> BrokerAddress:
        broker = self.settings.broker
        if broker.url != "embedded":
            return BrokerAddress.parse(broker.url)
        return BrokerAddress("mqtt", _LOOPBACK_FOR.get(broker.host, broker.host), broker.port)

    @property
    def page_url(self) -> str:
        http = self.settings.http
        host = _LOOPBACK_FOR.get(http.host, http.host)
        return f"http://[{host}]:{http.port}" if ":" in host else f"http://{host}:{http.port}"

    def now(self) -> float:
        with self.database.read() as connection:
            clock = state.read(connection).clock
        return clock.now() if clock else self.settings.clock.start or time.time()

    def start_clock(self, wall: float) -> Clock:
        """The stored clock, started now if this is the first run, and set to the chosen speed."""
        chosen = self.settings.clock
        with self.database.write() as connection:
            clock = state.read(connection).clock or Clock(chosen.start or wall, wall, chosen.speed)
            if clock.speed != chosen.speed:
                clock = Clock(clock.at(wall), wall, chosen.speed)
            state.set_clock(connection, clock)
        return clock

    def skip_clock(self, to: float) -> None:
        """Move a started clock forward. A running provider follows it."""
        with self.database.write() as connection:
            clock = state.read(connection).clock
            if clock is None:
                raise HubbubError("the trial's clock has not started; run `hubbub serve` first")
            if to > clock.now():
                state.set_clock(connection, Clock(to, time.time(), clock.speed))

    def fix_resolution(self) -> None:
        """Call before storing readings: sums over cells of two sizes could not be added up."""
        chosen = self.settings.map.resolution
        with self.database.write() as connection:
            stored = state.read(connection).resolution
            if stored != chosen and not blocks.is_empty(connection):
                raise InputError(
                    f"map.resolution is {chosen}, but the readings are mapped at {stored}; "
                    "set it back, or start a new trial"
                )
            state.set_resolution(connection, chosen)

    def check_writable(self) -> None:
        """Raise `StoreUnavailableError` unless a commit reaches the disk."""
        with self.database.write() as connection:
            state.note_probe(connection)

    def map_cells(self) -> list[Cell]:
        """The operator's whole map."""
        with self.database.read() as connection:
            return list(survey(connection, self.settings))

    def slots(self) -> list[Slot]:
        with self.database.read() as connection:
            return ledger.all_slots(connection)

    def ledger(self, slot_start: int) -> list[Entry]:
        with self.database.read() as connection:
            return ledger.entries(connection, slot_start)

    def reading_count(self) -> int:
        with self.database.read() as connection:
            return blocks.count(connection)

    @contextmanager
    def serving(self) -> Iterator[None]:
        """Held by the one provider of this trial. The system lets go of it if that is killed."""
        # `is_served` takes the lock for an instant, so one failed try proves nothing.
        for _ in range(20):
            with self._lock(fcntl.LOCK_EX) as held:
                if held:
                    yield
                    return
            time.sleep(0.05)
        raise HubbubError(
            f"a provider is already serving {self.folder.resolve()}; stop it, or give another --dir"
        )

    def is_served(self) -> bool:
        with self._lock(fcntl.LOCK_SH) as held:
            return not held

    @contextmanager
    def _lock(self, kind: int) -> Iterator[bool]:
        with Path(f"{self.database.url.database if self.database.is_sqlite else self.folder / 'x'}.lock").open("ab") as file:
            held = False
            with suppress(BlockingIOError):
                fcntl.flock(file, kind | fcntl.LOCK_NB)
                held = True
            yield held
