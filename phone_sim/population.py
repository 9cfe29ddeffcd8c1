"""The city's people: where they go, when they sense, and what their handsets get wrong.

Everything is a function of the seed and the time, computed in numpy, with no I/O.
"""

import math
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from hubbub.errors import InputError
from hubbub.protocol.messages import MAX_DURATION_S, Network
from phone_sim import draws
from phone_sim.appetite import Appetite
from phone_sim.city import City
from phone_sim.person import Floats, MapUse, Readings

Kind = Literal["commuter", "walker", "node", "free-rider"]
Device = Literal["phone", "old-phone", "node"]

# Dealt in turn, so that even four people include every kind.
_KINDS: tuple[Kind, ...] = (
    *("commuter", "walker", "node", "free-rider", "commuter"),
    *("walker", "commuter", "walker", "commuter", "commuter"),
)
_HOUR_S, _DAY_S = 3600, 86_400
_AWAKE = ((0, 3, 5, 7, 21, 24), (0.35, 0.2, 0.3, 1.0, 1.0, 0.35))
_OUTING_S = {"commuter": (300, 1200), "walker": (900, 3000)}
_WALK_M_PER_S = 1.3
_NODE_READING_S = 60.0

# Passing sounds, as measured on real tracks: their spread, and how long one lasts.
_VISIT_DB, _VISIT_S = 3.9, 20.0
_PHONE_OFFSET_DB, _NODE_OFFSET_DB = 7.0, 2.0
_NO_FIX, _POOR_FIX, _WILD_FIX = 0.003, 0.015, 0.0005


