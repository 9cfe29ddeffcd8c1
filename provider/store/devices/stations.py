"""The sums of nodes' and imported devices' hours, and which stations are public.

Ingest knows nothing of them. Each row notes what its hour's blocks held when it was summed, so a
review finds the hours that have changed since, and a reader sums those for itself. A row with no
blocks behind it has outlived them: whatever deletes readings for another reason deletes it too.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, func, literal, select

from hubbub.errors import InputError
from hubbub.units import HOUR_S
from provider.rules.arrays import Ints
from provider.rules.devices.standing import Standing
from provider.rules.stations.figures import Figures, figures_of
from provider.rules.stations.hours import HOUR, LEAST_IMPORTED_S, StationHours, places_of, sum_hours
from provider.settings.sections import Settings
from provider.store import schema
from provider.store.devices import device_corrections
from provider.store.engine import bulk
from provider.store.engine.database import Database, in_chunks, upsert
from provider.store.people.crowd import IS_NODE
from provider.store.readings import blocks
from provider.store.schema import IS_ERASED, erasures, public_stations, station_hours, users

_HOURS_AT_ONCE, _ROWS_PER_WRITE = 48, 500
_b, _c = schema.blocks.c, station_hours.c
_MAY_BE_FIXED = (
    (IS_NODE | (users.c.salt.is_(None) & users.c.first_contact.is_(None)))
    & ~IS_ERASED
    & users.c.id.not_in(select(erasures.c.user_id))
)


class _Held(NamedTuple):
    """What a user's blocks of one hour hold."""

    user_id: int
    hour: int
    readings: int
    first_slot: int
    last_slot: int


class Station(NamedTuple):
    """`hours` are those that it spent at fixed places, and `place` numbers those places."""

    user_id: int
    name: str
    is_public: bool
    standing: Standing
    hours: StationHours
    place: Ints

    def figures(self, time_zone: str) -> Figures:
        """Of its latest place alone, since two windows have no usual day in common."""
        here = self.place == self.place[-1]
        return figures_of(self.hours.take(here), self.standing, time_zone, has_moved=not here.all())


def every(
    connection: Connection, *which: ColumnElement[bool], histograms: bool = True
) -> Iterator[Station]:
    """In order of name and up to this moment. The `histograms` are most of what is read."""
    changed = _changed(connection, *which)
    lasting = select(_c.user_id).where(_c.user_id == users.c.id).group_by(_c.user_id)
    lasting = lasting.having(func.sum(_c.still_s) >= LEAST_IMPORTED_S)
    is_public = users.c.id.in_(select(public_stations.c.user_id))
    query = select(users.c.id, users.c.name, IS_NODE, lasting.exists(), is_public)
    found = connection.execute(query.where(_MAY_BE_FIXED, *which).order_by(users.c.name)).all()
    for user_id, name, is_node, has_lasted, marked in found:
        if is_node or has_lasted or user_id in changed:
            hours = _hours(connection, user_id, changed.get(user_id, []), histograms=histograms)
            place = places_of(hours, is_node=is_node)
            if (fixed := place >= 0).any():
                yield Station(
                    user_id=user_id,
                    name=name,
                    is_public=bool(marked),
                    standing=device_corrections.of(connection, user_id),
                    hours=hours.take(fixed),
                    place=place[fixed],
                )


def of(connection: Connection, user_id: int) -> Station | None:
    return next(every(connection, users.c.id == user_id), None)


def named(connection: Connection, name: str) -> Station:
    if station := next(every(connection, users.c.name == name), None):
        return station
    raise InputError(
        f"{name!r} is no station, which is a node or an imported device that has measured at a "
        "fixed place; `hubbub stations` lists them"
    )


def set_public(connection: Connection, name: str, *, is_public: bool) -> None:
    """A mark can be taken back even from a device that is no longer a station."""
    theirs = public_stations.c.user_id.in_(select(users.c.id).where(users.c.name == name))
    if is_public:
        row = {"user_id": named(connection, name).user_id}
        connection.execute(upsert(connection, public_stations).on_conflict_do_nothing(), row)
    elif not connection.execute(public_stations.delete().where(theirs)).rowcount:
        named(connection, name)


