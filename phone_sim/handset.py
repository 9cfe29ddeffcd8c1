"""What every invented person's handset costs to run, and what it gets wrong."""

import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from hubbub.errors import InputError
from hubbub.protocol.messages import MAX_DURATION_S, Network
from hubbub.units import HOUR_S
from phone_sim import draws
from phone_sim.city import City
from phone_sim.person import Floats, Readings

Device = Literal["phone", "old-phone", "node"]

_NODE_READING_S = 60.0

# Passing sounds, as measured on real tracks: their spread, and how long one lasts.
_VISIT_DB, _VISIT_S = 3.9, 20.0
_PHONE_OFFSET_DB, _NODE_OFFSET_DB = 7.0, 2.0
_NO_FIX, _POOR_FIX, _WILD_FIX = 0.003, 0.015, 0.0005


@dataclass(frozen=True, kw_only=True)
class HandsetOwner:
    """Someone in the city with a handset. Its errors are drawn by `name`, so no two share them."""

    name: str
    city: City
    device: Device
    network: Network
    price_per_mb: float
    off_peak_price_per_mb: float | None
    upload_s: float
    reading_s: float
    microphone_offset_db: float
    microphone_noise_db: float
    gps_error_m: float
    dead_spots_per_hour: float

    def report(
        self, time: Floats, tick: NDArray[np.int64], x: Floats, y: Floats, duration_s: Floats
    ) -> Readings:
        """The readings taken at these true places. `tick` is a number of its own for each."""
        level_db = self.city.level_db_at(x, y, time) + self._level_error_db(time, tick)
        x, y, accuracy_m = self._fix(x, y, tick)
        lat, lon = self.city.degrees(x, y)
        return Readings(
            time=time,
            lat=lat.round(6),
            lon=lon.round(6),
            accuracy_m=accuracy_m.round(1),
            laeq_db=level_db.round(1),
            duration_s=duration_s,
        )

    def dead_spots(self, start: float, end: float) -> list[tuple[float, float]]:
        hour = np.arange(start // HOUR_S, end // HOUR_S + 1)
        hour = hour[self._uniform("dead spot", hour) < self.dead_spots_per_hour]
        length_s = 120 + 780 * self._uniform("dead spot length", hour)
        begin = hour * HOUR_S + (HOUR_S - length_s) * self._uniform("dead spot start", hour)
        spells = zip(begin.tolist(), (begin + length_s).tolist(), strict=True)
        return [spell for spell in spells if start <= spell[0] < end]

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
        if self.device == "node":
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


def deal_device(rng: np.random.Generator) -> Device:
    return "old-phone" if rng.random() < 0.25 else "phone"


def deal_handset(rng: np.random.Generator, device: Device, reading_s: float) -> dict[str, Any]:
    """The fields of a `HandsetOwner` that come with the device and its data plan."""
    if not 0 < reading_s <= MAX_DURATION_S:
        raise InputError(f"reading_s must be above 0 and at most {MAX_DURATION_S}, got {reading_s}")
    node, old = device == "node", device == "old-phone"
    price_per_mb = float(rng.choice([0.002, 0.01, 0.05], p=[0.3, 0.5, 0.2]))
    return {
        "device": device,
        "network": "wifi" if node or rng.random() < 0.15 else "cellular",
        "price_per_mb": price_per_mb,
        "off_peak_price_per_mb": price_per_mb / 4 if rng.random() < 0.3 else None,
        "upload_s": float(rng.choice([180, 300, 600])),
        "reading_s": max(reading_s, _NODE_READING_S) if node else float(reading_s),
        "microphone_offset_db": rng.normal(0, _NODE_OFFSET_DB if node else _PHONE_OFFSET_DB),
        "microphone_noise_db": 0.5 if node else 2.0 if old else 1.0,
        "gps_error_m": 3.0 if node else rng.uniform(10, 20) if old else rng.uniform(4, 10),
    }
