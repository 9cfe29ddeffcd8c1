"""The node's outbox: a file of JSON lines for each batch, bounded in readings.

Each reading is appended at once and never synced. So a killed process loses nothing, the kernel
gathers the writes for the SD card, and a power cut costs what it had not yet written.

Invariants:
- A file holds monotonic times, and is named ORDER_ID_BOOT while its trial times are unknown.
- Stamping renames it to ORDER_ID_BOOT_ORIGIN_SPEED, once. Only then is it offered for sending,
  so a batch that is sent again after a restart has the same times, and is stored once.
- A file from a boot that never learned the trial clock is dropped and counted.
"""

import fcntl
import os
import re
import secrets
from contextlib import suppress
from dataclasses import dataclass
from io import FileIO
from itertools import islice
from pathlib import Path
from typing import NamedTuple, Self

import msgspec
from msgspec.structs import replace

from hubbub.errors import HubbubError
from hubbub.protocol.messages import MAX_DURATION_S, Batch, Reading, encode
from sensor_node.state import write_durably
from sensor_node.troubles import Troubles

# The learned clock moves a little with each receipt, which is not worth a write to the card.
_SLACK_WALL_S = 0.25

FULL = "readings dropped from a full outbox"
UNDATED = "readings dropped for want of a clock"
DAMAGED = "readings damaged on disk"
UNWRITTEN = "readings that could not be written"

_BATCH_READINGS = 1000
_NUMBER = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
_NAME = re.compile(rf"(\d+)_(\w+?)_(\w+?)(?:_({_NUMBER})_({_NUMBER}))?\.jsonl")
_decode_reading = msgspec.json.Decoder(Reading).decode


