"""The list of imports. Each stores its readings under a slot of its own, so it can be taken out.

Its indoor tags and gains are kept by import too. An import may tag readings that another stored,
and two may give the same tag.
"""

from collections.abc import Collection, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, FromClause, Table, and_, exists, func, select

from provider.rules.arrays import Floats, Ints
from provider.rules.map.visits import IMPORTED
from provider.store import schema
from provider.store.devices import gains
from provider.store.engine import bulk
from provider.store.engine.database import in_chunks, upsert
from provider.store.readings.blocks import HOUR_MS, unpack
from provider.store.schema import blocks, import_asides, import_gains, import_parts, imports, users

_PART = import_parts.c


class Import(NamedTuple):
    """Of the `readings` that it stored, `kept` are still there."""

    id: int
    made_at: float
    readings: int
    undone: bool
    kept: int
    files: list[str]
    users: list[str]


class Part(NamedTuple):
    user_id: int
    repeats: int
    last_ms: int
    made_user: bool


def slot_of(import_id: int) -> int:
    return IMPORTED - import_id


def next_id(connection: Connection) -> int:
    return (connection.scalar(select(func.max(imports.c.id))) or 0) + 1


def begin(connection: Connection, import_id: int, now: float) -> None:
    connection.execute(imports.insert().values(id=import_id, made_at=now, readings=0, undone=False))


def count_in(connection: Connection, import_id: int, readings: int) -> bool:
    """False if the import has been undone."""
    c = imports.c
    row = imports.update().where(c.id == import_id, ~c.undone)
    return bool(connection.execute(row.values(readings=c.readings + readings)).rowcount)


def add_parts(
    connection: Connection, import_id: int, file_number: int, file: str, parts: Sequence[Part]
) -> None:
    """A device's rows come in order of time, so its latest part has its last."""
    made = made_by_imports(connection, [part.user_id for part in parts])
    shared = {"import_id": import_id, "file_number": file_number, "file": file}
    rows = [
        part._asdict() | shared | {"made_user": part.made_user or part.user_id in made}
        for part in parts
    ]
    insert = upsert(connection, import_parts)
    new = insert.excluded
    changes = {"repeats": _PART.repeats + new.repeats, "last_ms": new.last_ms}
    key = list(import_parts.primary_key)
    connection.execute(insert.on_conflict_do_update(index_elements=key, set_=changes), rows)


def made_by_imports(connection: Connection, user_ids: Collection[int]) -> set[int]:
    query = select(_PART.user_id).where(_PART.user_id.in_(user_ids), _PART.made_user)
    return set(connection.scalars(query))


def listed(connection: Connection, only: int | None = None) -> list[Import]:
    query = select(imports).order_by(imports.c.id)
    rows = connection.execute(query if only is None else query.where(imports.c.id == only)).all()
    files, names = (_by_import(connection, each) for each in (_PART.file, users.c.name))
    return [
        Import(
            **row._asdict(),
            kept=readings_in(connection, slot_of(row.id)),
            files=files.get(row.id, []),
            users=names.get(row.id, []),
        )
        for row in rows
    ]


def readings_in(connection: Connection, slot: int) -> int:
    query = select(func.sum(blocks.c.readings)).where(blocks.c.slot == slot)
    return int(connection.scalar(query) or 0)


