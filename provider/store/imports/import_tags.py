"""The indoor tags and gains that imports gave, kept by import so that each can be taken back.

An import may tag readings that another stored, and two may give the same tag.
"""

from collections.abc import Sequence

from sqlalchemy import ColumnElement, Connection, FromClause, Table, and_, exists, select

from provider.rules.arrays import Floats, Ints
from provider.store import schema
from provider.store.devices import gains
from provider.store.engine import bulk
from provider.store.engine.database import upsert
from provider.store.schema import import_asides, import_gains


def add_gains(
    connection: Connection, import_id: int, user_id: Ints, time: Floats, gain_db: Floats
) -> None:
    rows = ((*row, import_id) for row in gains.add(connection, user_id, time, gain_db))
    names = ("user_id", "start", "gain_db", "import_id")
    bulk.merge(connection, import_gains, names, rows, "replace")


def add_asides(connection: Connection, import_id: int, named: list[dict[str, int]]) -> None:
    """`named` is from `asides.rows_for`. What a person has set aside stays their own doing."""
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


def take_back(connection: Connection, import_id: int, user_ids: Sequence[int]) -> None:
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