def sum_changed(database: Database, _settings: Settings, _now: float) -> None:
    """A step of the review. It must come before retention, which deletes what it reads."""
    with database.read() as connection:
        changed = [each for its in _changed(connection).values() for each in its]
    names = (*_Held._fields, "still_s", "expired", "sums", "histogram")
    for some in in_chunks(changed, _ROWS_PER_WRITE):
        by_user, rows = _by_user(some), []
        with database.read() as connection:
            for user_id, held in by_user.items():
                hours = StationHours.join(_summed(connection, user_id, held))
                still_s = hours.sums["seconds"].sum(axis=1) * ~np.isnan(hours.sums["lat"])
                rows += [
                    (*its, float(seconds), False, sums.tobytes(), histogram)
                    for its, seconds, sums, histogram in zip(held, still_s, *hours[1:], strict=True)
                ]
        with database.write_in_turn() as connection:
            bulk.merge(connection, station_hours, names, rows, "replace")


def expire(database: Database, before: float) -> None:
    """Of the hours before this time, keep only those that a station spent at its place."""
    due = (_c.hour < int(before // HOUR_S)) & ~_c.expired
    with database.read() as connection:
        owners = connection.scalars(select(_c.user_id).where(due).distinct()).all()
    for user_id in owners:
        with database.read() as connection:
            theirs = due & (_c.user_id == user_id)
            station = of(connection, user_id)
            hours = connection.scalars(select(_c.hour).where(theirs))
            gone = sorted(set(hours).difference(station.hours.hour.tolist() if station else ()))
        with database.write_in_turn() as connection:
            for some in in_chunks(gone):
                connection.execute(station_hours.delete().where(theirs, _c.hour.in_(some)))
            connection.execute(station_hours.update().where(theirs).values(expired=True))


def _changed(connection: Connection, *which: ColumnElement[bool]) -> dict[int, list[_Held]]:
    """If retention is lengthened, a few late readings must not replace an expired hour's sums."""
    devices = select(users.c.id).where(_MAY_BE_FIXED, *which)
    columns = (func.sum(_b.readings), func.min(_b.slot), func.max(_b.slot))
    labelled = (each.label(name) for each, name in zip(columns, _Held._fields[2:], strict=True))
    grouped = select(_b.user_id, _b.hour, *labelled)
    held = grouped.where(_b.user_id.in_(devices)).group_by(_b.user_id, _b.hour).subquery()
    h = held.c
    differs = (
        (h.readings != _c.readings)
        | (h.first_slot != _c.first_slot)
        | (h.last_slot != _c.last_slot)
    )
    query = (
        select(held)
        .outerjoin(station_hours, (_c.user_id == h.user_id) & (_c.hour == h.hour))
        .where(_c.hour.is_(None) | (differs & ~_c.expired) | (h.readings > _c.readings))
        .order_by(h.user_id, h.hour)
    )
    return _by_user([_Held._make(map(int, row)) for row in connection.execute(query)])


def _by_user(held: Sequence[_Held]) -> dict[int, list[_Held]]:
    by_user = defaultdict(list)
    for each in held:
        by_user[each.user_id].append(each)
    return dict(by_user)


def _summed(connection: Connection, user_id: int, held: Sequence[_Held]) -> Iterator[StationHours]:
    for some in in_chunks(held, _HOURS_AT_ONCE):
        yield sum_hours(blocks.in_hours(connection, user_id, [each.hour for each in some]))


def _hours(
    connection: Connection, user_id: int, changed: Sequence[_Held], *, histograms: bool
) -> StationHours:
    histogram = _c.histogram if histograms else literal(b"")
    query = select(_c.hour, _c.sums, histogram).where(_c.user_id == user_id)
    rows = connection.execute(query).all()
    stored = StationHours(
        hour=np.array([row[0] for row in rows], np.int64),
        sums=np.frombuffer(b"".join(row[1] for row in rows), HOUR),
        histogram=np.array([row[2] for row in rows], object),
    )
    sound = stored.take(~np.isin(stored.hour, [each.hour for each in changed]))
    return StationHours.join([sound, *_summed(connection, user_id, changed)])