def boot_id() -> str:
    """Names the stretch of time in which the monotonic clock's readings can be compared."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip().replace("-", "")
    except OSError:
        return secrets.token_hex(16)


class Stamp(NamedTuple):
    """For one boot: trial time = `origin` + `speed` × monotonic time.

    A Pi's own date is stale at boot, and never used.
    """

    origin: float
    speed: float

    def apply(self, reading: Reading) -> Reading:
        duration_s = reading.duration_s
        if self.speed != 1:
            duration_s = min((duration_s or 1) * self.speed, MAX_DURATION_S)
        time = round(self.origin + self.speed * reading.time, 3)
        return replace(reading, time=time, duration_s=duration_s)

    def is_near(self, other: "Stamp") -> bool:
        slack_s = _SLACK_WALL_S * self.speed
        return self.speed == other.speed and abs(self.origin - other.origin) <= slack_s


@dataclass(slots=True)
class _OutboxFile:
    order: int
    id: str
    boot: str
    stamp: Stamp | None = None
    readings: int = 0
    loaded: Batch | None = None

    @property
    def name(self) -> str:
        stamp = f"_{self.stamp.origin!r}_{self.stamp.speed!r}" if self.stamp else ""
        return f"{self.order:09}_{self.id}_{self.boot}{stamp}.jsonl"


class DiskOutbox:
    """Its length is the batches that are ready to send; `readings` counts all that it holds."""

    def __init__(self, folder: Path, *, most_readings: int, boot: str, troubles: Troubles) -> None:
        self._folder, self._boot, self._troubles = folder, boot, troubles
        self._most_readings = most_readings
        # A small outbox must not lose most of itself with its oldest batch.
        self._batch_readings = max(1, min(_BATCH_READINGS, most_readings // 10))
        self._ready: dict[str, _OutboxFile] = {}
        self._unstamped: dict[str, _OutboxFile] = {}
        self._open: tuple[_OutboxFile, FileIO] | None = None
        self._stamp: Stamp | None = None
        self._order = 0
        self.readings = 0

    def __enter__(self) -> Self:
        try:
            self._folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._folder.mkdir(mode=0o700, exist_ok=True)
            self._lock = os.open(self._folder, os.O_RDONLY)
            try:
                fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._recover()
            except OSError:
                os.close(self._lock)
                raise
        except BlockingIOError:
            raise HubbubError(f"another node is using {self._folder}: stop it first") from None
        except OSError as error:
            raise HubbubError(
                f"cannot use {self._folder} ({error.strerror}): name another folder with --state"
            ) from None
        return self

    def __exit__(self, *_: object) -> None:
        self.seal()
        os.close(self._lock)

    def record(self, reading: Reading) -> None:
        """Keep a reading whose time is on the monotonic clock."""
        line = encode(reading) + b"\n"
        try:
            if self._open is None:
                file = self._new_file(secrets.token_hex(8))
                self._open = file, FileIO(self._folder / file.name, "a")
            file, handle = self._open
            if handle.write(line) != len(line):
                raise OSError(0, "the disk is full")
        except OSError as error:
            self._note_unwritten(error, 1)
            self.seal()
            return
        file.readings += 1
        self.readings += 1
        if file.readings >= self._batch_readings:
            self.seal()
        self._trim()

    def seal(self) -> None:
        """End the batch under way. It is ready at once if the trial clock is known."""
        if self._open:
            (file, handle), self._open = self._open, None
            with suppress(OSError):
                handle.close()
            self._unstamped[file.id] = file
            if not file.readings:
                self._delete(file)
        if self._stamp:
            for file in list(self._unstamped.values()):
                self._date(file, self._stamp)

    def set_clock(self, stamp: Stamp) -> None:
        if self._stamp and self._stamp.is_near(stamp):
            return
        # What was measured before a skip of the trial clock belongs before it.
        self.seal()
        self._stamp = stamp
        try:
            write_durably(self._folder / "clock.json", encode((self._boot, stamp)).decode())
        except OSError as error:
            self._note_unwritten(error, 0)
        self.seal()

    def add(self, batch: Batch) -> None:
        """Keep a batch whose times are on the trial clock already."""
        file = self._new_file(batch.id)
        file.stamp, file.readings = Stamp(0.0, 1.0), len(batch.readings)
        (self._folder / file.name).write_bytes(msgspec.json.Encoder().encode_lines(batch.readings))
        self._ready[file.id] = file
        self.readings += file.readings
        self._trim()

    def oldest(self, limit: int) -> list[Batch]:
        return [self._load(file) for file in islice(self._ready.values(), limit)]

    def remove(self, batch_id: str) -> Batch | None:
        if (file := self._ready.get(batch_id)) is None:
            return None
        batch = self._load(file)
        self._delete(file)
        return batch

    def __len__(self) -> int:
        return len(self._ready)

    def _new_file(self, batch_id: str) -> _OutboxFile:
        self._order += 1
        return _OutboxFile(self._order, batch_id, self._boot)

    def _recover(self) -> None:
        """The saved clock dates only what earlier runs left: by now the trial may be another."""
        try:
            saved = (self._folder / "clock.json").read_bytes()
            clock_boot, clock = msgspec.json.decode(saved, type=tuple[str, Stamp])
        except (FileNotFoundError, msgspec.DecodeError, UnicodeDecodeError):
            clock_boot, clock = None, None
        undated = 0
        for path in sorted(self._folder.iterdir()):
            if not (name := _NAME.fullmatch(path.name)):
                continue
            stamp = Stamp(float(name[4]), float(name[5])) if name[4] else None
            file = _OutboxFile(
                int(name[1]), name[2], name[3], stamp, len(path.read_bytes().splitlines())
            )
            self._order = max(self._order, file.order)
            self.readings += file.readings
            (self._ready if stamp else self._unstamped)[file.id] = file
            if not stamp and clock and file.boot == clock_boot:
                self._date(file, clock)
            if not file.stamp and file.boot != self._boot:
                undated += file.readings
                self._delete(file)
        if undated:
            self._troubles.note(
                UNDATED,
                f"dropped {undated} readings whose time cannot be known, because the node never "
                "reached the trial between two boots: let it connect once after each",
                undated,
            )
        self._trim()

    def _date(self, file: _OutboxFile, stamp: Stamp) -> None:
        path = self._folder / file.name
        file.stamp = Stamp(float(stamp.origin), float(stamp.speed))
        try:
            path.rename(self._folder / file.name)
        except OSError as error:
            file.stamp = None
            self._note_unwritten(error, 0)
        else:
            self._ready[file.id] = self._unstamped.pop(file.id)

    def _load(self, file: _OutboxFile) -> Batch:
        if file.loaded is None:
            assert file.stamp
            readings = []
            with suppress(OSError):
                for line in (self._folder / file.name).read_bytes().splitlines():
                    with suppress(msgspec.DecodeError, UnicodeDecodeError):
                        readings.append(file.stamp.apply(_decode_reading(line)))
            if (damaged := file.readings - len(readings)) > 0:
                advice = "skipped damaged readings: unless the power was cut, check the SD card"
                self._troubles.note(DAMAGED, advice, damaged)
            file.loaded = Batch(id=file.id, readings=readings)
        return file.loaded

    def _trim(self) -> None:
        while self.readings > self._most_readings and (files := self._ready or self._unstamped):
            oldest = next(iter(files.values()))
            self._delete(oldest)
            self._troubles.note(
                FULL,
                f"the outbox is full, so the oldest readings are dropped "
                f"({self._troubles.counts[FULL] + oldest.readings} so far): "
                "bring the node online, or raise --keep-days",
                oldest.readings,
            )

    def _delete(self, file: _OutboxFile) -> None:
        del (self._ready if file.stamp else self._unstamped)[file.id]
        self.readings -= file.readings
        # One that stays behind is sent again after a restart, which is harmless.
        with suppress(OSError):
            (self._folder / file.name).unlink()

    def _note_unwritten(self, error: OSError, readings: int) -> None:
        advice = f"cannot write in {self._folder} ({error.strerror}): free space or check the card"
        self._troubles.note(UNWRITTEN, advice, readings)
