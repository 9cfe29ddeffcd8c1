"""Reading visits for the map and for valuation, and the archive that outlives them."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, Select, Table, and_, func, null, select
from sqlalchemy.types import TypeEngine

from provider.rules.arrays import Ints, distinct
from provider.rules.map.visits import IMPORTED, KEY, MAPPED, Archived, Visits
from provider.rules.rewards.contribution import valued_together
from provider.settings.sections import Settings
from provider.store.devices import device_corrections
from provider.store.engine import bulk
from provider.store.engine.database import in_chunks
from provider.store.readings.excluded_visits import COUNTED, TOUCHED, as_mapped
from provider.store.readings.running_sums import of_users
from provider.store.schema import archive, blocks, slots, visits

_ROWS_PER_CHUNK = 5000
_OWN = (*KEY, "covered_s", "placed_s", "seconds", "energy", "on_map")
_VALUED = ("user", "cell", "start", "covered_s", "placed_s")
_c = visits.c


def _select(names: Iterable[str]) -> Select[Any]:
    """The columns of `Visits` that have these names."""
    stored = {**dict(_c.items()), "user": _c.user_id, "on_map": COUNTED}
    return select(*(stored[name] for name in names))


def _counted(names: Iterable[str]) -> Select[Any]:
    """Its rows are for `as_mapped`."""
    return _select([*names, "unmarked"]).where(COUNTED)


_TO_VALUE = _select(_VALUED)
_ALL_VISITS = _select(MAPPED)
_VISITS = _counted(MAPPED)
_ARCHIVED = select(*(archive.c[name] for name in Archived._fields))


class CellsVisited(NamedTuple):
    """The cells of a slot's visits, or of one user's, with their earlier visits from `since` on."""

    slot: int
    user: int | None
    since: int

    def history(self) -> ColumnElement[bool]:
        new = visits.alias()
        cells = select(new.c.cell).where(new.c.slot == self.slot)
        if self.user is not None:
            cells = cells.where(new.c.user_id == self.user)
        return and_(_c.cell.in_(cells), _c.start >= self.since, _c.slot < self.slot)


def latest_cells(connection: Connection, most: int) -> list[int]:
    """Those of the last visits stored, which is enough to tell where the trial takes place."""
    return list(connection.scalars(select(_c.cell).order_by(_c.slot.desc()).limit(most)))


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


def cells_have_more_than(connection: Connection, rows: int, cells: CellsVisited) -> bool:
    stored = select(_c.slot).where(cells.history())
    return connection.scalar(stored.offset(rows).limit(1)) is not None


def measured_cells(connection: Connection) -> list[int]:
    """Those on the whole trial's map. Every visit is read."""
    ruled_out = [
        user for user, its in device_corrections.unusual(connection).items() if its.is_ruled_out
    ]
    each = (
        select(visits.c.cell).where(COUNTED, visits.c.user_id.not_in(ruled_out)),
        select(archive.c.cell),
    )
    return list({cell for query in each for cell in connection.scalars(query.distinct())})


def whereabouts(connection: Connection) -> tuple[Ints, Ints, Ints]:
    """The user, cell and start of every visit that was not imported, on the map or not."""
    query = select(_c.user_id, _c.cell, _c.start).where(_c.slot > IMPORTED)
    rows = bulk.records(connection, query, "i8 i8 i8")
    return rows["f0"], rows["f1"], rows["f2"]


def visits_by_cell(
    connection: Connection,
    since: float | None,
    until: float | None,
    before_slot: int | None = None,
    cells: CellsVisited | None = None,
    names: Sequence[str] = MAPPED,
) -> Iterator[Visits]:
    """Chunks of the visits that start in a range, in order of cell. A cell may span chunks."""
    query = _within(_counted(names), visits, since, until).order_by(visits.c.cell)
    if cells is not None:
        query = query.where(cells.history())
    if before_slot is not None:
        # Adding 0 keeps the planner on the index of `start`.
        query = query.where(visits.c.slot + 0 < before_slot)
    return (as_mapped(rows, names) for rows in _chunks(connection, query))


def within(
    connection: Connection, since: float | None, until: float | None, names: Sequence[str]
) -> Visits:
    """These columns of the visits on the map that start in a range."""
    query = _within(_counted(names), visits, since, until)
    parts = (as_mapped(rows, names) for rows in _chunks(connection, query))
    return Visits.join([Visits.of([], names), *parts])


def visits_in(connection: Connection, slot: int) -> Visits:
    return visits_between(connection, slot, slot + 1)


def visits_between(connection: Connection, first_slot: int, end_slot: int) -> Visits:
    query = _VISITS.where(visits.c.slot >= first_slot, visits.c.slot < end_slot)
    return Visits.join(as_mapped(rows, MAPPED) for rows in _chunks(connection, query))


