"""A square, invented city whose true noise level is known at every place and time.

Places are metres east and north of the south-west corner. The city keeps UTC.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hubbub.acoustics.levels import to_energy, to_level
from hubbub.errors import InputError
from hubbub.units import HOUR_S, METRES_PER_DEGREE
from phone_sim.person import Bbox, Floats

_PIXEL_M = 10
_CENTRE_LAT, _CENTRE_LON = 45.76, 4.84
_METRES_PER_DEGREE_LON = METRES_PER_DEGREE * float(np.cos(np.radians(_CENTRE_LAT)))

# The spread between map cells measured on real tracks in Lyon, and a cell's width.
_CELL_SPREAD_DB = 6.3
_CELL_PIXELS = 12
_MEAN_DB = 58.0

# Each source's energy through the day, as (hours, share of its peak).
_TRAFFIC = (
    (0, 3, 5, 8, 10, 16, 18, 21, 24),
    (0.15, 0.06, 0.15, 1.0, 0.6, 0.65, 1.0, 0.35, 0.15),
)
_NIGHTLIFE = ((0, 3, 8, 12, 17, 22, 24), (0.8, 0.05, 0.1, 0.4, 0.4, 1.0, 0.8))


class Road(NamedTuple):
    """A straight line that passes `offset_m` to the left of the city's centre."""

    heading: float
    offset_m: float
    peak_db: float


class Park(NamedTuple):
    x: float
    y: float
    radius_m: float


class City:
    """Roads that follow the rush hours, hot spots that peak at night, and quiet parks."""

    size_m = 2400.0

    def __init__(self, seed: int) -> None:
        if seed < 0:
            raise InputError(f"the seed must be 0 or more, got {seed}")
        rng = np.random.default_rng([seed, 0])
        axis = np.arange(_PIXEL_M / 2, self.size_m, _PIXEL_M)
        x, y = np.meshgrid(axis, axis)

        self.seed = seed
        self.roads: list[Road] = []
        self.parks: list[Park] = []

        def somewhere() -> list[float]:
            return list(rng.uniform(0.1, 0.9, 2) * self.size_m)

        def squared_distance_to(east: float, north: float) -> Floats:
            return np.asarray((x - east) ** 2 + (y - north) ** 2)

        traffic = np.zeros_like(x)
        for road in range(8):
            # Three roads each way and two avenues across them; a line source falls off as 1/d.
            heading = (0, np.pi / 2)[road % 2] if road < 6 else (road - 6.5) * np.pi / 2
            heading += rng.normal(0, 0.06)
            offset_m = ((road // 2 - 1) * 0.3 * (road < 6) + rng.normal(0, 0.05)) * self.size_m
            east, north = x - self.size_m / 2, y - self.size_m / 2
            away_m = np.abs(north * np.cos(heading) - east * np.sin(heading) - offset_m)
            screened_by_houses = np.exp(-away_m / 90)
            bels = rng.uniform(6.6, 7.6)
            self.roads.append(Road(heading, offset_m, 10 * bels))
            traffic += 10**bels * screened_by_houses / (1 + away_m / 15)
        nightlife = np.zeros_like(x)
        for _ in range(5):
            spread = 1 + squared_distance_to(*somewhere()) / rng.uniform(50, 90) ** 2
            nightlife += 10 ** rng.uniform(7.2, 7.9) / spread**2
        shelter = np.ones_like(x)
        for _ in range(4):
            middle_x, middle_y = somewhere()
            self.parks.append(park := Park(middle_x, middle_y, rng.uniform(180, 300)))
            inside = np.exp(-((squared_distance_to(park.x, park.y) / park.radius_m**2) ** 2))
            shelter *= 1 - 0.85 * inside
        self._hum = 10**4.9 * shelter
        self._traffic, self._nightlife = traffic * shelter, nightlife * shelter

        # Stretch the levels so that every seed has the same mean and spread at noon.
        self._stretch, self._shift_db = 1.0, 0.0
        cells = len(axis) // _CELL_PIXELS
        for _ in range(4):
            energy = to_energy(self.level_db_at(x, y, 12 * HOUR_S))
            by_cell = energy.reshape(cells, _CELL_PIXELS, cells, _CELL_PIXELS).mean(axis=(1, 3))
            cell_db = to_level(by_cell)
            gain = _CELL_SPREAD_DB / float(cell_db.std())
            self._stretch *= gain
            self._shift_db = _MEAN_DB + gain * (self._shift_db - float(cell_db.mean()))

    def bbox_around(self, x: float, y: float, reach_m: float) -> Bbox:
        """West, south, east, north."""
        lat, lon = self.degrees([x - reach_m, x + reach_m], [y - reach_m, y + reach_m])
        west, east, south, north = np.round([*lon, *lat], 6).tolist()
        return west, south, east, north

    def degrees(self, x: ArrayLike, y: ArrayLike) -> tuple[Floats, Floats]:
        """Latitude and longitude."""
        half = self.size_m / 2
        return (
            _CENTRE_LAT + (np.asarray(y, dtype=np.float64) - half) / METRES_PER_DEGREE,
            _CENTRE_LON + (np.asarray(x, dtype=np.float64) - half) / _METRES_PER_DEGREE_LON,
        )

    def metres(self, lat: ArrayLike, lon: ArrayLike) -> tuple[Floats, Floats]:
        """East and north."""
        half = self.size_m / 2
        x = (np.asarray(lon, dtype=np.float64) - _CENTRE_LON) * _METRES_PER_DEGREE_LON + half
        y = (np.asarray(lat, dtype=np.float64) - _CENTRE_LAT) * METRES_PER_DEGREE + half
        return x, y

    def turned_back(self, metres: Floats) -> Floats:
        """Either coordinate of a path, mirrored wherever it would leave the city."""
        return self.size_m - np.abs(self.size_m - np.abs(metres) % (2 * self.size_m))

    def level_db(self, lat: ArrayLike, lon: ArrayLike, time: ArrayLike) -> Floats:
        """The true LAeq. Arguments broadcast; outside the city, the nearest edge's level holds."""
        return self.level_db_at(*self.metres(lat, lon), time)

    def level_db_at(self, x: Floats, y: Floats, time: ArrayLike) -> Floats:
        """The true LAeq at places given in metres; NaN where the place is NaN."""
        last = len(self._hum) - 1
        row, column = (np.fmin(np.fmax(v / _PIXEL_M, 0), last).astype(np.intp) for v in (y, x))
        hour = np.asarray(time, dtype=np.float64) / HOUR_S % 24
        energy = (
            self._hum[row, column]
            + self._traffic[row, column] * np.interp(hour, *_TRAFFIC)
            + self._nightlife[row, column] * np.interp(hour, *_NIGHTLIFE)
        )
        level_db = self._stretch * 10 * np.log10(energy) + self._shift_db
        return np.where(np.isnan(x + y), np.nan, level_db)
