"""The running sums that ingest adds to: each user's visits and data usage in a slot."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection, LargeBinary, Table, cast, func, select

from provider.rules.arrays import Flags, Floats, Ints
from provider.rules.cost import Usage
from provider.rules.visits import Visits
from provider.store.database import in_chunks, upsert
from provider.store.schema import IMPORTED, usage, visits


class StoredVisits(NamedTuple):
    user: Ints
    cell: Ints
    start: Ints
    covered_s: Floats
    placed_s: Floats
    earning: Flags


def add_visits(connection: Connection, slot: int, new: Visits) -> None:
    names = ("user_id", *Visits._fields[1:])
    columns = (column if isinstance(column, list) else column.tolist() for column in new)
    rows = [dict(zip(names, row, strict=True), slot=slot) for row in zip(*columns, strict=True)]
    _add(connection, visits, rows)


def add_usage(connection: Connection, slot: int, by_user: Mapping[int, Usage]) -> None:
    rows = [{"slot": slot, "user_id": user, **vars(row)} for user, row in by_user.items()]
    _add(connection, usage, rows)


def usage_in(connection: Connection, slot: int) -> dict[int, Usage]:
    columns = (usage.c[name] for name in ("user_id", *Usage.__dataclass_fields__))
    rows = connection.execute(select(*columns).where(usage.c.slot == slot)).all()
    return {user: Usage(*counts) for user, *counts in rows}


def readings_credited(connection: Connection, slot: int) -> dict[int, int]:
    query = select(visits.c.user_id, func.sum(visits.c.readings)).where(visits.c.slot == slot)
    return {user: int(n) for user, n in connection.execute(query.group_by(visits.c.user_id))}


def has_readings(connection: Connection, slot: int, user_id: int) -> bool:
    mine = (usage.c.slot == slot) & (usage.c.user_id == user_id)
    return bool(connection.scalar(select(usage.c.readings).where(mine)))


def visits_to_value(connection: Connection, slot: int, slot_s: int) -> StoredVisits:
    """The visits stored in a slot, and earlier ones that share a time and place with them."""
    c = visits.c
    query = select(c.user_id, c.cell, c.start, c.covered_s, c.placed_s, c.slot == slot)
    rows = list(connection.execute(query.where(c.slot == slot)).all())
    cells_by_period: dict[int, set[int]] = {}
    for _, cell, start, *_ in rows:
        cells_by_period.setdefault(start // slot_s * slot_s, set()).add(cell)
    for period, cells in cells_by_period.items():
        # Adding 0 keeps the planner on the index of `start`.
        credited = (c.slot + 0).between(IMPORTED + 1, slot - 1)
        earlier = query.where(c.start >= period, c.start < period + slot_s, credited)
        for chunk in in_chunks(list(cells)):
            rows += connection.execute(earlier.where(c.cell.in_(chunk))).all()
    return StoredVisits._make(as_columns(rows, "i8 i8 i8 f8 f8 ?"))


def cell_totals(connection: Connection, since: float) -> tuple[Ints, Floats, Floats]:
    """Each cell with its energy and its seconds."""
    c = visits.c
    query = select(c.cell, func.sum(c.energy), func.sum(c.seconds)).where(c.start >= since)
    cell, energy, seconds = as_columns(connection.execute(query.group_by(c.cell)).all(), "i8 f8 f8")
    return cell, energy, seconds


def as_columns(rows: Sequence[Sequence[Any]], kinds: str) -> list[Any]:
    """An array for each column of a result, of the numpy types listed in `kinds`."""
    columns = zip(*rows, strict=True) if rows else [()] * len(kinds.split())
    return [np.array(column, kind) for column, kind in zip(columns, kinds.split(), strict=True)]


def _add(connection: Connection, table: Table, rows: list[dict[str, Any]]) -> None:
    """Insert the rows, or where the key exists add the numbers and join the bytes."""
    insert = upsert(connection, table)
    added = {
        column.name: cast(column.op("||")(insert.excluded[column.name]), LargeBinary)
        if isinstance(column.type, LargeBinary)
        else column + insert.excluded[column.name]
        for column in table.c
        if not column.primary_key
    }
    if rows:
        connection.execute(insert.on_conflict_do_update(list(table.primary_key), set_=added), rows)
