"""A trial's folder: its settings, database and secrets. Commands work through this class.

Users are enrolled through `provider.people.enrolment.Roster`.
"""

import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from typing import Self

import msgspec

from hubbub.clock import Clock
from hubbub.errors import HubbubError, InputError, os_errors_as
from hubbub.protocol.address import BrokerAddress
from provider.rules.area import Area
from provider.settings import file as settings_file
from provider.settings.sections import Settings, recorded
from provider.store.engine import locks
from provider.store.engine.database import Database
from provider.store.engine.locks import Leadership
from provider.store.ledger import state, stored_quotas, stored_slots
from provider.store.ledger.stored_quotas import Entry
from provider.store.ledger.stored_slots import Slot
from provider.store.readings import blocks
from provider.store.readings import visits as stored_visits
from provider.system.network import reachable
from provider.system.private_files import write_private
from provider.trial import plugins
from provider.trial.assigning import adopt_design, check_design
from provider.trial.keys import Keys
from provider.trial.offering import read_offer_in
from provider.trial.site import Site, current_site
from provider.trial.study_files import read_area, read_consent

# As in the DiskFilling and SlotOverdue alerts. The seconds are real ones.
LOW_FREE_SHARE, OVERDUE_S = 0.1, 60


class Trial:
    def __init__(self, folder: Path, settings: Settings, database: Database, keys: Keys) -> None:
        self.folder = folder
        self.settings = settings
        self.database = database
        self.keys = keys
        self.area: Area | None = read_area(folder, settings.study)
        self.consent_text = read_consent(folder, settings.study)
        # As `hubbub.toml` has them. Those in force are in the store.
        self.offers = {
            name: read_offer_in(folder, name, its, settings, self.area)
            for name, its in settings.offers.items()
        }
        # Set once this process's provider has stopped, so that nothing goes on waiting for it.
        self.stopped = threading.Event()
        self._has_adopted_design = False

    @staticmethod
    def create(folder: Path, values: settings_file.Values | None = None) -> Path:
        """Write a `hubbub.toml` with these values in place of the defaults."""
        path = folder / settings_file.FILE_NAME
        text = settings_file.render(settings_file.build(values or {}))
        with os_errors_as(InputError, f"cannot write {path}", "give another --dir"):
            if path.exists():
                raise InputError(f"{path} already exists; edit it, or give another --dir")
            # It may come to hold a broker's password.
            write_private(path, text)
        return path

    @classmethod
    @contextmanager
    def open(cls, folder: Path) -> Iterator[Self]:
        settings = settings_file.load(folder)
        plugins.look_also_in(folder)
        database = Database(settings.store.url, folder)
        try:
            with database.read() as connection:
                check_design(connection, settings)
            yield cls(folder, settings, database, Keys(folder, database.write))
        finally:
            database.close()

    @property
    def keeps_accounts(self) -> bool:
        """Whether the broker's logins are the trial's, and not that broker's own business."""
        broker = self.settings.broker
        return broker.url == "embedded" or bool(broker.password_file or broker.nats_users_file)

    @property
    def broker_addresses(self) -> list[BrokerAddress]:
        """As the provider reaches them. There are several only for a cluster."""
        broker = self.settings.broker
        if broker.url != "embedded":
            return BrokerAddress.parse_all(broker.url)
        return [BrokerAddress("mqtt", reachable(broker.host), broker.port)]

    @property
    def broker_address(self) -> BrokerAddress:
        return self.broker_addresses[0]

    @property
    def device_broker_url(self) -> str:
        public = self.settings.broker.public_url
        addresses = BrokerAddress.parse_all(public) if public else self.broker_addresses
        return ",".join(map(str, addresses))

    @property
    def site(self) -> Site:
        return current_site(self.folder, self.settings.http)

    @property
    def page_url(self) -> str:
        return self.site.url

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

    def skip_clock(self, to: float, *, speed: float | None = None) -> None:
        """Move a started clock forward. A running provider follows it, but tells of no `speed`."""
        with self.database.write() as connection:
            clock = state.read(connection).clock
            if clock is None:
                raise HubbubError("the trial's clock has not started; run `hubbub serve` first")
            if speed or to > clock.now():
                moved = Clock(max(to, clock.now()), time.time(), speed or clock.speed)
                state.set_clock(connection, moved)

    def fix_resolution(self, *, only_checking: bool = False) -> None:
        """Call before storing readings: sums over cells of two sizes could not be added up."""
        chosen = self.settings.map.resolution
        with self.database.write() as connection:
            stored = state.read(connection).resolution
            if stored != chosen and not stored_visits.is_empty(connection):
                raise InputError(
                    f"map.resolution is {chosen}, but the readings are mapped at {stored}; "
                    "set it back, or start a new trial"
                )
            if not only_checking:
                state.set_resolution(connection, chosen)

    def adopt_design(self) -> None:
        """Call before enrolling. It acts once, so a provider never undoes a later design."""
        if not self._has_adopted_design:
            with self.database.write() as connection:
                adopt_design(connection, self.settings)
            self._has_adopted_design = True

    def check_writable(self) -> None:
        """Raise `StoreUnavailableError` unless a commit reaches the disk."""
        with self.database.write() as connection:
            state.note_probe(connection)

    def slots(self) -> list[Slot]:
        with self.database.read() as connection:
            return stored_slots.all_slots(connection)

    def markets(self, slot: Slot) -> list[Slot]:
        with self.database.read() as connection:
            return stored_slots.markets(connection, slot)

    def ledger(self, slot_start: int) -> list[Entry]:
        with self.database.read() as connection:
            return stored_quotas.entries(connection, slot_start)

    def reading_count(self) -> int:
        with self.database.read() as connection:
            return blocks.count(connection)

    def serving(self) -> AbstractContextManager[Leadership]:
        """Serve this trial. The system takes the lock back from a provider that is killed."""
        settings = self.settings
        terms = {
            f"{section}.{name}": value
            for section, table in msgspec.to_builtins(recorded(settings)).items()
            for name, value in table.items()
        }
        terms["broker.shared"] = settings.broker.shared
        terms["the fingerprint of secrets/key"] = self.keys.fingerprint
        return locks.serving(self.database, terms, alone=settings.broker.url == "embedded")

    def is_served(self) -> bool:
        return locks.is_served(self.database)


def disk_folder(folder: Path, database: Database) -> Path:
    """Where the trial grows. PostgreSQL's own disk cannot be seen from here."""
    return Path(str(database)).parent if database.is_sqlite else folder
