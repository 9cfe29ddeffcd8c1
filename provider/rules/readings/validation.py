"""The checks that need one reading alone. Live and imported readings both pass through here."""

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from enum import IntEnum
from math import isnan, nan
from typing import Any, NamedTuple, Self

import numpy as np

from hubbub.protocol.messages import MAX_DURATION_S, Reading
from hubbub.units import DAY_S
from provider.rules.area import Area
from provider.rules.arrays import Floats, Ints

MIN_LEVEL_DB, MAX_LEVEL_DB = 10, 140
MAX_FIX_AGE_S = 60
MAX_LIVE_AGE_S = 30 * DAY_S
# The year 5138 in seconds, but 1973 in milliseconds.
_NOT_SECONDS = 1e11


class Verdict(IntEnum):
    """What became of a reading. The protocol has the names in lower case, the store the numbers."""

    ACCEPTED = 0
    DUPLICATE = 1
    MALFORMED = 2
    NO_FIX = 3
    BAD_POSITION = 4
    BAD_TIME = 5
    FUTURE = 6
    TOO_OLD = 7
    BAD_LEVEL = 8
    POOR_FIX = 9
    JUMP = 10
    BEFORE_START = 11
    AFTER_END = 12
    AFTER_FOLLOW_UP = 13
    OUTSIDE_AREA = 14


OUTCOMES = tuple(verdict.name.lower() for verdict in Verdict)


class Columns(NamedTuple):
    """The numbers of readings as they were sent, a field to an array. NaN marks an absent field."""

    time: Floats
    lat: Floats
    lon: Floats
    accuracy_m: Floats
    laeq_db: Floats
    duration_s: Floats
    fix_time: Floats

    @classmethod
    def of(cls, readings: Sequence[Reading]) -> Self:
        return cls.of_packed([pack_numbers(readings)])

    @classmethod
    def of_packed(cls, parts: Iterable[bytes]) -> Self:
        rows = np.frombuffer(b"".join(parts)).reshape(-1, len(cls._fields))
        return cls._make(rows.T.copy())

    def reading(self, row: int) -> Reading:
        fields: dict[str, Any] = {
            name: None if isnan(column[row]) else float(column[row])
            for name, column in zip(self._fields, self, strict=True)
        }
        return Reading(**fields)


_pack_row = struct.Struct(f"{len(Columns._fields)}d").pack


def pack_numbers(readings: Sequence[Reading]) -> bytes:
    """A row of floats for each reading, in the order of `Columns`."""
    rows = [
        _pack_row(
            each.time,
            nan if each.lat is None else each.lat,
            nan if each.lon is None else each.lon,
            nan if each.accuracy_m is None else each.accuracy_m,
            nan if each.laeq_db is None else each.laeq_db,
            nan if each.duration_s is None else each.duration_s,
            nan if each.fix_time is None else each.fix_time,
        )
        for each in readings
    ]
    return b"".join(rows)


@dataclass(frozen=True)
class Limits:
    """`spans` has a row for each reading: its user's `provider.rules.study.study_terms.Span`."""

    earliest: float
    latest: float
    max_accuracy_m: float
    area: Area | None = None
    spans: Floats | None = None

    @classmethod
    def live(cls, now: float, speed: float, max_accuracy_m: float) -> Self:
        """A device's clock may lead by two minutes, and on a fast clock by two real seconds."""
        return cls(now - MAX_LIVE_AGE_S, now + 120 + 2 * max(0, speed - 1), max_accuracy_m)


def check(readings: Columns, limits: Limits) -> Ints:
    """A verdict for each reading: the first rule that it breaks, or `ACCEPTED`."""
    time, lat, lon, accuracy_m, level, duration_s, fix_time = readings
    with np.errstate(invalid="ignore", over="ignore"):
        stale = np.abs(time - fix_time) > MAX_FIX_AGE_S
    faults = {
        Verdict.MALFORMED: (duration_s <= 0) | (duration_s > MAX_DURATION_S),
        # Receivers without a fix report 0, 0, and iOS reports a negative accuracy.
        Verdict.NO_FIX: np.isnan(lat)
        | np.isnan(lon)
        | ((lat == 0) & (lon == 0))
        | (accuracy_m < 0),
        Verdict.BAD_POSITION: (np.abs(lat) > 90) | (np.abs(lon) > 180),
        Verdict.BAD_TIME: ~((time > 0) & (time < _NOT_SECONDS)),
        Verdict.FUTURE: time > limits.latest,
        Verdict.TOO_OLD: time < limits.earliest,
        Verdict.BAD_LEVEL: ~((level >= MIN_LEVEL_DB) & (level <= MAX_LEVEL_DB)),
        Verdict.POOR_FIX: (accuracy_m > limits.max_accuracy_m) | stale,
    }
    if limits.spans is not None:
        starts, ends, own_end = limits.spans.T
        faults[Verdict.BEFORE_START] = time < starts
        faults[Verdict.AFTER_END] = time >= ends
        faults[Verdict.AFTER_FOLLOW_UP] = time >= own_end
    if limits.area:
        faults[Verdict.OUTSIDE_AREA] = ~limits.area.contains(lat, lon)
    verdicts = np.zeros(len(time), np.int64)
    for verdict, broken in reversed(faults.items()):
        verdicts[broken] = verdict
    return verdicts


def explain(verdict: Verdict, reading: Reading, limits: Limits) -> str | None:
    """A sentence for the faults that a device's owner cannot see, and that do not pass."""
    match verdict:
        case Verdict.MALFORMED:
            return (
                f"duration_s must be above 0 and at most {MAX_DURATION_S}, got {reading.duration_s}"
            )
        case Verdict.BAD_TIME:
            units = {1e3: "milliseconds", 1e6: "microseconds", 1e9: "nanoseconds"}
            unit = [name for scale, name in units.items() if 1e8 <= reading.time / scale < 1e11]
            guess = f", which looks like {unit[0]}" if unit else ""
            return f"time must be in Unix seconds, got {reading.time:.16g}{guess}"
        case Verdict.FUTURE | Verdict.TOO_OLD:
            return (
                f"time must be from {limits.earliest:.0f} to {limits.latest:.0f}, got "
                f"{reading.time:.0f}; take the trial clock from a receipt's now"
            )
        case Verdict.BAD_LEVEL:
            return f"laeq_db must be from {MIN_LEVEL_DB} to {MAX_LEVEL_DB}, got {reading.laeq_db}"
        case Verdict.BEFORE_START:
            return "the study has not begun"
        case Verdict.AFTER_END:
            return "the study has ended"
        case Verdict.AFTER_FOLLOW_UP:
            return "this user's days in the study are over"
        case Verdict.OUTSIDE_AREA:
            return "the position is outside the study's area"
    return None
