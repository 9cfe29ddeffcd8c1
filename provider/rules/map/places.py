"""Where cells lie: the public ones and their neighbours, and the box that a request asks for."""

from typing import NamedTuple, Self

import h3.api.basic_int as h3
import numpy as np

from provider.rules.arrays import Flags, Floats, Ints


class Box(NamedTuple):
    """`west` is the greater if it spans the antimeridian."""

    west: float
    south: float
    east: float
    north: float

    @property
    def width(self) -> float:
        return self.east - self.west + (360 if self.west > self.east else 0)

    @property
    def centre(self) -> tuple[float, float]:
        return (self.south + self.north) / 2, self.west + self.width / 2


class CellCentres(NamedTuple):
    """Cells in order, with their centres."""

    cell: Ints
    lat: Floats
    lon: Floats

    @classmethod
    def of(cls, cells: Ints) -> Self:
        centres = np.array([h3.cell_to_latlng(cell) for cell in cells.tolist()]).reshape(-1, 2)
        return cls(cells, centres[:, 0].copy(), centres[:, 1].copy())

    def take(self, rows: Ints | Flags) -> Self:
        return type(self)(self.cell[rows], self.lat[rows], self.lon[rows])

    def inserted(self, at: Ints, new: "CellCentres") -> Self:
        return type(self)(*(np.insert(old, at, more) for old, more in zip(self, new, strict=True)))

    def has(self, cells: Ints) -> Flags:
        return among(cells, self.cell)

    def inside(self, box: Box | None) -> Flags:
        if box is None:
            return np.ones(len(self.cell), bool)
        eastward = self.lon - box.west
        eastward[eastward < 0] += 360
        return (box.south <= self.lat) & (self.lat <= box.north) & (eastward <= box.width)

    def degrees_from(self, lat: float, lon: float) -> Floats:
        """Good enough to put the cells of a city in order of distance."""
        across = np.abs(self.lon - lon)
        across = np.minimum(across, np.abs(360 - across)) * np.cos(np.radians(lat))
        return np.asarray(np.sqrt((self.lat - lat) ** 2 + across**2))


def among(cells: Ints, ordered: Ints) -> Flags:
    """As `np.isin`, which is several times slower for the few cells of a reply."""
    if not len(ordered):
        return np.zeros(len(cells), bool)
    return np.asarray(ordered.take(ordered.searchsorted(cells), mode="clip") == cells)


def around(cells: Ints, rings: int = 1) -> Ints:
    near = [each for cell in cells.tolist() for each in h3.grid_disk(cell, rings)]
    return np.unique(np.array(near, np.int64))
