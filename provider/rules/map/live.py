"""What everyone sees now: a layer, with the visits that it does not cover yet laid over it.

Those fresh visits are on show or waiting for company. A crowd's are released in steps, each of
which k people have added to.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from provider.rules.arrays import Flags, Floats, Ints, group_numbers, opens_run, sums
from provider.rules.map import release
from provider.rules.map.corrections import Corrections
from provider.rules.map.layer import Layer, encode_cells
from provider.rules.map.places import Box, CellCentres, around
from provider.rules.map.tally import SECONDS, Sums, Tally
from provider.rules.map.visits import KEY, SUMMED, Visits
from provider.settings.sections import MapSettings

_LEAST_QUEUE_ROWS = 20_000
_CHUNK_ROWS = 5000
# What the arrays of one `add` weigh, in rows, however short they are.
_ROWS_PER_ADD = 10
# Summing these again takes about a twentieth of a second.
_STAYS_AT_ONCE = 200_000


class FreshVisits:
    """`present` has the stays on show that were measured in the slot itself."""

    def __init__(self, slot: int, rules: MapSettings) -> None:
        self.slot = slot
        self._rules = rules
        self.shown = Tally.empty()
        self.was_seen = False
        self.present = self.shown.stays
        self.waiting = Visits.empty()
        self._counted: Flags = np.empty(0, bool)
        self._added: list[Visits] = []
        self._read: list[tuple[Visits, Flags]] = []
        self._queued_rows = 0
        self._stored = Visits.empty()

    @property
    def is_behind(self) -> bool:
        return bool(self._added or self._read)

    @property
    def is_full(self) -> bool:
        return self._queued_rows > max(_LEAST_QUEUE_ROWS, len(self._counted))

    @property
    def size(self) -> int:
        return len(self._counted) + len(self.shown.stays.cell) + self._queued_rows

    def users(self) -> set[int]:
        columns = [self.waiting.user, self.shown.stays.key.astype(np.int64)]
        columns += [visits.user for visits in self._added]
        columns += [visits.user for visits, _ in self._read]
        return set(np.unique(np.concatenate(columns)).tolist())

    def add(self, visits: Visits) -> None:
        self._added.append(visits)
        self._queued_rows += len(visits.user) + _ROWS_PER_ADD

    def resume(self, stored: Visits, *, shared: bool) -> None:
        """Start from what the store has.

        It cannot say how much of a crowd was on show, so a crowd waits for its next step.
        """
        self.was_seen = True
        self._queue(stored, ~release.in_crowd(stored, self._rules))
        if shared:
            self._remember(stored)

    def catch_up(self, stored: Visits) -> None:
        """Take what the store has gained since it was last read. Its sums only ever grow."""
        old, rows = self._stored, len(stored.user)
        both = Visits.join([stored, old])
        visit, first = group_numbers(both.user, both.cell, both.start)

        def before(column: NDArray[Any]) -> Floats:
            return sums(visit[rows:], column, len(first))[visit[:rows]]

        size = before(old.histogram.astype(np.float64))
        self._remember(stored)
        grown = self._stored.histogram > size
        numbers = (name for name in SUMMED if name != "histogram")
        gained = {name: getattr(stored, name) - before(getattr(old, name)) for name in numbers}
        new = stored.replace(**gained).take(grown)
        ends = [whole[int(n) :] for whole, n in zip(new.histogram, size[grown], strict=True)]
        if ends:
            self._queue(new.replace(histogram=np.array(ends, object)), np.ones(len(ends), bool))

    def fold(self, corrections: Corrections) -> Ints:
        """Take in what is queued, and return the cells that now look different to others."""
        parts = [(self.waiting, self._counted), *self._read]
        if self._added:
            added = Visits.join(self._added).stored_in(self.slot)
            parts.append((added, np.ones(len(added.user), bool)))
        self._added, self._read, self._queued_rows = [], [], 0
        visits, counted = Visits.join(v for v, _ in parts), np.concatenate([c for _, c in parts])
        del parts
        inside = visits.start >= release.window_start(self.slot, self._rules)
        visits, counted = visits.take(inside), counted[inside]
        visits, counted = _merged(visits, counted)

        trusted = corrections.trust(visits.user) > 0
        free = release.in_crowd(visits, self._rules, counted & trusted)
        free |= (release.due(visits.start, self._rules) <= self.slot) | (
            self._rules.min_contributors == 1
        )
        self.waiting, self._counted = visits.take(~free), counted[~free]
        released = visits.take(free & trusted)
        if len(released.user):
            chunks = np.array_split(
                np.argsort(released.cell), len(released.cell) // _CHUNK_ROWS + 1
            )
            tallies = (Tally.total([corrections.tally(released.take(rows))]) for rows in chunks)
            self.shown = Tally.total([self.shown, *tallies])
            stays = corrections.stays(released).take(released.start >= self.slot)
            self.present = Sums.join([self.present, stays]).merged()
        return np.unique(released.cell)

    def _queue(self, visits: Visits, counted: Flags) -> None:
        self._read.append((visits, counted))
        self._queued_rows += len(counted)

    def _remember(self, stored: Visits) -> None:
        """Of a histogram, which grows at its end, the length is enough."""
        self._stored = stored.replace(histogram=np.fromiter(map(len, stored.histogram), np.int64))


def _merged(visits: Visits, counted: Flags) -> tuple[Visits, Flags]:
    """A row for each visit, in order of user."""
    order = np.lexsort((visits.start, visits.cell, visits.user))
    visits = visits.take(order)
    starts = np.flatnonzero(opens_run(visits.user, visits.cell, visits.start))
    keys = {name: getattr(visits, name)[starts] for name in KEY}
    totals = {name: np.add.reduceat(getattr(visits, name), starts) for name in SUMMED}
    return Visits(**keys, **totals), np.logical_or.reduceat(counted[order], starts)


class MapView(NamedTuple):
    """What a box holds for one user: rows of the public places, and their own held cells."""

    inside: Ints
    public: Ints
    own: CellCentres
    held: Visits

    @property
    def is_empty(self) -> bool:
        return not (len(self.public) or len(self.own.cell))


class PublicCells:
    """Each cell's JSON is kept ready. `mapped` and `crowding` have an entry for each of `places`.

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
        return self.places.cell.searchsorted(cells)

    def stale(self, rows: Ints) -> Ints:
        """Those that have changed since anyone last looked, or the first of them in a dense map.

        The others look as they did for a little longer.
        """
        stale, summed = rows[self._stale[rows]], self.layer.shown.stays.cell
        if not len(stale):
            return stale
        cells = self.places.cell[stale]
        stays = np.searchsorted(summed, cells, "right") - np.searchsorted(summed, cells)
        return np.sort(stale[(stays.cumsum() - stays < _STAYS_AT_ONCE) | (stays == 0)])

    def update(self, stale: Ints) -> None:
        tally = self.tally(self.places.cell[stale])
        self._encoded[stale] = np.array(
            encode_cells(tally, self.corrections, self.layer.town), object
        )
        self._stale[stale] = False

    def encoded(self, rows: Ints) -> list[bytes]:
        return cast("list[bytes]", self._encoded[rows].tolist())

    def tally(self, cells: Ints, *more: Tally) -> Tally:
        shown = (self.layer.shown, *(each.shown for each in self.fresh.values()))
        return Tally.total([*(tally.at(cells) for tally in shown), *more])

    def held_for(self, user_id: int) -> Visits:
        """The user's visits that others cannot see yet."""
        held = (self.layer.held, *(each.waiting for each in self.fresh.values()))
        return Visits.join(
            visits.take(slice(*visits.user.searchsorted((user_id, user_id + 1)).tolist()))
            for visits in held
        )

    def busiest(self, limit: int) -> Ints:
        shown = (self.layer.shown, *(each.shown for each in self.fresh.values()))
        periods = Sums.join(tally.periods for tally in shown)
        seconds = sums(self.rows(periods.cell), periods.values[:, SECONDS], len(self.mapped))
        return np.argsort(-seconds, kind="stable")[: min(limit, int(self.mapped.sum()))]
