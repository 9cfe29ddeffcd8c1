"""What is kept of a device's hour, and which of its hours were spent at a fixed place.

The sums are by quarter of an hour and uncorrected, so they hold in any time zone and under any
later calibration. A reading counts in the quarter in which it begins, as it does on the map.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hubbub.acoustics.levels import to_energy
from hubbub.units import HOUR_S
from provider.rules.arrays import Flags, Floats, Ints, opens_run, runs, sums
from provider.rules.map.visits import VISIT_S, Histograms
from provider.rules.readings.tracks import Track, disjoint, distance_m

QUARTERS = HOUR_S // VISIT_S
# A device is at a place if this share of its time is within this distance of it.
STILL_SHARE, STILL_M = 0.9, 50
# A phone's recording also stands still for minutes, so an imported device must do so for longer.
LEAST_IMPORTED_S = HOUR_S
# If its position wanders it may be a phone at home, so it needs the least that can give an Lden.
LEAST_WANDERING_S = 12 * HOUR_S
# So much time at a place makes it a station's, wherever else the device has been.
SETTLED_S = 24 * HOUR_S
EVENT_ABOVE_DB, EVENT_GAP_S = 10, 10
BAR_DB = 0.5
BARS = int(140 / BAR_DB) + 1

# These two are stored formats. The place is NaN if the device moved. `loud_ms` is when the hour's
# first event began and its last one ended, or NaN. A bar is `quarter * BARS + level / BAR_DB`.
HOUR = np.dtype(
    [
        ("lat", "<f8"),
        ("lon", "<f8"),
        ("seconds", "<f8", QUARTERS),
        ("energy", "<f8", QUARTERS),
        ("events", "<u2", QUARTERS),
        ("loud_ms", "<f8", 2),
    ]
)
BAR = np.dtype([("bar", "<u2"), ("seconds", "<f4")])


class StationHours(NamedTuple):
    """In order of `hour`, since the epoch. Each histogram is the bytes of an array of `BAR`."""

    hour: Ints
    sums: NDArray[np.void]
    histogram: Histograms

    @classmethod
    def join(cls, parts: Iterable["StationHours"]) -> "StationHours":
        whole = cls._make(map(np.concatenate, zip(*parts, strict=True)))
        return whole.take(np.argsort(whole.hour))

    def take(self, rows: Ints | Flags) -> "StationHours":
        return StationHours._make(column[rows] for column in self)


def sum_hours(track: Track) -> StationHours:
    """Of one device's readings, in order of time. No hour's sums depend on another's readings."""
    hour = track.time_ms // (1000 * HOUR_S)
    starts, stops = runs(hour)
    count, row = len(starts), np.repeat(np.arange(len(starts)), stops - starts)
    # An hour is put between the hours, so that no reading reaches into the next.
    apart_ms = row * 1000 * HOUR_S
    begin, end = disjoint(track.time_ms + apart_ms, track.duration_ms)
    seconds = (end - begin) / 1000
    quarter = row * QUARTERS + track.time_ms // (1000 * VISIT_S) % QUARTERS

    def by_quarter(values: Floats) -> Floats:
        return sums(quarter, values, count * QUARTERS).reshape(count, QUARTERS)

    found = np.zeros(count, HOUR)
    found["seconds"] = by_quarter(seconds)
    found["energy"] = by_quarter(seconds * to_energy(track.laeq_db))
    total_s = found["seconds"].sum(axis=1)

    lat, lon = (sums(row, seconds * each) / total_s for each in (track.lat, track.lon))
    near_s = sums(row, seconds * (distance_m(track.lat, track.lon, lat[row], lon[row]) <= STILL_M))
    is_still = near_s >= STILL_SHARE * total_s
    found["lat"], found["lon"] = np.where(is_still, np.round([lat, lon], 4), np.nan)

    bar = quarter * BARS + np.rint(track.laeq_db / BAR_DB).astype(np.int64)
    bars = sums(bar, seconds, count * QUARTERS * BARS).reshape(count, QUARTERS, BARS)
    median_db = level_exceeded(bars.sum(axis=1), 50)
    loud = np.flatnonzero(track.laeq_db >= median_db[row] + EVENT_ABOVE_DB)
    opens = opens_run(row[loud])
    opens[1:] |= begin[loud[1:]] - end[loud[:-1]] >= 1000 * EVENT_GAP_S
    events = np.bincount(quarter[loud[opens]], minlength=count * QUARTERS)
    found["events"], found["loud_ms"] = events.reshape(count, QUARTERS), np.nan
    firsts, lasts = runs(row[loud])
    for side, (edge, its) in enumerate(((begin, loud[firsts]), (end, loud[lasts - 1]))):
        found["loud_ms"][row[its], side] = edge[its] - apart_ms[its]

    bars[~is_still] = 0
    return StationHours(hour[starts], found, _packed(bars.reshape(count, QUARTERS * BARS)))


def level_exceeded(bars: Floats, percent: float) -> Floats:
    """For histograms along the last axis, the level exceeded that much of the time, or NaN."""
    reached = np.cumsum(bars, axis=-1)
    total = reached[..., -1]
    bar = (reached < total[..., None] * (1 - percent / 100 - 1e-7)).sum(axis=-1)
    return np.where(total > 0, bar * BAR_DB, np.nan)


def _packed(bars: Floats) -> Histograms:
    row, bar = bars.nonzero()
    kept = np.empty(len(row), BAR)
    kept["bar"], kept["seconds"] = bar, bars[row, bar]
    ends = np.searchsorted(row, np.arange(len(bars) + 1)).tolist()
    return np.array([kept[ends[n] : ends[n + 1]].tobytes() for n in range(len(bars))], object)


def places_of(hours: StationHours, *, is_node: bool) -> Ints:
    """For each hour, the number of the fixed place at which it was spent, or -1."""
    lat, lon, seconds = hours.sums["lat"], hours.sums["lon"], hours.sums["seconds"].sum(axis=1)
    least_s = min(SETTLED_S, max(STILL_SHARE * seconds.sum(), 0 if is_node else LEAST_IMPORTED_S))
    place, left = np.full(len(lat), -1), np.flatnonzero(~np.isnan(lat))
    while len(left) and seconds[left].sum() >= least_s:
        # The commonest position leads, so that an hour of poor fixes does not split a place.
        _, first, same = np.unique(lat[left] + 1j * lon[left], True, True)
        middle = left[first[sums(same, seconds[left]).argmax()]]
        is_near = distance_m(lat[left], lon[left], lat[middle], lon[middle]) <= STILL_M
        here = left[is_near]
        wanders = not is_node and (np.ptp(lat[here]) or np.ptp(lon[here]))
        if seconds[here].sum() >= max(least_s, LEAST_WANDERING_S if wanders else 0):
            place[here] = place.max() + 1
        left = left[~is_near]
    return place
