"""A station's indicators, from the sums of its hours. What cannot be known is NaN.

A date runs from 07:00 to 07:00 by the local clock, so its night is the one that begins on it.
"""

from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from hubbub.acoustics.levels import DAY, NIGHT, PERIOD_OF_HOUR, PERIODS, lden, mean_level, to_energy
from hubbub.units import DAY_S, HOUR_S
from provider.rules.arrays import Flags, Floats, Ints, sums
from provider.rules.devices.standing import Standing
from provider.rules.local_days import date_of
from provider.rules.map.visits import VISIT_S
from provider.rules.stations.hours import (
    BAR,
    BAR_DB,
    BARS,
    EVENT_ABOVE_DB,
    EVENT_GAP_S,
    QUARTERS,
    StationHours,
    level_exceeded,
)

# For road traffic, from the Environmental Noise Guidelines for the European Region (2018).
WHO_LDEN_DB, WHO_LNIGHT_DB = 53, 45
# A period with less than this of its time measured has no level.
ENOUGH_COVERAGE = 0.5
_IF_THIN = "Empty if less than half of those hours was measured."

# With each one's type and description, for a codebook.
DAY_COLUMNS = {
    "date": ("date", "The local date. Its night is the one that begins on it."),
    "lday_db": ("number", f"LAeq from 07:00 to 19:00, in dB(A). {_IF_THIN}"),
    "levening_db": ("number", f"LAeq from 19:00 to 23:00, in dB(A). {_IF_THIN}"),
    "lnight_db": ("number", f"LAeq from 23:00 to 07:00, in dB(A). {_IF_THIN}"),
    "lden_db": ("number", "The three together, with 5 dB added to the evening, 10 to the night."),
    **{
        f"{period}_coverage": ("number", f"The share of the {period} that was measured, 0 to 1.")
        for period in PERIODS
    },
    "background_db": ("number", "L90: the level exceeded for 90% of the measured time, in dB(A)."),
    "night_events": (
        "integer",
        f"Times in the night that the level rose {EVENT_ABOVE_DB} dB above its hour's median.",
    ),
}
HOUR_COLUMNS = ("time", "local_time", "laeq_db", "coverage")

_BEGINS_AT = PERIOD_OF_HOUR.index(DAY)
_PERIOD_EDGES = np.cumsum([_BEGINS_AT, *np.bincount(PERIOD_OF_HOUR)]).tolist()
_THURSDAY = 3
_HOURS_AT_ONCE = 200


class StationDays(NamedTuple):
    """Those with any reading. `day` is as in `rules.local_days`. Periods are the last axis."""

    day: Ints
    period_db: Floats
    lden_db: Floats
    coverage: Floats
    background_db: Floats
    night_events: Floats

    def rows(self) -> Iterator[tuple[object, ...]]:
        """For `DAY_COLUMNS`."""
        levels = np.column_stack([self.period_db, self.lden_db]).round(2)
        table = np.column_stack([levels, self.coverage.round(4), self.background_db.round(1)])
        for day, row, events in zip(self.day.tolist(), table, self.night_events, strict=True):
            known = (None if np.isnan(each) else each for each in row.tolist())
            yield date_of(day).isoformat(), *known, None if np.isnan(events) else int(events)


class Hourly(NamedTuple):
    """The local hours with any reading."""

    start: Ints
    laeq_db: Floats
    coverage: Floats

    def rows(self, time_zone: str) -> Iterator[tuple[object, ...]]:
        """For `HOUR_COLUMNS`."""
        zone = ZoneInfo(time_zone)
        for start, level, coverage in zip(*(column.tolist() for column in self), strict=True):
            local = datetime.fromtimestamp(start, zone).isoformat()
            yield start, local, round(level, 2), round(coverage, 4)


class Figures(NamedTuple):
    """It names nobody. The usual week is Monday to Sunday, by the hours of the local clock.

    `coverage` is each period's, from the first quarter of an hour with a reading to the last.
    """

    lat: float
    lon: float
    time_zone: str
    is_calibrated: bool
    has_moved: bool
    measured_s: float
    coverage: Floats
    period_db: Floats
    lden_db: float
    background_db: Floats
    events_per_night: float
    usual_day_db: Floats
    usual_background_db: Floats
    usual_week_db: Floats
    days: StationDays
    hours: Hourly


