"""The visits of a slot that no layer covers yet: those on show, and those waiting for company.

A crowd's visits are released in steps, each of which k people have added to.
"""

import numpy as np

from provider.noisemap import privacy
from provider.noisemap.corrections import Corrections
from provider.noisemap.tally import Sums, Tally
from provider.rules.arrays import Flags, Ints, group_numbers, opens_run, sums
from provider.rules.visits import Visits
from provider.settings.sections import MapSettings
from provider.store.maps import MapVisits

_LEAST_QUEUE_ROWS = 20_000
_CHUNK_ROWS = 5000
# What the arrays of one `add` weigh, in rows, however short they are.
_ROWS_PER_ADD = 10


class FreshVisits:
    """`present` has the stays on show that were measured in the slot itself."""

    def __init__(self, slot: int, rules: MapSettings) -> None:
        self.slot = slot
        self._rules = rules
        self.shown = Tally.empty()
        self.was_seen = False
        self.present = self.shown.stays
        self.waiting = MapVisits.of()
        self._counted: Flags = np.empty(0, bool)
        self._added: list[Visits] = []
        self._read: list[tuple[MapVisits, Flags]] = []
        self._queued_rows = 0
        self._stored = MapVisits.of()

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

    def resume(self, stored: MapVisits, *, shared: bool) -> None:
        """Start from what the store has.

        It cannot say how much of a crowd was on show, so a crowd waits for its next step.
        """
        self.was_seen = True
        self._queue(stored, ~privacy.in_crowd(stored, self._rules))
        if shared:
            self._remember(stored)

    def catch_up(self, stored: MapVisits) -> None:
        """Take what the store has gained since it was last read. Its sums only ever grow."""
        old, rows = self._stored, len(stored.user)
        both = MapVisits.join([stored, old])
        visit, first = group_numbers(both.user, both.cell, both.start)
        covered_s, placed_s, seconds, energy, size = (
            sums(visit[rows:], column, len(first))[visit[:rows]]
            for column in (*old[4:8], old.histogram.astype(np.float64))
        )
        self._remember(stored)
        grown = self._stored.histogram > size
        new = stored._replace(
            covered_s=stored.covered_s - covered_s,
            placed_s=stored.placed_s - placed_s,
            seconds=stored.seconds - seconds,
            energy=stored.energy - energy,
        ).take(grown)
        ends = [whole[int(n) :] for whole, n in zip(new.histogram, size[grown], strict=True)]
        if ends:
            self._queue(new._replace(histogram=np.array(ends, object)), np.ones(len(ends), bool))

    def fold(self, corrections: Corrections) -> Ints:
        """Take in what is queued, and return the cells that now look different to others."""
        parts = [(self.waiting, self._counted), *self._read]
        if self._added:
            added = MapVisits.stored_in(self.slot, self._added)
            parts.append((added, np.ones(len(added.user), bool)))
        self._added, self._read, self._queued_rows = [], [], 0
        visits, counted = MapVisits.join(v for v, _ in parts), np.concatenate([c for _, c in parts])
        del parts
        inside = visits.start >= privacy.window_start(self.slot, self._rules)
        visits, counted = visits.take(inside), counted[inside]
        visits, counted = _merged(visits, counted)

        trusted = corrections.trust(visits.user) > 0
        free = privacy.in_crowd(visits, self._rules, counted & trusted)
        free |= (privacy.due(visits.start, self._rules) <= self.slot) | (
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

    def _queue(self, visits: MapVisits, counted: Flags) -> None:
        self._read.append((visits, counted))
        self._queued_rows += len(counted)

    def _remember(self, stored: MapVisits) -> None:
        """Of a histogram, which grows at its end, the length is enough."""
        self._stored = stored._replace(histogram=np.fromiter(map(len, stored.histogram), np.int64))


def _merged(visits: MapVisits, counted: Flags) -> tuple[MapVisits, Flags]:
    """A row for each visit, in order of user."""
    order = np.lexsort((visits.start, visits.cell, visits.user))
    visits = visits.take(order)
    starts = np.flatnonzero(opens_run(visits.user, visits.cell, visits.start))
    keys = (column[starts] for column in visits[:4])
    totals = (np.add.reduceat(column, starts) for column in visits[4:])
    return MapVisits._make([*keys, *totals]), np.logical_or.reduceat(counted[order], starts)
