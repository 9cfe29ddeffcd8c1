"""What everyone sees: a layer with the fresh slots over it, and each cell's JSON kept ready."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from provider.noisemap.corrections import Corrections
from provider.noisemap.layers import Layer, encode_cells
from provider.noisemap.places import Box, CellCentres, around
from provider.noisemap.tally import SECONDS, Sums, Tally
from provider.rules.arrays import Ints, sums
from provider.spend.fresh_visits import FreshVisits
from provider.store.maps import MapVisits

# Summing these again takes about a twentieth of a second.
_STAYS_AT_ONCE = 200_000


class MapView(NamedTuple):
    """What a box holds for one user: rows of the public places, and their own held cells."""

    inside: Ints
    public: Ints
    own: CellCentres
    held: MapVisits

    @property
    def is_empty(self) -> bool:
        return not (len(self.public) or len(self.own.cell))


class PublicCells:
    """`mapped` and `crowding` have an entry for each of `places`.

    `present` has the open slot's stays that are on show, and `crowding` their precision.
    """

    def __init__(
        self, layer: Layer, corrections: Corrections, fresh: Iterable[FreshVisits]
    ) -> None:
        self.layer = layer
        self.corrections = corrections
        self.fresh = {each.slot: each for each in fresh if each.slot >= layer.slot}
        self.places = CellCentres.of(np.empty(0, np.int64))
        self.mapped = np.empty(0, bool)
        self.crowding = np.empty(0)
        self.open_slot, self.present = layer.slot, Tally.empty().stays
        self.middle = (0.0, 0.0)
        self._encoded = np.empty(0, object)
        self._stale = np.empty(0, bool)
        self.change(layer.shown.cells)
        self._encoded[self.mapped], self._stale[:] = layer.encoded, False
        for each in self.fresh.values():
            self.change(each.shown.cells)

    def change(self, cells: Ints) -> None:
        """Note that these cells look different, or are new."""
        known = self.places.has(cells)
        known[known] = self.mapped[self.rows(cells[known])]
        near = around(cells[~known])
        near = near[~self.places.has(near)]
        at = self.rows(near)
        if len(near):
            self.places = self.places.inserted(at, CellCentres.of(near))
            self.mapped, self.crowding, self._encoded, self._stale = (
                np.insert(column, at, 0)
                for column in (self.mapped, self.crowding, self._encoded, self._stale)
            )
        rows = self.rows(cells)
        self.mapped[rows] = self._stale[rows] = True
        if not known.all():
            _, lat, lon = self.places.take(self.mapped)
            self.middle = float(np.median(lat)), float(np.median(lon))

    def fold(self, slot: int) -> None:
        """Take in the fresh visits that are queued, while `slot` is open."""
        for fresh in self.fresh.values():
            if fresh.is_behind:
                self.change(fresh.fold(self.corrections))
        self.open_slot = slot
        self.present = self.fresh[slot].present if slot in self.fresh else Tally.empty().stays
        precision = self.corrections.precision(self.present)
        self.crowding = sums(self.rows(self.present.cell), precision, len(self.mapped))

    def view(self, user_id: int, box: Box | None) -> MapView:
        held = self.held_for(user_id)
        inside = self.places.inside(box)
        own = CellCentres.of(np.unique(held.cell))
        own = own.take(own.inside(box))
        public = inside & self.mapped
        public[self.rows(own.cell[self.places.has(own.cell)])] = False
        return MapView(np.flatnonzero(inside), np.flatnonzero(public), own, held)

    def rows(self, cells: Ints) -> Ints:
        return np.searchsorted(self.places.cell, cells)

    def stale(self, rows: Ints) -> Ints:
        """Those that have changed since anyone last looked, or the first of them in a dense map.

        The others look as they did for a little longer.
        """
        stale, summed = rows[self._stale[rows]], self.layer.shown.stays.cell
        cells = self.places.cell[stale]
        stays = np.searchsorted(summed, cells, "right") - np.searchsorted(summed, cells)
        return np.sort(stale[(stays.cumsum() - stays < _STAYS_AT_ONCE) | (stays == 0)])

    def update(self, stale: Ints) -> None:
        tally = self.tally(self.places.cell[stale])
        self._encoded[stale] = np.array(encode_cells(tally, self.corrections), object)
        self._stale[stale] = False

    def encoded(self, rows: Ints) -> NDArray[Any]:
        return self._encoded[rows]

    def tally(self, cells: Ints, *more: Tally) -> Tally:
        shown = (self.layer.shown, *(each.shown for each in self.fresh.values()))
        return Tally.total([*(tally.at(cells) for tally in shown), *more])

    def held_for(self, user_id: int) -> MapVisits:
        """The user's visits that others cannot see yet."""
        held = (self.layer.held, *(each.waiting for each in self.fresh.values()))
        return MapVisits.join(
            visits.take(slice(*np.searchsorted(visits.user, (user_id, user_id + 1))))
            for visits in held
        )

    def busiest(self, limit: int) -> Ints:
        shown = (self.layer.shown, *(each.shown for each in self.fresh.values()))
        periods = Sums.join(tally.periods for tally in shown)
        seconds = sums(self.rows(periods.cell), periods.values[:, SECONDS], len(self.mapped))
        return np.argsort(-seconds, kind="stable")[: min(limit, int(self.mapped.sum()))]
