"""A town's streets, and the level that they alone would give each place.

Every road and railway is a line of point sources, as strong as its class usually is. Their sound
spreads with distance, and fades as it would among houses. This knows no building and no traffic
count, so it is no CNOSSOS calculation: it is the guess that measurements then correct.
"""

from collections.abc import Iterable
from functools import cache, cached_property, lru_cache
from typing import Any, NamedTuple, Self

import h3.api.basic_int as h3
import numpy as np
from numpy.typing import NDArray

from hubbub.acoustics.levels import to_energy, to_level
from hubbub.units import METRES_PER_DEGREE
from provider.rules.arrays import Flags, Floats, Ints, counted, order_of, runs, sums
from provider.rules.cells import cells_of
from provider.rules.map.places import CellCentres

# The level on a long, straight way of each OpenStreetMap class. Any other class is silent.
CLASS_DB = {
    "motorway": 68,
    "trunk": 65,
    "motorway_link": 62,
    "trunk_link": 62,
    "primary": 62,
    "primary_link": 62,
    "secondary": 60,
    "secondary_link": 60,
    "tertiary": 57,
    "tertiary_link": 57,
    "busway": 52,
    "unclassified": 48,
    "residential": 48,
    "living_street": 48,
    "road": 48,
    "rail": 62,
    "light_rail": 57,
    "subway": 57,
    "narrow_gauge": 55,
    "tram": 55,
}
STRETCH_M = 50
BACKGROUND_DB, _NEAREST_M, _FADE_M = 45, 8, 120
# Further than this from any way, the streets say nothing: the file may simply end there.
_KNOWN_M = 300
# Levels are worked out a square tile at a time, from the sources within a margin round it.
_PIXEL_M, _TILE, _MARGIN, _TILES_KEPT = 4, 256, 128, 1024
_CENTRES_KEPT = 100_000
_STEP_DB = 0.25
_LEVEL_DB = np.append(np.nan, BACKGROUND_DB + _STEP_DB * np.arange(255))
_ENERGY = np.nan_to_num(to_energy(_LEVEL_DB))


class Way(NamedTuple):
    """`kind` is its `highway` or `railway` class, and `level_db` overrides that unless NaN."""

    points: Any
    kind: str
    name: str = ""
    tunnel: bool = False
    walkable: bool = True
    level_db: float = np.nan


class Ways(NamedTuple):
    """`Way`, a field to an array. Way n has the points from `first[n]` up to `first[n + 1]`.

    Ways that meet share a point exactly.
    """

    kind: NDArray[np.object_]
    name: NDArray[np.object_]
    tunnel: Flags
    walkable: Flags
    level_db: Floats
    first: Ints
    lat: Floats
    lon: Floats

    @classmethod
    def of(cls, ways: Iterable[Way]) -> Self:
        """Each has two or more `points`, as longitude and latitude."""
        ways = list(ways)
        lon, lat = np.concatenate([way.points for way in ways], dtype=np.float64).T
        return cls(
            kind=np.array([way.kind for way in ways], object),
            name=np.array([way.name for way in ways], object),
            tunnel=np.array([way.tunnel for way in ways], bool),
            walkable=np.array([way.walkable for way in ways], bool),
            level_db=np.array([way.level_db for way in ways], np.float64),
            first=np.cumsum([0, *(len(way.points) for way in ways)]),
            lat=lat.copy(),
            lon=lon.copy(),
        )


class Stretches(NamedTuple):
    """Each way cut into equal lengths of at most `STRETCH_M`, with points as in `Ways`."""

    way: Ints
    length_m: Floats
    middle_lat: Floats
    middle_lon: Floats
    first: Ints
    lat: Floats
    lon: Floats


