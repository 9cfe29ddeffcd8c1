"""Reading what valuation needs of a slot's visits."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from sqlalchemy import Connection, Select, func, select

from provider.rules.arrays import Flags, Floats, Ints, distinct
from provider.rules.contribution import valued_together
from provider.settings.sections import Settings
from provider.store import joined_rows
from provider.store.database import in_chunks
from provider.store.schema import IMPORTED, visits
from provider.store.sums import of_users

_c = visits.c
_VALUED = select(_c.user_id, _c.cell, _c.start, _c.covered_s, _c.placed_s)


class StoredVisits(NamedTuple):
    """`earning` is false for those credited at an earlier close."""

    user: Ints
    cell: Ints
    start: Ints
    covered_s: Floats
    placed_s: Floats
    earning: Flags

    @classmethod
    def join(cls, parts: Iterable["StoredVisits"]) -> Self:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    def take(self, rows: Flags) -> Self:
        return type(self)._make(column[rows] for column in self)


def stored_in(
    connection: Connection, slot: int, among: Sequence[int] | None = None
) -> StoredVisits:
    return _read(connection, of_users(_VALUED.where(_c.slot == slot), among), earning=True)


def to_value(
    connection: Connection, slot: int, settings: Settings, fresh: StoredVisits | None = None
) -> StoredVisits:
    """The visits stored in a slot, and earlier ones that share a time and place with them.

    A map that remembers knows the earlier ones already. `fresh` is `stored_in` that slot, for a
    caller who has it. With such a map, it may be of some users only.
    """
    fresh = fresh or stored_in(connection, slot)
    if settings.contribution.memory_s:
        return fresh
    earlier = list(_credited_before(connection, slot, fresh, settings.clock.slot_s))
    return StoredVisits.join([fresh, *earlier]) if earlier else fresh


def _credited_before(
    connection: Connection, slot: int, fresh: StoredVisits, slot_s: int
) -> Iterator[StoredVisits]:
    firsts, _ = valued_together(fresh.start, slot_s)
    for first in distinct(firsts)[0].tolist():
        starts = list(starts_in(connection, *valued_together(first, slot_s)))
        query = _VALUED.where(_c.start.in_(starts), _c.slot.between(IMPORTED + 1, slot - 1))
        if connection.execute(query.limit(1)).first():
            for cells in in_chunks(np.unique(fresh.cell[firsts == first]).tolist()):
                yield _read(connection, query.where(_c.cell.in_(cells)), earning=False)


def starts_in(connection: Connection, first: int, end: int) -> Iterator[int]:
    """Of any visits in that time. With each named, the index can pass over the slots not wanted."""
    query = select(func.min(_c.start)).where(_c.start < end)
    while (start := connection.scalar(query.where(_c.start >= first))) is not None:
        yield start
        first = start + 1


def _read(connection: Connection, query: Select[Any], *, earning: bool) -> StoredVisits:
    columns = joined_rows.columns(connection, query)
    return StoredVisits._make([*columns, np.full(len(columns[0]), earning)])
