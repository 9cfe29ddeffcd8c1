"""Exports of the Sensor Logger app: a CSV file for each sensor, or one JSON list of samples.

They become what the app's live messages do: a reading for each second, at the nearest fix.
"""

import io
import math
from array import array
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, suppress
from typing import Any

import numpy as np

from hubbub.errors import InputError
from hubbub.protocol import sensor_logger as app
from hubbub.recordings.fields import Hints
from hubbub.recordings.staging import Row, StagedReadings
from hubbub.tables.header import NoHeaderError, title_key
from hubbub.tables.reading import Column, RowError, Table, table_in

# They are held in memory. At nine of sound and one of position a second, this is over two days.
MAX_SAMPLES = 2_000_000
SOUND, PLACES, METADATA = FILES = "Microphone.csv", "Location.csv", "Metadata.csv"

_SOUND = ("time", "dBFS")
_FIX = ("time", "latitude", "longitude", "horizontalAccuracy")

# Opens one of `FILES`, or gives None if the export lacks it.
Opener = Callable[[str], AbstractContextManager[io.BufferedReader] | None]


def read_files(source: str, opener: Opener, hints: Hints, stage: StagedReadings) -> None:
    samples = _Samples(source)
    for name, titles, take in ((SOUND, _SOUND, samples.sound), (PLACES, _FIX, samples.fix)):
        if opened := opener(name):
            columns = [Column(title, (), title != _FIX[-1], numeric=True) for title in titles]
            with opened as file, table_in(file, f"{source}/{name}", columns, hints.layout) as table:
                for cells in table.rows(lambda _: samples.damage()):
                    take(*(_cell(table, cell) for cell in cells))
    if opened := opener(METADATA):
        with (
            suppress(NoHeaderError),
            opened as file,
            table_in(file, f"{source}/{METADATA}", [Column("device id")]) as table,
        ):
            samples.device = table.text(next(table.rows(lambda _: None), [""])[0], "device id")
    stage.flags_used |= {"--encoding", "--separator", "--decimal"}
    samples.into(stage, hints)


def read_list(source: str, items: Iterable[Any], hints: Hints, stage: StagedReadings) -> None:
    samples = _Samples(source)
    for item in items:
        sensor = item.get("sensor") if isinstance(item, dict) else None
        match title_key(sensor) if isinstance(sensor, str) else "":
            case "microphone":
                samples.sound(*(_number(item.get(key)) for key in _SOUND))
            case "location":
                samples.fix(*(_number(item.get(key)) for key in _FIX))
            case "metadata" if isinstance(device := item.get("device id"), str):
                samples.device = device.encode(errors="backslashreplace").decode()
            case "":
                samples.damage()
    samples.into(stage, hints)


def _cell(table: Table, cell: str) -> float:
    try:
        return table.number(cell, "value")
    except RowError:
        return math.nan


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError):
        return math.nan


class _Samples:
    def __init__(self, source: str) -> None:
        self.device = ""
        self._source = source
        self._sounds, self._fixes = array("d"), array("d")
        self._count = self._damaged = self._too_quiet = 0

    def damage(self) -> None:
        self._is_sound(math.nan)

    def sound(self, time_ns: float, dbfs: float) -> None:
        if self._is_sound(time_ns, dbfs):
            self._too_quiet += app.is_too_quiet(dbfs)
            if app.is_measured(dbfs):
                self._sounds.extend((round(time_ns / 1e9, 3), app.sample_energy(dbfs)))

    def fix(self, time_ns: float, lat: float, lon: float, accuracy_m: float) -> None:
        known_m = None if math.isnan(accuracy_m) else accuracy_m
        if self._is_sound(time_ns, lat, lon) and app.is_fix(lat, lon, known_m):
            self._fixes.extend((round(time_ns / 1e9, 3), lat, lon, accuracy_m))

    def into(self, stage: StagedReadings, hints: Hints) -> None:
        stage.how.not_kept.append("anything but sound levels and positions")
        if not self._sounds:
            raise InputError(
                f"{self._source} holds no sound level with a time in nanoseconds; record with "
                "Sensor Logger's Microphone on, and import the export as the app wrote it"
            )
        if not self._fixes and hints.lat is None:
            raise InputError(
                f"{self._source} holds no position; record with Sensor Logger's Location on, or "
                "give the place with --lat and --lon"
            )
        stage.lines_are, stage.row_s = "second", 1
        stage.how.format, stage.how.zone = "Sensor Logger export", "UTC, as in all Unix times"
        stage.add(self._rows(hints.user or self.device))
        stage.note(
            "dbfs",
            f"levels are the app's dBFS plus {app.FULL_SCALE_DB} dB, as for its live messages: "
            "they are not calibrated, and have no stated weighting",
        )
        if self._too_quiet >= app.STEEP_SAMPLES:
            stage.note("steep", app.STEEP_FAULT)
        if self._damaged:
            stage.notes.append(f"samples that could not be read were left out: {self._damaged:,}")

    def _is_sound(self, time_ns: float, *values: float) -> bool:
        self._count += 1
        if self._count > MAX_SAMPLES:
            raise InputError(
                f"{self._source} is past the limit of {MAX_SAMPLES:,} samples of sound and "
                "position; split it into shorter recordings"
            )
        sound = 1e17 < time_ns < 1e20 and not any(map(math.isnan, values))
        self._damaged += not sound
        return sound

    def _rows(self, device: str) -> Iterator[Row]:
        time, energy = np.frombuffer(self._sounds).reshape(-1, 2).T
        time, first = np.unique(time, return_index=True)
        if len(energy) > 10 * len(time):
            raise InputError(
                f"{self._source}: its times have lost their last digits; import the export as "
                "the app wrote it"
            )
        starts, second = np.unique(np.floor(time), return_inverse=True)
        sums = np.bincount(second, energy[first]).tolist(), np.bincount(second).tolist()
        levels = map(app.second_level_db, *sums)
        fixes = np.frombuffer(self._fixes).reshape(-1, 4)
        fixes = fixes[np.argsort(fixes[:, 0], kind="stable")]
        times = fixes[:, 0].tolist()
        for line, (start, level) in enumerate(zip(starts.tolist(), levels, strict=True), 1):
            at = app.nearest_fix(times, start)
            fix_time, lat, lon, accuracy_m = [math.nan] * 4 if at is None else fixes[at].tolist()
            yield (
                *(line, device, start, start, lat, lon, accuracy_m, level),
                *(None, fix_time - start, None, False),
            )
