"""People whose readings are made from someone else's: cheats, and an honest companion.

Each is a `Person`, so it can be played over MQTT like any other.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from hubbub.protocol.messages import Network
from hubbub.units import METRES_PER_DEGREE
from phone_sim import draws
from phone_sim.person import COLUMNS, Floats, MapUse, Person, Readings

_DEGREES_PER_M = 1 / METRES_PER_DEGREE
_MEAN_DB = 60.0
_INVENTED_S, _LAPS_APART_M = 5.0, 150.0


@dataclass(frozen=True)
class _Follower:
    """Has the habits of `model`."""

    name: str
    model: Person

    @property
    def network(self) -> Network | None:
        return self.model.network

    @property
    def upload_s(self) -> float:
        return self.model.upload_s

    def map_use(self, slot_start: int, slot_s: int) -> MapUse:
        return self.model.map_use(slot_start, slot_s)

    def dead_spots(self, start: float, end: float) -> list[tuple[float, float]]:
        return self.model.dead_spots(start, end)

    def _normal(self, purpose: str, time: Floats) -> Floats:
        return draws.normal(self.name, purpose, np.rint(time * 1000))

    def _blurred(self, true: Readings, offset_db: float, sd_db: float, sd_m: float) -> Readings:
        north, east = (sd_m * _DEGREES_PER_M * self._normal(way, true.time) for way in "ne")
        level_db = true.laeq_db + offset_db + sd_db * self._normal("level", true.time)
        return replace(true, lat=true.lat + north, lon=true.lon + east, laeq_db=level_db.round(1))


@dataclass(frozen=True)
class Companion(_Follower):
    """Honest: walks beside the model and hears the same sounds through another handset."""

    offset_db: float = 3.0
    difference_db: float = 1.4

    def readings(self, start: float, end: float) -> Readings:
        return self._blurred(self.model.readings(start, end), self.offset_db, self.difference_db, 5)


@dataclass(frozen=True)
class StuckMicrophone(_Follower):
    level_db: float = 47.0
    mended_at: float = math.inf

    def readings(self, start: float, end: float) -> Readings:
        true = self.model.readings(start, end)
        level_db = np.where(true.time < self.mended_at, self.level_db, true.laeq_db)
        return replace(true, laeq_db=level_db)


@dataclass(frozen=True)
class WhiteNoise(_Follower):
    sd_db: float = 6.0

    def readings(self, start: float, end: float) -> Readings:
        true = self.model.readings(start, end)
        level_db = _MEAN_DB + self.sd_db * self._normal("level", true.time)
        return replace(true, laeq_db=level_db.round(1))


@dataclass(frozen=True)
class RandomWalk(_Follower):
    """Levels that wander as real ones do, over seconds and over minutes, but follow no place."""

    def readings(self, start: float, end: float) -> Readings:
        return self._wandering(self.model.readings(start, end))

    def _wandering(self, true: Readings) -> Readings:
        level_db = _MEAN_DB + self._normal("level", true.time)
        for period_s, sd_db in ((20, 3.5), (90, 3.0), (400, 4.0)):
            knot, part = np.divmod(true.time / period_s, 1)
            before, after = (self._normal(f"drift {period_s}", knot + step) for step in (0, 1))
            level_db += sd_db * (before + part * (after - before))
        return replace(true, laeq_db=level_db.round(1))


@dataclass(frozen=True)
class Copy(_Follower):
    """Sends the model's readings `delay_s` later. With no delay it is a second account."""

    delay_s: float = 0.0
    offset_db: float = 0.0
    jitter_db: float = 0.0
    jitter_m: float = 0.0

    def readings(self, start: float, end: float) -> Readings:
        true = _delayed(self.model, self.delay_s, start, end)
        return self._blurred(true, self.offset_db, self.jitter_db, self.jitter_m)


@dataclass(frozen=True)
class Loop(_Follower):
    """Sends one recorded stretch of the model's again and again."""

    recorded_at: float
    period_s: float = 3600.0

    def readings(self, start: float, end: float) -> Readings:
        first, last = (math.floor((t - self.recorded_at) / self.period_s) for t in (start, end))
        laps = []
        for lap in range(first, last + 1):
            begins = self.recorded_at + lap * self.period_s
            within = max(start, begins), min(end, begins + self.period_s)
            laps.append(_delayed(self.model, lap * self.period_s, *within))
        timed = [name for name in COLUMNS if getattr(laps[0], name) is not None]
        return Readings(**{n: np.concatenate([getattr(lap, n) for lap in laps]) for n in timed})


@dataclass(frozen=True)
class Teleporter(_Follower):
    """Claims another district, up to `reach_m` off either way, in every batch."""

    reach_m: float = 1500.0

    def readings(self, start: float, end: float) -> Readings:
        true = self.model.readings(start, end)
        batch = np.floor(true.time / self.upload_s)
        reach = self.reach_m * _DEGREES_PER_M
        north, east = (reach * (2 * draws.uniform(self.name, way, batch) - 1) for way in "ne")
        return replace(true, lat=true.lat + north, lon=true.lon + east)


@dataclass(frozen=True)
class Speeder(_Follower):
    """Circles the model, at a speed that ingest just lets through."""

    speed_m_s: float = 80.0
    radius_m: float = 5000.0

    def readings(self, start: float, end: float) -> Readings:
        true = self.model.readings(start, end)
        angle, radius = true.time * self.speed_m_s / self.radius_m, self.radius_m * _DEGREES_PER_M
        east = radius * np.cos(angle) / np.cos(np.radians(true.lat))
        return replace(true, lat=true.lat + radius * np.sin(angle), lon=true.lon + east)


@dataclass(frozen=True)
class Inventor(RandomWalk):
    """Never goes out, but claims to run day and night, in a spiral through empty streets.

    From `joins_at` it asks for the map all the time. Its first upload reaches `backdated_s` back.
    """

    joins_at: float
    centre: tuple[float, float]
    backdated_s: float = 0.0
    speed_m_s: float = 6.5

    def readings(self, start: float, end: float) -> Readings:
        began = self.joins_at - self.backdated_s
        first, last = (math.ceil((max(t, began) - began) / _INVENTED_S) for t in (start, end))
        run_s = _INVENTED_S * np.arange(first, last)
        radius_m = np.sqrt(_LAPS_APART_M * self.speed_m_s * run_s / math.pi + 1000**2)
        angle, radius = 2 * math.pi * radius_m / _LAPS_APART_M, radius_m * _DEGREES_PER_M
        lat, each = self.centre[0] + radius * np.sin(angle), np.ones(len(run_s))
        route = Readings(
            time=began + run_s,
            lat=lat,
            lon=self.centre[1] + radius * np.cos(angle) / np.cos(np.radians(lat)),
            accuracy_m=5 * each,
            laeq_db=_MEAN_DB * each,
            duration_s=_INVENTED_S * each,
        )
        return self._wandering(route)

    def map_use(self, slot_start: int, slot_s: int) -> MapUse:
        if slot_start < self.joins_at:
            return MapUse(declared_s=0, actual_s=0, opens_at=())
        return MapUse(declared_s=slot_s, actual_s=slot_s, opens_at=(slot_start,), standing=True)

    def dead_spots(self, start: float, end: float) -> list[tuple[float, float]]:
        began = self.joins_at - self.backdated_s
        return [(began, self.joins_at)] if self.backdated_s and start <= began < end else []


def _delayed(model: Person, delay_s: float, start: float, end: float) -> Readings:
    return model.readings(start - delay_s, end - delay_s).later(delay_s)
