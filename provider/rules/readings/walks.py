"""A person's readings as walks: where one ends and the next begins, its figures, and its worth."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hubbub.acoustics.levels import energy_mean, mean_level, to_energy
from hubbub.units import HOUR_S
from provider.rules.arrays import Flags, Floats, Ints, runs
from provider.rules.readings.tracks import Track, disjoint
from provider.rules.rewards import market
from provider.rules.rewards.contribution import Evidence, Prior
from provider.settings.sections import Settings

# The phone page has the same two figures, for readings that it has yet to send.
PAUSE_S = 120
# A node never pauses, and its months must not be read as one walk.
LONGEST_S = 6 * HOUR_S
ROUTE_POINTS = 500


class WalkSpan(NamedTuple):
    """The readings from `start` up to but not at `end`."""

    start: float
    end: float

    @property
    def ms(self) -> tuple[int, int]:
        return round(self.start * 1000), round(self.end * 1000)

    def holds(self, time_ms: Ints) -> Flags:
        return (time_ms >= self.ms[0]) & (time_ms < self.ms[1])


def within(spans_ms: Ints, time_ms: Ints) -> Flags:
    """Which times lie in any of the spans. Those are rows of start and end, and may overlap."""
    begun, ended = (np.searchsorted(np.sort(edge), time_ms, "right") for edge in spans_ms.T)
    return np.asarray(begun > ended)


def overlaps(spans_ms: Ints, start_ms: int, end_ms: int) -> bool:
    return bool(((spans_ms[:, 0] < end_ms) & (spans_ms[:, 1] > start_ms)).any())


def spans_of(tracks: Iterable[Track], told_ms: Ints) -> list[WalkSpan]:
    """`tracks` are one device's, in order. Only one of them is held at a time.

    `told_ms` has the start and end of each walk that the device told of, in order and apart.
    The readings between those are parted at each pause.
    """
    edges = np.append(told_ms.ravel(), np.iinfo(np.int64).max)
    found: list[list[int]] = []
    last_stretch, last_end = -1, 0
    for track in tracks:
        if not len(time_ms := track.time_ms):
            continue
        stretch = np.searchsorted(edges, time_ms, "right")
        is_told = stretch % 2 == 1
        ends = np.maximum.accumulate(np.append(last_end, time_ms + track.duration_ms))
        # Between readings that are minutes long, a pause of minutes is no pause.
        paused = time_ms - ends[:-1] > np.maximum(PAUSE_S * 1000, track.duration_ms)
        opens = (paused & ~is_told) | (np.diff(stretch, prepend=last_stretch) != 0)
        for first, stop in zip(*(each.tolist() for each in runs(np.cumsum(opens))), strict=True):
            is_new = opens[first]
            while first < stop:
                if is_new:
                    if found:
                        found[-1][1] = min(found[-1][1], time_ms.item(first))
                    found.append([time_ms.item(first), 0])
                too_late = int(np.searchsorted(time_ms, found[-1][0] + LONGEST_S * 1000))
                until = stop if is_told[first] else min(stop, too_late)
                found[-1][1] = min(ends.item(until), edges.item(stretch[first]))
                first, is_new = until, np.True_
        last_stretch, last_end = stretch.item(-1), ends.item(-1)
    return [WalkSpan(start / 1000, end / 1000) for start, end in found]


def covered_s(track: Track) -> Floats:
    """A second counts once, however many readings overlap it."""
    begin, end = disjoint(track.time_ms, track.duration_ms)
    return np.asarray((end - begin) / 1000)


def levels(track: Track) -> dict[str, object]:
    """The mean, and the quietest and the loudest reading."""

    def moment(row: int) -> dict[str, float]:
        return {
            "time": track.time_ms.item(row) / 1000,
            "lat": track.lat.item(row),
            "lon": track.lon.item(row),
            "laeq_db": round(track.laeq_db.item(row), 1),
        }

    return {
        "laeq_db": round(energy_mean(track.laeq_db, track.duration_ms).item(), 1),
        "quietest": moment(int(track.laeq_db.argmin())),
        "loudest": moment(int(track.laeq_db.argmax())),
    }


def route(track: Track, ridden: Flags) -> list[dict[str, object]]:
    """At most `ROUTE_POINTS`. Each has the mean level of the readings since the one before."""
    count = len(track.time_ms)
    rows = np.unique(np.linspace(0, count - 1, min(count, ROUTE_POINTS)).round().astype(np.int64))
    firsts = np.append(0, rows[:-1] + 1)
    energy = np.add.reduceat(track.duration_ms * to_energy(track.laeq_db), firsts)
    level = mean_level(energy, np.add.reduceat(track.duration_ms, firsts)).round(1)
    columns = (track.lat[rows], track.lon[rows], level, ridden[rows])
    return [
        {"lat": lat, "lon": lon, "laeq_db": laeq_db, "in_vehicle": in_vehicle}
        for lat, lon, laeq_db, in_vehicle in zip(*(c.tolist() for c in columns), strict=True)
    ]


def made_of(visits: Evidence, share: Floats) -> Evidence:
    return visits._replace(covered_s=visits.covered_s * share, placed_s=visits.placed_s * share)


def earned_by(
    visits: Evidence, prior: Prior | None, extra: Floats | None, slot: int, settings: Settings
) -> Floats:
    """The bits that one person's visits in a slot are paid, and what offers give on top.

    A walk earns these as it ended, less these as it began. So a later walk along the same street
    takes nothing from it, and all walks add up to the slot's bits.
    """
    stays = market.earnings(visits, prior, slot, settings)
    bonus = stays.bonus(visits, extra)
    added = stays.bits.sum()
    paid = market.paid_bits(added, visits.trust.item(0), settings.quota)
    return np.array([paid, market.paid_bonus(bonus.sum(), added, paid)])
