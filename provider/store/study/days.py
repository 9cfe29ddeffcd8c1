"""What each person did on each local day. Only `quarters` counts imported recordings.

A review adds the closed slots to `person_days`, and a reader adds the slots since.
"""

from collections.abc import Collection, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from sqlalchemy import (
    BigInteger,
    ColumnElement,
    Connection,
    Select,
    Subquery,
    case,
    cast,
    func,
    literal,
    select,
    union_all,
)

from provider.rules.arrays import Flags, Floats, Ints, group_numbers, sums
from provider.rules.local_days import day_of, days_of, start_of
from provider.rules.map.visits import IMPORTED, VISIT_S
from provider.settings.sections import Settings
from provider.store.engine import bulk
from provider.store.engine.database import Database, in_chunks
from provider.store.schema import (
    IS_ERASED,
    erasures,
    leases,
    person_days,
    rides,
    slots,
    trial,
    users,
    visits,
)

_SLOTS_AT_ONCE, _USERS_AT_ONCE = 24, 2000
_ROUNDING_S = 1e-6
_SOURCES = ((visits, "covered_s"), (rides, "covered_s"), (leases, "seconds"))


class UserDays(NamedTuple):
    """A row for each user and day with anything on it, in that order. See `rules.local_days`.

    A reading counts on the day on which it was made, and a second counts once. `measured_s` leaves
    out `in_vehicle_s`. `map_s` is the time leased, from any source.
    """

    user_id: Ints
    day: Ints
    measured_s: Floats
    in_vehicle_s: Floats
    map_s: Floats

    @classmethod
    def summed(cls, parts: Iterable["UserDays"]) -> Self:
        user_id, day, *seconds = map(np.concatenate, zip(*parts, strict=True))
        if not len(day):
            return cls._make([user_id, day, *seconds])
        row, sample = group_numbers(user_id, day)
        return cls._make([user_id[sample], day[sample], *(sums(row, each) for each in seconds)])

    def take(self, rows: Flags | slice) -> "UserDays":
        return UserDays._make(column[rows] for column in self)


def read(connection: Connection, time_zone: str, user_id: int | None = None) -> UserDays:
    """Everyone's, or one user's, up to this moment."""
    stored = _stored(connection, None if user_id is None else [user_id])
    return UserDays.summed([stored, uncounted(connection, time_zone, user_id)])


def of_each(connection: Connection, time_zone: str, user_ids: Sequence[int]) -> Iterator[UserDays]:
    """Each one's up to this moment, in the order given. Only some are held at a time."""
    later = uncounted(connection, time_zone)
    for some in in_chunks(user_ids, _USERS_AT_ONCE):
        theirs = later.take(np.isin(later.user_id, some))
        lived = UserDays.summed([_stored(connection, some), theirs])
        starts = np.searchsorted(lived.user_id, some).tolist()
        stops = np.searchsorted(lived.user_id, some, "right").tolist()
        yield from map(lived.take, map(slice, starts, stops))


def _stored(connection: Connection, user_ids: Sequence[int] | None) -> UserDays:
    query = select(*person_days.c[UserDays._fields])
    if user_ids is not None:
        query = query.where(person_days.c.user_id.in_(user_ids))
    rows = bulk.records(connection, query, "i8 i8 f8 f8 f8")
    return UserDays._make(rows[f"f{field}"] for field in range(len(UserDays._fields)))


