"""A person's readings as walks: where one ends and the next begins, its figures, and its worth."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hubbub.acoustics.levels import energy_mean, mean_level
from provider.rules import market
from provider.rules.arrays import Flags, Floats, Ints, runs
from provider.rules.contribution import Evidence, Prior
from provider.rules.tracks import Track, disjoint
from provider.settings.sections import Settings

# The phone page has the same figure, for readings that it has yet to send.
PAUSE_S = 120
# A node never pauses, and its months must not be read as one walk.
LONGEST_S = 6 * 3600
ROUTE_POINTS = 500


class WalkSpan(NamedTuple):
    """The readings from `start` up to but not at `end`."""

    start: float
    end: float

    def holds(self, time_ms: Ints) -> Flags:
        return (time_ms >= round(self.start * 1000)) & (time_ms < round(self.end * 1000))


def spans_of(tracks: Iterable[Track]) -> list[WalkSpan]:
    """`tracks` are one device's, in order. Only one of them is held at a time."""
    found: list[list[int]] = []
    for track in tracks:
        time_ms, last_end = track.time_ms, found[-1][1] if found else -PAUSE_S * 2000
        ends = np.maximum.accumulate(np.append(last_end, time_ms + track.duration_ms))
        # Between readings that are minutes long, a pause of minutes is no pause.
        opens = time_ms - ends[:-1] > np.maximum(PAUSE_S * 1000, track.duration_ms)
        for first, stop in zip(*(each.tolist() for each in runs(np.cumsum(opens))), strict=True):
            if opens[first] or time_ms[first] - found[-1][0] >= LONGEST_S * 1000:
                if found:
                    found[-1][1] = min(found[-1][1], time_ms.item(first))
                found.append([time_ms.item(first), 0])
            found[-1][1] = ends.item(stop)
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
    energy = np.add.reduceat(track.duration_ms * 10 ** (track.laeq_db / 10), firsts)
    level = mean_level(energy, np.add.reduceat(track.duration_ms, firsts)).round(1)
    columns = (track.lat[rows], track.lon[rows], level, ridden[rows])
    return [
        {"lat": lat, "lon": lon, "laeq_db": laeq_db, "in_vehicle": in_vehicle}
        for lat, lon, laeq_db, in_vehicle in zip(*(c.tolist() for c in columns), strict=True)
    ]


def added_by(
    visits: Evidence,
    prior: Prior | None,
    shares: tuple[Floats, Floats],
    slot: int,
    settings: Settings,
) -> float:
    """The bits by which a walk raised one person's earnings in a slot.

    `shares` are how much of each visit had been made as the walk began, and as it ended. So a later
    walk along the same street takes nothing from this one, and all walks add up to the slot's bits.
    """

    def bits(share: Floats) -> float:
        part = visits._replace(covered_s=visits.covered_s * share, placed_s=visits.placed_s * share)
        return float(market.earnings(part, prior, slot, settings).bits.sum())

    return max(0.0, bits(shares[1]) - bits(shares[0]))
