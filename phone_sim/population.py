"""The city's people: where they go, and when they sense.

Everything is a function of the seed and the time, computed in numpy, with no I/O.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from hubbub.units import DAY_S, HOUR_S
from phone_sim.appetite import Appetite
from phone_sim.city import City
from phone_sim.handset import HandsetOwner, deal_device, deal_handset
from phone_sim.person import Floats, MapUse, Readings
from phone_sim.routes import WALK_M_PER_S

Kind = Literal["commuter", "walker", "node", "free-rider"]

# Dealt in turn, so that even four people include every kind.
_KINDS: tuple[Kind, ...] = (
    *("commuter", "walker", "node", "free-rider", "commuter"),
    *("walker", "commuter", "walker", "commuter", "commuter"),
)
_AWAKE = ((0, 3, 5, 7, 21, 24), (0.35, 0.2, 0.3, 1.0, 1.0, 0.35))
_OUTING_S = {"commuter": (300, 1200), "walker": (900, 3000)}


@dataclass(frozen=True, kw_only=True)
class Resident(HandsetOwner):
    """A `Person` of the synthetic city. Places are (east, north) in metres."""

    kind: Kind
    appetite: Appetite
    home: tuple[float, float]
    work: tuple[float, float]
    commute_m_per_s: float
    keenness: float

    def readings(self, start: float, end: float) -> Readings:
        """What the handset reports, faults included, for start <= time < end."""
        tick = np.arange(math.floor(start / self.reading_s), math.ceil(end / self.reading_s) + 1)
        time: Floats = tick.astype(np.float64) * self.reading_s
        tick = tick[(time >= start) & (time < end) & self.is_sensing(time)]
        time = tick.astype(np.float64) * self.reading_s
        return self.report(time, tick, *self.place(time), np.full(len(time), self.reading_s))

    def map_use(self, slot_start: int, slot_s: int) -> MapUse:
        return self.appetite.map_use(slot_start, slot_s)

    def is_sensing(self, time: Floats) -> NDArray[np.bool_]:
        if self.kind not in _OUTING_S or not len(time):
            return np.full(len(time), self.kind == "node")
        progress, _, _ = self._outing(time)
        to_work = self._way_to_work(time)
        return ((progress > 0) & (progress < 1)) | ((to_work > 0) & (to_work < 1))

    def place(self, time: Floats) -> tuple[Floats, Floats]:
        """Where the person really is. The path has no leaps."""
        x, y = np.full(len(time), self.home[0]), np.full(len(time), self.home[1])
        if self.kind not in _OUTING_S or not len(time):
            return x, y
        # The way to work follows the street grid: first east or west, then north or south.
        east_m, north_m = self.work[0] - self.home[0], self.work[1] - self.home[1]
        gone_m = self._way_to_work(time) * (abs(east_m) + abs(north_m))
        x += np.sign(east_m) * np.minimum(gone_m, abs(east_m))
        y += np.sign(north_m) * np.maximum(gone_m - abs(east_m), 0)
        # An outing is a round walk, turned back at the city's edge.
        progress, radius_m, heading = self._outing(time)
        angle = heading + 2 * np.pi * progress
        x += radius_m * (np.cos(angle) - np.cos(heading))
        y += radius_m * (np.sin(angle) - np.sin(heading))
        return self.city.turned_back(x), self.city.turned_back(y)

    def _outing(self, time: Floats) -> tuple[Floats, Floats, Floats]:
        """The progress (0 to 1), radius and heading of the walk in each time's hour, if any."""
        hour, index = _periods(time, HOUR_S)
        shortest_s, longest_s = _OUTING_S[self.kind]
        length_s = shortest_s + (longest_s - shortest_s) * self._uniform("outing length", hour)
        begin = hour * HOUR_S + (HOUR_S - length_s) * self._uniform("outing start", hour)
        goes = self._uniform("outing", hour) < self.keenness * np.interp(hour % 24, *_AWAKE)
        progress = ((time - begin[index]) / length_s[index]).clip(0, 1) * goes[index]
        radius_m = length_s * WALK_M_PER_S / (2 * np.pi)
        return progress, radius_m[index], (2 * np.pi * self._uniform("heading", hour))[index]

    def _way_to_work(self, time: Floats) -> Floats:
        """0 at home, 1 at work."""
        if self.kind != "commuter":
            return np.zeros(len(time))
        day, index = _periods(time, DAY_S)
        distance_m = abs(self.work[0] - self.home[0]) + abs(self.work[1] - self.home[1])
        trip_s = max(distance_m / self.commute_m_per_s, 1)
        out = day * DAY_S + (7 + 2 * self._uniform("leave home", day)) * HOUR_S
        back = day * DAY_S + (16.5 + 2.5 * self._uniform("leave work", day)) * HOUR_S
        there, home = (((time - leave[index]) / trip_s).clip(0, 1) for leave in (out, back))
        return np.asarray(there - home)


def _periods(time: Floats, period_s: int) -> tuple[Floats, NDArray[np.intp]]:
    """The numbers of the hours or days that `time` spans, and each time's index among them."""
    number = np.floor(time / period_s)
    first = number.min()
    return np.arange(first, number.max() + 1), (number - first).astype(np.intp)


def populate(count: int, seed: int, *, reading_s: float = 5.0) -> list[Resident]:
    """`count` people in `City(seed)`. A larger population begins with the smaller one.

    A phone's readings last `reading_s`; longer ones are cheaper and cover the same walks.
    """
    city = City(seed)
    return [_resident(city, seed, number, reading_s) for number in range(1, count + 1)]


def _resident(city: City, seed: int, number: int, reading_s: float) -> Resident:
    rng = np.random.default_rng([seed, number])
    kind = _KINDS[(number - 1) % len(_KINDS)]
    # The seed is in the name so that two cities' people never share an account.
    name = f"sim{seed}-{kind}-{number}"
    node = kind == "node"
    device = "node" if node else deal_device(rng)
    home_x, home_y = (rng.uniform(0.05, 0.95, 2) * city.size_m).tolist()
    work_x, work_y = (rng.uniform(0.25, 0.75, 2) * city.size_m).tolist()
    return Resident(
        name=name,
        kind=kind,
        city=city,
        appetite=Appetite.drawn(
            seed,
            name,
            exaggeration=3.0 if kind == "free-rider" else 1.0,
            bbox=city.bbox_around(home_x, home_y, 400),
        ),
        **deal_handset(rng, device, reading_s),
        home=(home_x, home_y),
        work=(work_x, work_y) if kind == "commuter" else (home_x, home_y),
        commute_m_per_s=float(rng.choice([WALK_M_PER_S, 4.0, 7.0])),
        keenness=rng.uniform(0.5, 1.0),
        dead_spots_per_hour=0.01 if node else rng.uniform(0, 0.3),
    )
