"""Sums by cell that can be added to each other, from which every figure of the map follows."""

from collections.abc import Iterable
from functools import cache
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from provider.rules.arrays import Ints, opens_run

# The columns of `Tally.periods`. A weight is seconds times trust.
SECONDS, WEIGHT, ENERGY, PINNED_WEIGHT = range(4)


class Sums(NamedTuple):
    """A row of values for each cell and key. Once merged, rows are distinct and in that order."""

    cell: Ints
    key: NDArray[np.int32]
    values: NDArray[Any]

    @classmethod
    def join(cls, parts: Iterable["Sums"]) -> Self:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def merged(self) -> Self:
        if not len(self.cell):
            return self
        # One key sorts far faster than two, and a stable sort gains from runs that are in order.
        rank = np.sort(self.cell[opens_run(self.cell)]).searchsorted(self.cell)
        keys = (rank << 32) + self.key
        order = keys.argsort(kind="stable")
        starts = opens_run(keys[order]).nonzero()[0]
        values = np.add.reduceat(self.values.take(order, axis=0), starts, dtype=np.float64)
        first = order[starts]
        return type(self)(self.cell[first], self.key[first], values.astype(self.values.dtype))

    def take(self, rows: NDArray[Any] | slice) -> Self:
        return type(self)(self.cell[rows], self.key[rows], self.values[rows])

    def at(self, cells: Ints) -> Self:
        """The rows of these cells, from merged sums."""
        if not len(self.cell):
            return self
        stops = self.cell.searchsorted(cells, "right")
        counts = stops - self.cell.searchsorted(cells)
        shifts = (stops - counts.cumsum()).repeat(counts)
        rows = shifts + np.arange(len(shifts))
        return type(self)(self.cell[rows], self.key[rows], self.values.take(rows, axis=0))


class Tally(NamedTuple):
    """Each table is `Sums`, so that two tallies are added by joining and merging them.

    `periods` is keyed by day, evening or night. `bars` is the histogram: a weight for each tenth
    of a dB. `stays` has each user's `covered_s`, and `placed_s` times trust. `nameless` has the
    contributors and precision of the archive, keyed by quarter of an hour. `heard` is what the
    estimate works from: seconds, energy and the streets' energy, keyed by user and period.
    """

    periods: Sums
    bars: Sums
    stays: Sums
    heard: Sums
    nameless: Sums

    @classmethod
    @cache
    def empty(cls) -> Self:
        shapes = ((4, "f8"), (1, "f4"), (2, "f4"), (3, "f4"), (2, "f8"))
        return cls._make(
            Sums(np.empty(0, np.int64), np.empty(0, np.int32), np.empty((0, width), kind))
            for width, kind in shapes
        )

    @classmethod
    def join(cls, parts: Iterable["Tally"]) -> Self:
        """Merged tallies of rising cells stay merged."""
        some = [part for part in parts if part is not cls.empty()]
        if len(some) == 1:
            return cls._make(some[0])
        return cls._make(map(Sums.join, zip(cls.empty(), *some, strict=True)))

    @classmethod
    def total(cls, parts: Iterable["Tally"]) -> Self:
        return cls._make(sums.merged() for sums in cls.join(parts))

    @property
    def cells(self) -> Ints:
        return self.periods.cell[opens_run(self.periods.cell)]

    def at(self, cells: Ints) -> Self:
        if not len((periods := self.periods.at(cells)).cell):
            return self.empty()
        return type(self)(periods, *(sums.at(cells) for sums in self[1:]))