def uncounted(
    connection: Connection, time_zone: str, user_id: int | None = None, before: int | None = None
) -> UserDays:
    """What no review has added to `person_days` yet, or the part stored `before` a slot."""
    since, parts = _counted_until(connection), []
    for column, (table, name) in enumerate(_SOURCES):
        quarter = (cast(table.c.start, BigInteger) // VISIT_S).label("quarter")
        query = select(table.c.user_id, quarter, func.sum(table.c[name]))
        query = query.where(table.c.slot >= since).group_by(table.c.user_id, quarter)
        if before is not None:
            query = query.where(table.c.slot < before)
        if user_id is not None:
            query = query.where(table.c.user_id == user_id)
        rows = bulk.records(connection, query, "i8 i8 f8")
        seconds = np.zeros((len(_SOURCES), len(rows)))
        seconds[column] = rows["f2"]
        parts.append(UserDays(rows["f0"], days_of(rows["f1"] * VISIT_S, time_zone), *seconds))
    return UserDays.summed(parts)


def quarters(connection: Connection, *, imported: bool = False) -> tuple[Ints, Ints, Floats]:
    """The user, start and seconds of each quarter of an hour with a visit, in that order.

    They are all that retention has left, or only the `imported` ones.
    """
    c = visits.c
    query = select(c.user_id, c.start, func.sum(c.covered_s)).group_by(c.user_id, c.start)
    query = query.where(c.slot <= IMPORTED) if imported else query
    rows = bulk.records(connection, query.order_by(c.user_id, c.start), "i8 i8 f8")
    return rows["f0"], rows["f1"], rows["f2"]


def within(span: range, time_zone: str, user_ids: Collection[int] | Select[int]) -> Subquery:
    """`user_id`, `day`, `measured_s` and `map_s` on these days, for the store itself to sum."""
    c, nothing = person_days.c, literal(0.0)
    # With the users named, each one's days are found by their key and no others are read.
    stored = select(c.user_id, c.day, c.measured_s, c.map_s).where(
        c.user_id.in_(user_ids), c.day.between(span[0], span[-1])
    )
    since = select(func.coalesce(trial.c.days_slot, 0)).scalar_subquery()
    later, parts = select(slots.c.start).where(slots.c.start >= since), [stored]
    for table, *seconds in (
        (visits, visits.c.covered_s, nothing),
        (leases, nothing, leases.c.seconds),
    ):
        day, is_within = day_in(span, time_zone, table.c.start + 0)
        part = select(table.c.user_id, day, *seconds).where(table.c.slot.in_(later), is_within)
        is_everyone = isinstance(user_ids, Select)
        parts.append(part if is_everyone else part.where(table.c.user_id.in_(user_ids)))
    rows = union_all(*parts).subquery().c
    summed = (func.sum(rows[name]).label(name) for name in ("measured_s", "map_s"))
    return select(rows.user_id, rows.day, *summed).group_by(rows.user_id, rows.day).subquery()


def day_in(
    span: range, time_zone: str, moment: ColumnElement[Any]
) -> tuple[ColumnElement[int], ColumnElement[bool]]:
    """In SQL, the local day of a moment, and whether it is one of these days."""
    starts = {day: int(start_of(day, time_zone)) for day in reversed(span)}
    day = case(*((moment >= start, day) for day, start in starts.items())).label("day")
    return day, (moment >= starts[span[0]]) & (moment < int(start_of(span.stop, time_zone)))


def count_closed_slots(database: Database, settings: Settings, _now: float) -> None:
    """A step of the review. It must come before retention, which deletes what it reads."""
    while True:
        with database.read() as connection:
            later = select(slots.c.start).where(slots.c.start >= _counted_until(connection))
            starts = connection.scalars(later.order_by(slots.c.start).limit(_SLOTS_AT_ONCE)).all()
            if len(starts) < 2:
                return
            found = uncounted(connection, settings.clock.time_zone, before=starts[-1])
        with database.write() as connection:
            # Their leases stay in the ledger, and must not bring their days back.
            gone = select(users.c.id).where(IS_ERASED).union(select(erasures.c.user_id))
            _add(connection, *found.take(~np.isin(found.user_id, list(connection.scalars(gone)))))
            connection.execute(trial.update().values(days_slot=starts[-1]))


def uncount(connection: Connection, time_zone: str, since: int, now: float) -> None:
    """Take the slots from `since` on out of `person_days`, and any day that has not come."""
    if (counted := _counted_until(connection)) > since:
        connection.execute(trial.update().values(days_slot=since))
        user_id, day, *seconds = uncounted(connection, time_zone, before=counted)
        _add(connection, user_id, day, *(-each for each in seconds))
    c = person_days.c
    blank = c.measured_s + c.in_vehicle_s + c.map_s < _ROUNDING_S
    connection.execute(person_days.delete().where(blank | (c.day > day_of(now, time_zone))))


def recount(connection: Connection, slot: int, change: UserDays) -> None:
    """Follow a change in what a slot holds, if that slot has been counted."""
    if 0 <= slot < _counted_until(connection):
        _add(connection, *UserDays.summed([change]))
        c = person_days.c
        blank = c.measured_s + c.in_vehicle_s + c.map_s < _ROUNDING_S
        connection.execute(
            person_days.delete().where(c.user_id.in_(set(change.user_id.tolist())), blank)
        )


def _add(connection: Connection, *columns: Ints | Floats) -> None:
    rows = zip(*(column.tolist() for column in columns), strict=True)
    bulk.merge(connection, person_days, UserDays._fields, rows, "add")


def _counted_until(connection: Connection) -> int:
    return connection.scalar(select(trial.c.days_slot)) or 0