def own_visits_between(
    connection: Connection, first_slot: int, end_slot: int, users: range
) -> Visits:
    """With those set aside. The slots are named, so that each user's are found by their key."""
    between = select(slots.c.start).where(slots.c.start >= first_slot, slots.c.start < end_slot)
    query = _ALL_VISITS.where(
        visits.c.slot.in_(between), visits.c.user_id.between(int(users[0]), int(users[-1]))
    )
    return Visits.join(map(Visits.of, _chunks(connection, query)))


def visits_aside(connection: Connection, since: int, before_slot: int) -> Visits:
    """The whole of each that `visits_by_cell` leaves out, or gives a part of."""
    query = _ALL_VISITS.where(TOUCHED, _c.start >= since, _c.slot + 0 < before_slot)
    return Visits.join(map(Visits.of, _chunks(connection, query)))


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
        columns = zip(_ARCHIVED.selected_columns, zip(*rows, strict=True), strict=True)
        yield Archived(**{c.name: np.array(values, _dtype(c.type)) for c, values in columns})


def replace_archived(connection: Connection, start: int, new: Archived) -> None:
    connection.execute(archive.delete().where(archive.c.start == start))
    rows = zip(*(column.tolist() for column in new), strict=True)
    if len(new.cell):
        connection.execute(archive.insert(), [dict(zip(new._fields, r, strict=True)) for r in rows])


def _dtype(stored: TypeEngine[Any]) -> type:
    return object if stored.python_type is bytes else stored.python_type


def _within(query: Select[Any], table: Table, since: float | None, until: float | None) -> Any:
    if since is not None:
        query = query.where(table.c.start >= since)
    return query if until is None else query.where(table.c.start < until)


def _chunks(connection: Connection, query: Select[Any]) -> Iterator[Sequence[Sequence[Any]]]:
    with connection.execute(query.execution_options(yield_per=_ROWS_PER_CHUNK)) as result:
        yield from result.partitions(_ROWS_PER_CHUNK)


def of_user(connection: Connection, user_id: int, *, cut: bool = False) -> Visits:
    """Set aside or not, in order of slot, cell and start, which is the order of a user's priors.

    With `cut`, a visit that is partly marked has the sums of its other readings.
    """
    # Visits have no index of users. Blocks have, and they give the slots in which to look.
    slots = select(blocks.c.slot).where(blocks.c.user_id == user_id)
    query = _select(_OWN).where(_c.slot.in_(slots), _c.user_id == user_id)
    query = query.add_columns(_c.unmarked if cut else null()).order_by(_c.slot, _c.cell, _c.start)
    return as_mapped(connection.execute(query).all(), _OWN)


def stored_in(connection: Connection, slot: int, among: Sequence[int] | None = None) -> Visits:
    return _read(connection, of_users(_TO_VALUE.where(_c.slot == slot), among), earning=True)


def to_value(
    connection: Connection, slot: int, settings: Settings, fresh: Visits | None = None
) -> Visits:
    """The visits stored in a slot, and earlier ones that share a time and place with them.

    A map that remembers knows the earlier ones already. `fresh` is `stored_in` that slot, for a
    caller who has it. With such a map, it may be of some users only.
    """
    fresh = fresh or stored_in(connection, slot)
    if settings.contribution.memory_s:
        return fresh
    earlier = list(_credited_before(connection, slot, fresh, settings.clock.slot_s))
    return Visits.join([fresh, *earlier]) if earlier else fresh


def _credited_before(
    connection: Connection, slot: int, fresh: Visits, slot_s: int
) -> Iterator[Visits]:
    firsts, _ = valued_together(fresh.start, slot_s)
    for first in distinct(firsts)[0].tolist():
        starts = list(starts_in(connection, *valued_together(first, slot_s)))
        query = _TO_VALUE.where(_c.start.in_(starts), _c.slot.between(IMPORTED + 1, slot - 1))
        if connection.execute(query.limit(1)).first():
            for cells in in_chunks(np.unique(fresh.cell[firsts == first]).tolist()):
                yield _read(connection, query.where(_c.cell.in_(cells)), earning=False)


def starts_in(connection: Connection, first: int, end: int) -> Iterator[int]:
    """Of any visits in that time. With each named, the index can pass over the slots not wanted."""
    query = select(func.min(_c.start)).where(_c.start < end)
    while (start := connection.scalar(query.where(_c.start >= first))) is not None:
        yield start
        first = start + 1


def _read(connection: Connection, query: Select[Any], *, earning: bool) -> Visits:
    columns = dict(zip(_VALUED, bulk.joined_columns(connection, query), strict=True))
    return Visits(**columns, earning=np.full(len(columns["user"]), earning))
