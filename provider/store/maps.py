"""What the map reads and writes: visits, and the archive that outlives them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, Select, Table, func, select

from provider.rules.arrays import Floats, Ints
from provider.rules.visits import Visits
from provider.store.asides import COUNTED
from provider.store.schema import archive, asides, slots, visits
from provider.store.sums import as_columns

_ROWS_PER_CHUNK = 5000


class MapVisits(NamedTuple):
    """The part of `provider.rules.visits.Visits` that the map needs. `histogram` holds bytes."""

    slot: Ints
    user: Ints
    cell: Ints
    start: Ints
    covered_s: Floats
    placed_s: Floats
    seconds: Floats
    energy: Floats
    histogram: NDArray[np.object_]

    @classmethod
    def of(cls, rows: Sequence[Sequence[Any]] = ()) -> Self:
        return cls._make(as_columns(rows, "i8 i8 i8 i8 f8 f8 f8 f8 O"))

    @classmethod
    def stored_in(cls, slot: int, added: Sequence[Visits]) -> Self:
        columns = [
            np.concatenate([getattr(part, name) for part in added]) for name in cls._fields[1:-1]
        ]
        histograms = np.array([each for part in added for each in part.histogram], object)
        return cls._make([np.full(len(histograms), slot), *columns, histograms])

    @classmethod
    def join(cls, parts: Iterable["MapVisits"]) -> Self:
        return cls._make(map(np.concatenate, zip(*(list(parts) or [cls.of()]), strict=True)))

    def take(self, rows: NDArray[Any] | slice) -> Self:
        return type(self)._make(column[rows] for column in self)


class Archived(NamedTuple):
    """`energy` and `histogram` are corrected and weighed by trust; `seconds` are as measured."""

    start: Ints
    cell: Ints
    contributors: Ints
    seconds: Floats
    energy: Floats
    precision: Floats
    histogram: NDArray[np.object_]


_ALL_VISITS = select(
    *(visits.c["user_id" if name == "user" else name] for name in MapVisits._fields)
)
_VISITS = _ALL_VISITS.where(COUNTED)
_ARCHIVED = select(*(archive.c[name] for name in Archived._fields))


def is_empty(connection: Connection) -> bool:
    """Whether no cell is stored. The archive's cells outlast the readings behind them."""
    return all(connection.scalar(select(t.c.cell).limit(1)) is None for t in (visits, archive))


def has_more_than(connection: Connection, rows: int) -> bool:
    """Whether the visits or the archive have. No more than that many are read."""
    beyond = (select(table.c.cell).offset(rows).limit(1) for table in (visits, archive))
    return any(connection.scalar(query) is not None for query in beyond)


def slots_have_more_than(
    connection: Connection, rows: int, first_slot: int, last_slot: int
) -> bool:
    stored = select(visits.c.slot).where(visits.c.slot.between(first_slot, last_slot))
    return connection.scalar(stored.offset(rows).limit(1)) is not None


def measured_cells(connection: Connection) -> list[int]:
    """Those on the whole trial's map. Every visit is read."""
    each = select(visits.c.cell).where(COUNTED), select(archive.c.cell)
    return list({cell for query in each for cell in connection.scalars(query.distinct())})


def visits_by_cell(
    connection: Connection, since: float | None, until: float | None, before_slot: int | None = None
) -> Iterator[MapVisits]:
    """Chunks of the visits that start in a range, in order of cell. A cell may span chunks."""
    query = _within(_VISITS, visits, since, until).order_by(visits.c.cell)
    if before_slot is not None:
        # Adding 0 keeps the planner on the index of `start`.
        query = query.where(visits.c.slot + 0 < before_slot)
    return map(MapVisits.of, _chunks(connection, query))


def visits_in(connection: Connection, slot: int) -> MapVisits:
    return visits_between(connection, slot, slot + 1)


def visits_between(connection: Connection, first_slot: int, end_slot: int) -> MapVisits:
    query = _VISITS.where(visits.c.slot >= first_slot, visits.c.slot < end_slot)
    return MapVisits.join(map(MapVisits.of, _chunks(connection, query)))


def own_visits_between(
    connection: Connection, first_slot: int, end_slot: int, users: range
) -> MapVisits:
    """With those set aside. The slots are named, so that each user's are found by their key."""
    between = select(slots.c.start).where(slots.c.start >= first_slot, slots.c.start < end_slot)
    query = _ALL_VISITS.where(
        visits.c.slot.in_(between), visits.c.user_id.between(int(users[0]), int(users[-1]))
    )
    return MapVisits.join(map(MapVisits.of, _chunks(connection, query)))


def visits_aside(connection: Connection, since: int, before_slot: int) -> MapVisits:
    """Those that `visits_by_cell` leaves out."""
    c = visits.c
    query = _ALL_VISITS.where(c.user_id.in_(select(asides.c.user_id)), ~COUNTED)
    query = query.where(c.start >= since, c.slot + 0 < before_slot)
    return MapVisits.join(map(MapVisits.of, _chunks(connection, query)))


def visitors_in(connection: Connection, slot: int) -> list[int]:
    return list(
        connection.scalars(select(visits.c.user_id).where(visits.c.slot == slot).distinct())
    )


def first_start(connection: Connection, since: float) -> int | None:
    query = select(func.min(visits.c.start)).where(visits.c.start >= since)
    start: int | None = connection.scalar(query)
    return start


def archived_by_cell(
    connection: Connection, since: float | None, until: float | None
) -> Iterator[Archived]:
    query = _within(_ARCHIVED, archive, since, until).order_by(archive.c.cell)
    for rows in _chunks(connection, query):
        yield Archived._make(as_columns(rows, "i8 i8 i8 f8 f8 f8 O"))


def replace_archived(connection: Connection, start: int, new: Archived) -> None:
    connection.execute(archive.delete().where(archive.c.start == start))
    rows = zip(*(column.tolist() for column in new), strict=True)
    if len(new.cell):
        connection.execute(archive.insert(), [dict(zip(new._fields, r, strict=True)) for r in rows])


def _within(query: Select[Any], table: Table, since: float | None, until: float | None) -> Any:
    if since is not None:
        query = query.where(table.c.start >= since)
    return query if until is None else query.where(table.c.start < until)


def _chunks(connection: Connection, query: Select[Any]) -> Iterator[Sequence[Sequence[Any]]]:
    with connection.execute(query.execution_options(yield_per=_ROWS_PER_CHUNK)) as result:
        yield from result.partitions(_ROWS_PER_CHUNK)