def holders(connection: Connection, user_id: int, time_ms: Ints) -> set[int]:
    """The slots under which a user's readings of these times are stored."""
    c = blocks.c
    query = select(c.slot, c.hour, c.data).where(c.user_id == user_id)
    return {
        slot
        for hours in in_chunks(np.unique(time_ms // HOUR_MS).tolist())
        for slot, hour, data in connection.execute(query.where(c.hour.in_(hours))).all()
        if np.isin(unpack([hour], [data]).time_ms, time_ms).any()
    }


def later_with_repeats(connection: Connection, import_id: int) -> list[int]:
    """The later imports that passed over rows of this one's devices, as already stored."""
    its = select(blocks.c.user_id).where(blocks.c.slot == slot_of(import_id))
    query = select(_PART.import_id).where(_PART.import_id > import_id, _PART.repeats > 0)
    return sorted(connection.scalars(query.where(_PART.user_id.in_(its)).distinct()))


def records_of(connection: Connection, user_id: int) -> list[dict[str, Any]]:
    """For a person's own data. A file that held others too may be named after them."""
    other = import_parts.alias()
    is_shared = exists().where(_in_one_file(other), other.c.user_id != user_id)
    query = select(imports.c.id, imports.c.made_at, _PART.file, is_shared)
    query = query.where(imports.c.id == _PART.import_id, _PART.user_id == user_id)
    return [
        {"id": number, "made_at": made_at, "file": None if shared else file or None}
        for number, made_at, file, shared in connection.execute(query.order_by(imports.c.id))
    ]


def forget_files_of(connection: Connection, user_id: int) -> None:
    """A file may be named after any of those in it, so its name goes for them all."""
    theirs = import_parts.alias()
    held_them = exists().where(_in_one_file(theirs), theirs.c.user_id == user_id)
    connection.execute(import_parts.update().where(held_them).values(file=""))


def _in_one_file(other: FromClause) -> ColumnElement[bool]:
    return (_PART.import_id == other.c.import_id) & (_PART.file_number == other.c.file_number)


def _by_import(connection: Connection, column: ColumnElement[str]) -> dict[int, list[str]]:
    query = select(_PART.import_id, column).where(users.c.id == _PART.user_id, column != "")
    pairs: Iterable[Any] = connection.execute(query.distinct())
    found: dict[int, list[str]] = {}
    for import_id, text in sorted(map(tuple, pairs)):
        found.setdefault(import_id, []).append(text)
    return found


def add_gains(
    connection: Connection, import_id: int, user_id: Ints, time: Floats, gain_db: Floats
) -> None:
    rows = ((*row, import_id) for row in gains.add(connection, user_id, time, gain_db))
    names = ("user_id", "start", "gain_db", "import_id")
    bulk.merge(connection, import_gains, names, rows, "replace")


def add_asides(connection: Connection, import_id: int, named: list[dict[str, int]]) -> None:
    """`named` is from `excluded_visits.rows_for`. What a person set aside stays their own doing."""
    if not named:
        return
    c, starts = schema.asides.c, [row["start"] for row in named]
    query = select(c.user_id, c.start, c.cell).where(
        c.user_id.in_({row["user_id"] for row in named}),
        c.start.between(min(starts), max(starts)),
        ~exists().where(_same(import_asides, schema.asides)),
    )
    own = set(map(tuple, connection.execute(query)))
    new = [row for row in named if (row["user_id"], row["start"], row["cell"]) not in own]
    if new:
        connection.execute(upsert(connection, schema.asides).on_conflict_do_nothing(), new)
        claims = [row | {"import_id": import_id} for row in new]
        connection.execute(upsert(connection, import_asides).on_conflict_do_nothing(), claims)


def take_back_tags(connection: Connection, import_id: int, user_ids: Sequence[int]) -> None:
    """What another import gave too stays, and of several gains the latest import's."""
    for given, table in ((import_asides, schema.asides), (import_gains, schema.gains)):
        its = given.c.user_id.in_(user_ids) & (given.c.import_id == import_id)
        other, later = given.alias(), given.alias()
        left = select(*(other.c[name] for name in table.columns.keys())).where(  # noqa: SIM118
            other.c.user_id.in_(user_ids),
            other.c.import_id != import_id,
            exists().where(_same(given, other, table), given.c.import_id == import_id),
            ~exists().where(
                _same(later, other, table),
                later.c.import_id > other.c.import_id,
                later.c.import_id != import_id,
            ),
        )
        restored = list(map(tuple, connection.execute(left)))
        tagged = exists().where(_same(given, table), given.c.import_id == import_id)
        connection.execute(table.delete().where(table.c.user_id.in_(user_ids), tagged))
        connection.execute(given.delete().where(its))
        bulk.insert(connection, table, table.columns.keys(), restored)


def _same(one: FromClause, other: FromClause, keyed: Table | None = None) -> ColumnElement[bool]:
    """Rows that agree in the key of `keyed`, which by default is `other`."""
    key = (other if keyed is None else keyed).primary_key
    return and_(*(one.c[column.name] == other.c[column.name] for column in key))
