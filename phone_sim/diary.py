"""When a volunteer measures, and when they look at the map.

The outings are fitted, by least squares on fifteen summary figures, to the SonoRezé campaign: 1,237
NoiseCapture tracks by 111 people over six months. The figures are in tests/phone_sim/test_diary.py.
That campaign had no map to look at and says nothing of routes, so those parts are assumptions.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from hubbub.units import DAY_S, HOUR_S

WAKING_HOURS = range(7, 22)
USUAL_ROUTE = 0

_MOST_DAYS, _MOST_RETURNS, _MOST_IN_A_ROW = 182, 149, 12
# The hours by which these shares of the day's outings have begun.
_TIME_OF_DAY = ((0, 0.45, 0.57, 0.87, 1), (7, 12, 15, 19, 21.5))
_SHORTEST_S, _LONGEST_S = 3, 1750
# After each outing there is time to walk back, and then this pause.
PAUSE_S = 210

# The chance of a look in a waking hour: always, and on top of that just after an outing.
_IDLE_LOOKS, _FRESH_LOOKS, _FRESH_FOR_S = 0.02, 0.15, 2 * DAY_S
_LINGERS_S = 3 * DAY_S


class Outing(NamedTuple):
    """One unbroken recording. Outings with the same `route` follow the same streets."""

    start: float
    length_s: float
    route: int = USUAL_ROUTE

    @property
    def end(self) -> float:
        return self.start + self.length_s


class Look(NamedTuple):
    start: float
    length_s: float

    @property
    def end(self) -> float:
        return self.start + self.length_s


@dataclass(frozen=True)
class Diary:
    """Outings and looks are each in order, without overlap, from `joins_at` until `leaves_at`."""

    joins_at: float
    leaves_at: float
    outings: tuple[Outing, ...]
    looks: tuple[Look, ...]


def draw_diary(rng: np.random.Generator, start: float, joining_days: int) -> Diary:
    """Of someone who joins, with a first outing, within `joining_days` of the time `start`."""
    outings = _outings(rng, start, joining_days)
    joins_at, leaves_at = outings[0].start, outings[-1].end + _LINGERS_S
    looks = _looks(rng, outings, leaves_at)
    return Diary(joins_at=joins_at, leaves_at=leaves_at, outings=outings, looks=looks)


def waking_hours(start: float, end: float) -> list[int]:
    """The starts of the whole waking hours between two times."""
    hours = range(math.ceil(start / HOUR_S), math.floor(end / HOUR_S))
    return [hour * HOUR_S for hour in hours if hour % 24 in WAKING_HOURS]


def _outings(rng: np.random.Generator, start: float, joining_days: int) -> tuple[Outing, ...]:
    # The keener someone is, the more often and the sooner they return, and the longer they record.
    keenness, restlessness, patience = rng.normal(size=3).tolist()
    returns = min(math.ceil(math.exp(2.72 * keenness - 0.21)), _MOST_RETURNS) * (keenness > -0.08)
    gap_days = np.floor(rng.lognormal(1.49 - 0.59 * keenness, 1.64, returns))
    day = np.cumsum([0, *gap_days])
    day = day[day < _MOST_DAYS]
    sets_out = np.sort(day * DAY_S + HOUR_S * np.interp(rng.random(len(day)), *_TIME_OF_DAY))
    sets_out += DAY_S * (math.ceil((start - sets_out[0]) / DAY_S))
    sets_out += DAY_S * math.floor(joining_days * rng.random() ** 2)

    # Each time they set out, people make a few recordings in a row.
    more = rng.exponential(math.exp(0.13 * keenness + 0.6 * restlessness - 0.21), len(day))
    in_a_row = np.minimum(1 + more.astype(np.int64), _MOST_IN_A_ROW)
    earliest = np.repeat(sets_out.round(), in_a_row)
    usual_s = 4.17 + 0.36 * min(keenness, 1.04) + 0.75 * patience
    length_s = rng.lognormal(usual_s, 0.85, len(earliest)).clip(_SHORTEST_S, _LONGEST_S).round()
    repeats = rng.random(len(earliest)) < rng.uniform(0.4, 0.9)

    outings, free_at = [], -math.inf
    rows = zip(earliest.tolist(), length_s.tolist(), repeats.tolist(), strict=True)
    for number, (time, seconds, usual) in enumerate(rows, 1):
        outings.append(Outing(max(time, free_at), seconds, USUAL_ROUTE if usual else number))
        free_at = outings[-1].end + seconds + PAUSE_S
    return tuple(outings)


def _looks(rng: np.random.Generator, outings: tuple[Outing, ...], until: float) -> tuple[Look, ...]:
    start, length_s, _ = np.array(outings).T
    hour = np.array(waking_hours(start[0], until))
    back_at = (start + 2 * length_s)[np.searchsorted(start, hour + HOUR_S) - 1]
    chance = _IDLE_LOOKS + _FRESH_LOOKS * np.exp(np.minimum(back_at - hour, 0) / _FRESH_FOR_S)
    hour = hour[(back_at <= hour) & (rng.random(len(hour)) < chance)]
    look_s = 60.0 * rng.integers(1, 11, len(hour))
    opens_at = hour + np.floor((HOUR_S - look_s) * rng.random(len(hour)))
    return tuple(map(Look, opens_at.tolist(), look_s.tolist()))
