"""The running sums that ingest adds to: each user's visits and data usage in a slot."""

from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, Select, func, select

from provider.rules.arrays import Flags, Floats, Ints
from provider.rules.contribution import valued_together
from provider.rules.cost import Usage
from provider.rules.visits import Visits
from provider.settings.sections import Settings
from provider.store import bulk, joined_rows
from provider.store.database import in_chunks
from provider.store.schema import IMPORTED, usage, visits

# What valuation needs of each visit, as records with the fields f0 to f4.
VisitRows = NDArray[np.void]
_VALUED = select(*visits.c["user_id", "cell", "start", "covered_s", "placed_s"])


class StoredVisits(NamedTuple):
    user: Ints
    cell: Ints
    start: Ints
    covered_s: Floats
    placed_s: Floats
    earning: Flags


def add_visits(connection: Connection, slot: int, new: Visits) -> None:
    columns = (column if isinstance(column, list) else column.tolist() for column in new)
    rows = zip(repeat(slot), *columns)
    bulk.merge(connection, visits, ("slot", "user_id", *Visits._fields[1:]), rows, "add")


def add_usage(connection: Connection, slot: int, by_user: Mapping[int, Usage]) -> None:
    rows = ((slot, user, *vars(row).values()) for user, row in by_user.items())
    bulk.merge(connection, usage, ("slot", "user_id", *Usage.__dataclass_fields__), rows, "add")


def usage_in(
    connection: Connection, slot: int, among: Sequence[int] | None = None
) -> dict[int, Usage]:
    query = select(*usage.c["user_id", *Usage.__dataclass_fields__]).where(usage.c.slot == slot)
    return {user: Usage(*counts) for user, *counts in _for_users(connection, query, among).tolist()}


def readings_credited(connection: Connection, slot: int) -> dict[int, int]:
    query = select(visits.c.user_id, func.sum(visits.c.readings)).where(visits.c.slot == slot)
    return {user: int(n) for user, n in connection.execute(query.group_by(visits.c.user_id))}


def readings_in(connection: Connection, slot: int) -> int:
    return int(
        connection.scalar(select(func.sum(usage.c.readings)).where(usage.c.slot == slot)) or 0
    )


def first_slot_after(connection: Connection, slot: int) -> int | None:
    """The first later one to which readings are booked."""
    first: int | None = connection.scalar(select(func.min(usage.c.slot)).where(usage.c.slot > slot))
    return first


def has_visits(connection: Connection, slot: int, user_id: int) -> bool:
    mine = (visits.c.slot == slot) & (visits.c.user_id == user_id)
    return bool(connection.scalar(select(visits.c.readings).where(mine).limit(1)))


def sender_count(connection: Connection, slot: int) -> int:
    return connection.scalar(select(func.count()).where(usage.c.slot == slot)) or 0


def reading_counts(connection: Connection, slot: int, among: range | None = None) -> dict[int, int]:
    query = select(usage.c.user_id, usage.c.readings).where(usage.c.slot == slot)
    return dict(_for_users(connection, query, among).tolist())


def visits_in(connection: Connection, slot: int, among: Sequence[int] | None = None) -> VisitRows:
    return _for_users(connection, _VALUED.where(visits.c.slot == slot), among)


def _for_users(
    connection: Connection, query: Select[Any], among: Sequence[int] | None
) -> NDArray[np.void]:
    """A range is read in two thirds of the time of a list."""
    user = query.selected_columns.user_id
    if isinstance(among, range):
        query = query.where(user.between(among[0], among[-1]))
    elif among is not None:
        query = query.where(user.in_(among))
    return joined_rows.records(connection, query)


def visits_to_value(
    connection: Connection, slot: int, settings: Settings, fresh: VisitRows | None = None
) -> StoredVisits:
    """The visits stored in a slot, and earlier ones that share a time and place with them.

    A map that remembers knows the earlier ones already. `fresh` is `visits_in` that slot, for a
    caller who has it. With such a map, it may be of some users only.
    """
    c = visits.c
    parts = [fresh := visits_in(connection, slot) if fresh is None else fresh]
    firsts, ends = valued_together(fresh["f2"], settings.clock.slot_s)
    for row in () if settings.contribution.memory_s else np.unique(firsts, return_index=True)[1]:
        # Adding 0 keeps the planner on the index of `start`.
        credited = (c.slot + 0).between(IMPORTED + 1, slot - 1)
        earlier = _VALUED.where(c.start >= int(firsts[row]), c.start < int(ends[row]), credited)
        for cells in in_chunks(np.unique(fresh["f1"][firsts == firsts[row]]).tolist()):
            parts.append(joined_rows.records(connection, earlier.where(c.cell.in_(cells))))
    columns = [np.concatenate([part[f"f{field}"] for part in parts]) for field in range(5)]
    return StoredVisits._make([*columns, np.arange(len(columns[0])) < len(fresh)])


def as_columns(rows: Sequence[Sequence[Any]], kinds: str) -> list[Any]:
    """An array for each column of a result, of the numpy types listed in `kinds`."""
    columns = zip(*rows, strict=True) if rows else [()] * len(kinds.split())
    return [np.array(column, kind) for column, kind in zip(columns, kinds.split(), strict=True)]