def figures_of(
    hours: StationHours, standing: Standing, time_zone: str, *, has_moved: bool = False
) -> Figures:
    """For one hour or more. The place is that of the last."""
    offset_db = _offsets_db(hours.hour, standing)
    is_calibrated, offset_db = not np.isnan(offset_db).any(), np.nan_to_num(offset_db)
    seconds = hours.sums["seconds"].ravel()
    energy = (hours.sums["energy"] * to_energy(-offset_db[:, None])).ravel()
    start = (hours.hour[:, None] * HOUR_S + np.arange(QUARTERS) * VISIT_S).ravel()
    local = start + _utc_offsets(start, time_zone)
    clock_hour = local // HOUR_S % 24
    period = np.array(PERIOD_OF_HOUR)[clock_hour]
    dates, day = np.unique((local - _BEGINS_AT * HOUR_S) // DAY_S, return_inverse=True)
    starts, hour = np.unique(start - local % HOUR_S, return_inverse=True)

    def levels(group: Ints, groups: int) -> Floats:
        return mean_level(sums(group, energy, groups), sums(group, seconds, groups))

    daily_s = sums(day * 3 + period, seconds, 3 * len(dates)).reshape(-1, 3)
    coverage = np.minimum(1, daily_s / np.maximum(1, np.diff(_period_edges(dates, time_zone))))
    daily_db = _if_enough(coverage, levels(day * 3 + period, 3 * len(dates)).reshape(-1, 3))
    period_db = _if_enough(coverage.sum(axis=0), levels(period, 3))
    events = sums(day, _events(hours) * (period == NIGHT), len(dates))
    nights = coverage[:, NIGHT].sum()
    by_day, by_clock = _histograms(hours, offset_db, (day, len(dates)), (clock_hour, 24))
    by_period = np.array([by_clock[np.equal(PERIOD_OF_HOUR, n)].sum(axis=0) for n in range(3)])
    days = StationDays(
        day=dates,
        period_db=daily_db,
        lden_db=lden(daily_db),
        coverage=coverage,
        background_db=level_exceeded(by_day, 90),
        night_events=np.where(daily_s[:, NIGHT] > 0, events, np.nan),
    )
    hourly = Hourly(starts, levels(hour, 0), np.minimum(1, sums(hour, seconds) / HOUR_S))
    first, last = start[seconds > 0][[0, -1]]
    edges = _period_edges(np.arange(dates[0], dates[-1] + 1), time_zone)
    possible_s = np.diff(edges.clip(first, last + VISIT_S)).sum(axis=0)
    weekday = (local // DAY_S + _THURSDAY) % 7
    return Figures(
        lat=float(hours.sums["lat"][-1]),
        lon=float(hours.sums["lon"][-1]),
        time_zone=time_zone,
        is_calibrated=is_calibrated,
        has_moved=has_moved,
        measured_s=float(seconds.sum()),
        coverage=np.minimum(1, daily_s.sum(axis=0) / np.maximum(1, possible_s)),
        period_db=period_db,
        lden_db=float(lden(period_db)),
        background_db=level_exceeded(by_period, 90),
        events_per_night=float(events.sum() / nights) if is_enough(nights) else np.nan,
        usual_day_db=levels(clock_hour, 24),
        usual_background_db=level_exceeded(by_clock, 90),
        usual_week_db=levels(weekday * 24 + clock_hour, 7 * 24).reshape(7, 24),
        days=StationDays._make(column[daily_s.any(axis=1)] for column in days),
        hours=Hourly._make(column[hourly.coverage > 0] for column in hourly),
    )


def is_enough(coverage: Floats) -> Flags:
    """Judged as it is exported, so that a row with 0.5 always has its level."""
    return coverage.round(4) >= ENOUGH_COVERAGE


def _if_enough(coverage: Floats, level_db: Floats) -> Floats:
    return np.where(is_enough(coverage), level_db, np.nan)


def _offsets_db(hour: Ints, standing: Standing) -> Floats:
    """NaN without a calibration.

    A learned offset is left out: for a device that never moves, it cannot tell an error of the
    microphone from a spot that is louder than the streets around it.
    """
    phones = [standing.on_phone(each).at_gain(0) for each in (*standing.earlier_phones, None)]
    offsets = [
        its.offset_db if its.basis in ("known", "side_by_side") else np.nan for its in phones
    ]
    untils = [phone.until for phone in standing.earlier_phones]
    return np.array(offsets)[np.searchsorted(untils, hour * HOUR_S, "right")]


def _utc_offsets(moments: Ints, time_zone: str) -> Ints:
    """Asking for each moment is slow, so that is done only on days when the clocks change."""
    zone = ZoneInfo(time_zone)

    def at(some: Ints) -> Ints:
        found = (datetime.fromtimestamp(each, zone).utcoffset() for each in some.tolist())
        return np.array([(each or timedelta()).total_seconds() for each in found], np.int64)

    days, row = np.unique(moments // DAY_S, return_inverse=True)
    offsets = at(days * DAY_S)[row]
    changes = offsets != at((days + 1) * DAY_S)[row]
    offsets[changes] = at(moments[changes])
    return offsets


def _period_edges(days: Ints, time_zone: str) -> Floats:
    """Four times for each date. A night in which the clocks change lasts seven hours or nine."""
    zone = ZoneInfo(time_zone)
    midnights = (datetime.combine(date_of(day), time(), zone) for day in days.tolist())
    edges = [[(at + timedelta(hours=n)).timestamp() for n in _PERIOD_EDGES] for at in midnights]
    return np.array(edges)


def _events(hours: StationHours) -> Ints:
    """By quarter. One that runs on from the hour before was counted there."""
    events, loud_ms = hours.sums["events"].astype(np.int64), hours.sums["loud_ms"]
    runs_on = 1 + np.flatnonzero(loud_ms[1:, 0] - loud_ms[:-1, 1] < 1000 * EVENT_GAP_S)
    events[runs_on, (events[runs_on] > 0).argmax(axis=1)] -= 1
    return events.ravel()


def _histograms(
    hours: StationHours, offset_db: Floats, *groupings: tuple[Ints, int]
) -> list[Floats]:
    """Each grouping gives every quarter's group, and how many groups there are."""
    merged = [np.zeros(groups * BARS) for _, groups in groupings]
    shift = np.rint(offset_db / BAR_DB).astype(np.int64)
    for first in range(0, len(hours.hour), _HOURS_AT_ONCE):
        packed = hours.histogram[first : first + _HOURS_AT_ONCE]
        bars = np.frombuffer(b"".join(packed), BAR)
        row = first + np.repeat(
            np.arange(len(packed)), [len(its) // BAR.itemsize for its in packed]
        )
        quarter, bar = np.divmod(bars["bar"].astype(np.int64), BARS)
        bar = np.clip(bar - shift[row], 0, BARS - 1)
        for total, (group, _) in zip(merged, groupings, strict=True):
            total[:] += sums(
                group[row * QUARTERS + quarter] * BARS + bar, bars["seconds"], len(total)
            )
    return [total.reshape(-1, BARS) for total in merged]