class Streets:
    """`credit` says whose data they are. `stretch_db` may be given, to save working it out."""

    def __init__(self, ways: Ways, credit: str = "", stretch_db: Floats | None = None) -> None:
        self.ways = ways
        self.credit = credit
        self._stretch_db = stretch_db
        self._origin = float(np.median(ways.lat)), float(ways.lon[0])
        self._by_cell: dict[int, tuple[Ints, Ints, Floats]] = {}
        self._centre_db: dict[int, float] = {}
        self._tile = lru_cache(_TILES_KEPT)(self._worked_out)

    def level_db(self, lat: Floats, lon: Floats) -> Floats:
        """NaN far from any way."""
        return _LEVEL_DB[self._steps(lat, lon)]

    def in_cells(self, cells: Ints) -> Floats:
        """The mean level along each cell's stretches, or else that at its centre."""
        if not len(cells):
            return np.empty(0)
        known, _, level_db = self.by_cell(h3.get_resolution(int(cells[0])))
        row = np.minimum(known.searchsorted(cells), len(known) - 1)
        found: Floats = level_db[row]
        if (bare := known[row] != cells).any():
            found[bare] = self._at_centres(cells[bare].tolist())
        return found

    def _at_centres(self, cells: list[int]) -> list[float]:
        """These are remembered, since every reply asks again for the user's own cells."""
        kept = self._centre_db if len(self._centre_db) < _CENTRES_KEPT else {}
        if new := sorted({cell for cell in cells if cell not in kept}):
            centres = CellCentres.of(np.array(new))
            kept.update(zip(new, self.level_db(centres.lat, centres.lon).tolist(), strict=True))
        self._centre_db = kept
        return [kept[cell] for cell in cells]

    def by_cell(self, resolution: int) -> tuple[Ints, Ints, Floats]:
        """The cells that have stretches, each stretch's place among them, and their levels."""
        if resolution not in self._by_cell:
            stretches = self.stretches
            cell = cells_of(stretches.middle_lat, stretches.middle_lon, resolution)
            cells, row = np.unique(cell, return_inverse=True)
            weight = stretches.length_m + 1e-6
            level_db = sums(row, weight * self.stretch_db) / sums(row, weight)
            self._by_cell[resolution] = cells, row, level_db
        return self._by_cell[resolution]

    def energy(self, lat: Floats, lon: Floats) -> Floats:
        """What a second at each point adds to a visit's `street_energy`: 0 far from any way."""
        return np.take(_ENERGY, self._steps(lat, lon))

    def in_metres(self, lat: Floats, lon: Floats) -> Floats:
        """A row for each point: how far east and north it is, on a plane through the town."""
        origin_lat, origin_lon = self._origin
        east = _wrapped(lon - origin_lon) * np.cos(np.radians(origin_lat))
        return np.column_stack([east, lat - origin_lat]) * METRES_PER_DEGREE

    @property
    def stretch_db(self) -> Floats:
        """The level in the middle of each stretch."""
        if self._stretch_db is None:
            self._stretch_db = self.level_db(self.stretches.middle_lat, self.stretches.middle_lon)
        return self._stretch_db

    @cached_property
    def stretches(self) -> Stretches:
        ways = self.ways
        # All ways are laid end to end along one line, with a gap after each.
        step_m = np.hypot(*np.diff(self.in_metres(ways.lat, ways.lon), axis=0).T)
        step_m[ways.first[1:-1] - 1] = 1
        along_m = np.append(0, np.cumsum(step_m))
        begins_m, ends_m = along_m[ways.first[:-1]], along_m[ways.first[1:] - 1]
        count = np.maximum(1, np.ceil((ends_m - begins_m) / STRETCH_M)).astype(np.int64)
        way, number = counted(count)
        length_m = ((ends_m - begins_m) / count)[way]
        from_m = begins_m[way] + number * length_m
        to_m = np.where(number + 1 == count[way], ends_m[way], np.roll(from_m, -1))

        inner = np.searchsorted(along_m, from_m, "right")
        size = 2 + np.maximum(0, np.searchsorted(along_m, to_m) - inner)
        stretch, place = counted(size)
        at_m = along_m[inner[stretch] + place - 1 - (place + 1 == size[stretch])]
        first = np.append(0, np.cumsum(size))
        at_m[first[:-1]], at_m[first[1:] - 1] = from_m, to_m

        def points(metres: Floats) -> tuple[Floats, Floats]:
            lon = np.interp(metres, along_m, np.unwrap(ways.lon, period=360))
            return np.interp(metres, along_m, ways.lat), np.where(
                abs(lon) > 180, _wrapped(lon), lon
            )

        return Stretches(way, length_m, *points(from_m + length_m / 2), first, *points(at_m))

    def _steps(self, lat: Floats, lon: Floats) -> NDArray[np.uint8]:
        column, row = np.rint(self.in_metres(lat, lon).T / _PIXEL_M).astype(np.int64)
        across, up = column // _TILE, row // _TILE
        order, steps = order_of(across, up), np.zeros(len(lat), np.uint8)
        for a, b in zip(*runs(across[order], up[order]), strict=True):
            here = order[a:b]
            if (tile := self._tile(int(across[here[0]]), int(up[here[0]]))) is not None:
                steps[here] = tile[column[here] % _TILE, row[here] % _TILE]
        return steps

    @cached_property
    def _segments(self) -> tuple[Floats, Floats, Floats]:
        """The ends of every straight piece, in pixels, and its power for each metre."""
        ways = self.ways
        by_class = np.array([CLASS_DB.get(kind, -np.inf) for kind in ways.kind.tolist()])
        level_db = np.where(np.isnan(ways.level_db), by_class, ways.level_db)
        power = np.where(ways.tunnel, 0, to_energy(level_db))
        way, number = counted(np.diff(ways.first) - 1)
        points, start = self.in_metres(ways.lat, ways.lon) / _PIXEL_M, ways.first[way] + number
        return points[start], points[start + 1], power[way]

    @cached_property
    def _near_tiles(self) -> tuple[Ints, Ints]:
        """The first and last tile that each segment can be heard in, across and up."""
        begins, ends, _ = self._segments
        low, high = np.minimum(begins, ends) - _MARGIN, np.maximum(begins, ends) + _MARGIN
        return (low // _TILE).T.astype(np.int64, "C"), (high // _TILE).T.astype(np.int64, "C")

    def _worked_out(self, across: int, up: int) -> NDArray[np.uint8] | None:
        """One more than the steps above the background, or 0 where nothing is known."""
        from scipy import fft, ndimage

        low, high = self._near_tiles
        near = np.flatnonzero((low[0] <= across) & (across <= high[0]))
        near = near[(low[1, near] <= up) & (up <= high[1, near])]
        if not len(near):
            return None
        begins, ends, power = (each[near] for each in self._segments)
        length = np.hypot(*(ends - begins).T)
        count = np.maximum(1, np.ceil(2 * length)).astype(np.int64)
        segment, number = counted(count)
        share = ((number + 0.5) / count[segment])[:, None]
        at = begins[segment] + share * (ends - begins)[segment]
        pixel = np.rint(at).astype(np.int64) - (across * _TILE - _MARGIN, up * _TILE - _MARGIN)
        side = _TILE + 2 * _MARGIN
        inside = ((pixel >= 0) & (pixel < side)).all(axis=1)
        flat, strength = pixel[inside] @ (side, 1), (power * length * _PIXEL_M / count)[segment]
        sources = np.bincount(flat, strength[inside], side**2).reshape(side, side)
        has_way = np.bincount(flat, minlength=side**2).reshape(side, side) > 0

        core = np.s_[_MARGIN:-_MARGIN, _MARGIN:-_MARGIN]
        heard = fft.irfft2(fft.rfft2(sources) * _spreading())[core].clip(0)
        steps = 1 + np.rint(to_level(1 + heard / to_energy(BACKGROUND_DB)) / _STEP_DB)
        known = ndimage.maximum_filter(has_way, 2 * _KNOWN_M // _PIXEL_M + 1)[core]
        return np.asarray(steps.clip(max=255) * known, np.uint8)


@cache
def _spreading() -> NDArray[np.complex128]:
    """The spectrum of what one source gives round it, scaled so that a line gives its level."""
    from scipy import fft

    side = _TILE + 2 * _MARGIN
    away_m = fft.fftfreq(side, 1 / side) * _PIXEL_M
    distance_m = np.hypot(np.hypot(*np.meshgrid(away_m, away_m)), _NEAREST_M)
    gives = np.exp(-distance_m / _FADE_M) / distance_m**2 * (distance_m < _MARGIN * _PIXEL_M)
    return np.asarray(fft.rfft2(gives / (gives[0].sum() * _PIXEL_M)))


def _wrapped(lon: Floats) -> Floats:
    return np.asarray(lon - 360 * np.rint(lon / 360))