@dataclass(frozen=True)
class Resident:
    """A `Person` of the synthetic city. Places are (east, north) in metres."""

    name: str
    kind: Kind
    city: City
    appetite: Appetite
    device: Device
    network: Network
    price_per_mb: float
    off_peak_price_per_mb: float | None
    upload_s: float
    reading_s: float
    microphone_offset_db: float
    microphone_noise_db: float
    gps_error_m: float
    home: tuple[float, float]
    work: tuple[float, float]
    commute_m_per_s: float
    keenness: float
    dead_spots_per_hour: float

    def readings(self, start: float, end: float) -> Readings:
        """What the handset reports, faults included, for start <= time < end."""
        tick = np.arange(math.floor(start / self.reading_s), math.ceil(end / self.reading_s) + 1)
        time: Floats = tick.astype(np.float64) * self.reading_s
        tick = tick[(time >= start) & (time < end) & self.is_sensing(time)]
        time = tick.astype(np.float64) * self.reading_s
        x, y = self.place(time)
        level_db = self.city.level_db_at(x, y, time) + self._level_error_db(time, tick)
        x, y, accuracy_m = self._fix(x, y, tick)
        lat, lon = self.city.degrees(x, y)
        return Readings(
            time=time,
            lat=lat.round(6),
            lon=lon.round(6),
            accuracy_m=accuracy_m.round(1),
            laeq_db=level_db.round(1),
            duration_s=np.full(len(time), self.reading_s),
        )

    def map_use(self, slot_start: int, slot_s: int) -> MapUse:
        return self.appetite.map_use(slot_start, slot_s)

    def dead_spots(self, start: float, end: float) -> list[tuple[float, float]]:
        hour = np.arange(start // _HOUR_S, end // _HOUR_S + 1)
        hour = hour[self._uniform("dead spot", hour) < self.dead_spots_per_hour]
        length_s = 120 + 780 * self._uniform("dead spot length", hour)
        begin = hour * _HOUR_S + (_HOUR_S - length_s) * self._uniform("dead spot start", hour)
        spells = zip(begin.tolist(), (begin + length_s).tolist(), strict=True)
        return [spell for spell in spells if start <= spell[0] < end]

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
        size_m = self.city.size_m
        return size_m - np.abs(size_m - np.abs(x)), size_m - np.abs(size_m - np.abs(y))

    def _outing(self, time: Floats) -> tuple[Floats, Floats, Floats]:
        """The progress (0 to 1), radius and heading of the walk in each time's hour, if any."""
        hour, index = _periods(time, _HOUR_S)
        shortest_s, longest_s = _OUTING_S[self.kind]
        length_s = shortest_s + (longest_s - shortest_s) * self._uniform("outing length", hour)
        begin = hour * _HOUR_S + (_HOUR_S - length_s) * self._uniform("outing start", hour)
        goes = self._uniform("outing", hour) < self.keenness * np.interp(hour % 24, *_AWAKE)
        progress = ((time - begin[index]) / length_s[index]).clip(0, 1) * goes[index]
        radius_m = length_s * _WALK_M_PER_S / (2 * np.pi)
        return progress, radius_m[index], (2 * np.pi * self._uniform("heading", hour))[index]

    def _way_to_work(self, time: Floats) -> Floats:
        """0 at home, 1 at work."""
        if self.kind != "commuter":
            return np.zeros(len(time))
        day, index = _periods(time, _DAY_S)
        distance_m = abs(self.work[0] - self.home[0]) + abs(self.work[1] - self.home[1])
        trip_s = max(distance_m / self.commute_m_per_s, 1)
        out = day * _DAY_S + (7 + 2 * self._uniform("leave home", day)) * _HOUR_S
        back = day * _DAY_S + (16.5 + 2.5 * self._uniform("leave work", day)) * _HOUR_S
        there, home = (((time - leave[index]) / trip_s).clip(0, 1) for leave in (out, back))
        return np.asarray(there - home)

    def _level_error_db(self, time: Floats, tick: NDArray[np.int64]) -> Floats:
        # A long reading averages over several passing sounds.
        visit_db = _VISIT_DB * math.sqrt(min(1, _VISIT_S / self.reading_s))
        error_db = visit_db * self._normal("visit", np.floor(time / _VISIT_S))
        error_db += self.microphone_noise_db * self._normal("microphone", tick)
        # Noise in decibels raises an energy mean; take that off, so the city's level is the LAeq.
        lift_db = (visit_db**2 + self.microphone_noise_db**2) * math.log(10) / 20
        return error_db + (self.microphone_offset_db - lift_db)

    def _fix(self, x: Floats, y: Floats, tick: NDArray[np.int64]) -> tuple[Floats, Floats, Floats]:
        """The reported place and accuracy. A node's place is surveyed, and always right."""
        if self.kind == "node":
            return x, y, np.full(len(tick), self.gps_error_m)
        luck, sky = self._uniform("fix", tick), self._uniform("sky", tick)
        accuracy_m = np.where(luck < _POOR_FIX, 60 + 240 * sky, self.gps_error_m * (0.7 + sky))
        # Accuracy is the radius that holds 68% of fixes: 1.5 standard deviations on each axis.
        x = x + accuracy_m / 1.5 * self._normal("east", tick)
        y = y + accuracy_m / 1.5 * self._normal("north", tick)
        # A wild fix claims to be good, yet lies farther off than anyone could have travelled.
        x[(luck >= _POOR_FIX) & (luck < _POOR_FIX + _WILD_FIX)] += 500_000
        lost = luck > 1 - _NO_FIX
        x[lost] = y[lost] = accuracy_m[lost] = np.nan
        return x, y, accuracy_m

    def _uniform(self, purpose: str, counter: Floats | NDArray[np.int64]) -> Floats:
        return draws.uniform(self.name, purpose, counter)

    def _normal(self, purpose: str, counter: Floats | NDArray[np.int64]) -> Floats:
        return draws.normal(self.name, purpose, counter)


def _periods(time: Floats, period_s: int) -> tuple[Floats, NDArray[np.intp]]:
    """The numbers of the hours or days that `time` spans, and each time's index among them."""
    number = np.floor(time / period_s)
    first = number.min()
    return np.arange(first, number.max() + 1), (number - first).astype(np.intp)


def populate(count: int, seed: int, *, reading_s: float = 5.0) -> list[Resident]:
    """`count` people in `City(seed)`. A larger population begins with the smaller one.

    A phone's readings last `reading_s`; longer ones are cheaper and cover the same walks.
    """
    if seed < 0:
        raise InputError(f"the seed must be 0 or more, got {seed}")
    if not 0 < reading_s <= MAX_DURATION_S:
        raise InputError(f"reading_s must be above 0 and at most {MAX_DURATION_S}, got {reading_s}")
    city = City(seed)
    return [_resident(city, seed, number, reading_s) for number in range(1, count + 1)]


def _resident(city: City, seed: int, number: int, reading_s: float) -> Resident:
    rng = np.random.default_rng([seed, number])
    kind = _KINDS[(number - 1) % len(_KINDS)]
    # The seed is in the name so that two cities' people never share an account.
    name = f"sim{seed}-{kind}-{number}"
    node = kind == "node"
    old = not node and rng.random() < 0.25
    home_x, home_y = (rng.uniform(0.05, 0.95, 2) * city.size_m).tolist()
    work_x, work_y = (rng.uniform(0.25, 0.75, 2) * city.size_m).tolist()
    price_per_mb = float(rng.choice([0.002, 0.01, 0.05], p=[0.3, 0.5, 0.2]))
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
        device="node" if node else "old-phone" if old else "phone",
        network="wifi" if node or rng.random() < 0.15 else "cellular",
        price_per_mb=price_per_mb,
        off_peak_price_per_mb=price_per_mb / 4 if rng.random() < 0.3 else None,
        upload_s=float(rng.choice([180, 300, 600])),
        reading_s=max(reading_s, _NODE_READING_S) if node else float(reading_s),
        microphone_offset_db=rng.normal(0, _NODE_OFFSET_DB if node else _PHONE_OFFSET_DB),
        microphone_noise_db=0.5 if node else 2.0 if old else 1.0,
        gps_error_m=3.0 if node else rng.uniform(10, 20) if old else rng.uniform(4, 10),
        home=(home_x, home_y),
        work=(work_x, work_y) if kind == "commuter" else (home_x, home_y),
        commute_m_per_s=float(rng.choice([_WALK_M_PER_S, 4.0, 7.0])),
        keenness=rng.uniform(0.5, 1.0),
        dead_spots_per_hour=0.01 if node else rng.uniform(0, 0.3),
    )
