"""The tags and ratings of walks.

They are kept by time and hold no place. Their cells follow from the readings whenever they are
asked for, so a mark, a deletion or a late reading needs nothing more.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, func, select

from provider.rules.arrays import Flags
from provider.rules.cells import cells_of
from provider.rules.map.heard import HeardMap, TaggedWalk, heard_map
from provider.rules.readings.tracks import Track
from provider.settings.sections import Settings
from provider.store.devices import device_corrections
from provider.store.engine import bulk
from provider.store.readings import blocks, excluded_visits, rides
from provider.store.schema import heard

# The owner of an imported track whose device gave no usable reading, and so is no user.
NOBODY = 0
# The import of what a person said themselves.
OWN = 0

_c = heard.c


class Walked(NamedTuple):
    """`on_map` is false for readings that are set aside or were made in a vehicle."""

    walk: TaggedWalk
    track: Track
    on_map: Flags


def add(connection: Connection, import_id: int, walks: Iterable[TaggedWalk]) -> None:
    rows = {walk[:3]: (*walk[:3], import_id, " ".join(walk.tags), walk[4]) for walk in walks}
    bulk.merge(connection, heard, heard.columns.keys(), rows.values(), "replace")


def put_own(connection: Connection, walk: TaggedWalk) -> None:
    """It takes the place of all that was said of those times. If it says nothing, nothing stays."""
    met = (_c.start_ms < walk.end_ms) & (_c.end_ms > walk.start_ms)
    connection.execute(heard.delete().where(_c.user_id == walk.user_id, met))
    if walk.tags or walk.pleasantness is not None:
        add(connection, OWN, [walk])


def count(connection: Connection, user_id: int) -> int:
    return connection.scalar(select(func.count()).where(_c.user_id == user_id)) or 0


def of(connection: Connection, user_id: int) -> list[TaggedWalk]:
    return _read(connection, _c.user_id == user_id)


def everyones(
    connection: Connection, since: float | None = None, until: float | None = None
) -> list[TaggedWalk]:
    """Those that ended after `since`, and by `until`."""
    period = [_c.end_ms > round((since or 0) * 1000)]
    if until is not None:
        period.append(_c.end_ms <= round(until * 1000))
    found = _read(connection, *period)
    # A track that was nobody's may have been imported again once its device was a user.
    owned = {walk[1:3] for walk in found if walk.user_id != NOBODY}
    return [walk for walk in found if walk.user_id != NOBODY or walk[1:3] not in owned]


def with_readings(connection: Connection, walks: Iterable[TaggedWalk]) -> Iterator[Walked]:
    """`walks` are in order of user."""
    for user_id, theirs in groupby(walks, attrgetter("user_id")):
        off_map = excluded_visits.off_map(connection, user_id)
        ridden_ms = rides.times_of(connection, user_id)
        for walk in theirs:
            track = _track_of(connection, walk)
            yield Walked(walk, track, ~off_map(track) & ~np.isin(track.time_ms, ridden_ms))


def summary(
    connection: Connection,
    settings: Settings,
    least_people: int,
    *,
    since: float | None = None,
    until: float | None = None,
) -> HeardMap:
    """From readings that are on the map."""
    walks = [walk for walk in everyones(connection, since, until) if walk.tells_of_the_street]
    owners = {walk.user_id for walk in walks} - {NOBODY}
    trusted = {user for user in owners if device_corrections.of(connection, user).trust > 0}

    def cells_along(track: Track) -> set[int]:
        return set(cells_of(track.lat, track.lon, settings.map.resolution).tolist())

    walked = with_readings(connection, (walk for walk in walks if walk.user_id in trusted))
    placed = ((walk, cells_along(track.take(on_map))) for walk, track, on_map in walked)
    return heard_map(placed, least_people)


def hand_over(connection: Connection, import_id: int, user_id: int, walk: TaggedWalk) -> None:
    """A track that was nobody's, once its device has become a user."""
    connection.execute(heard.delete().where(_is(walk), _c.import_id == import_id))
    add(connection, import_id, [walk._replace(user_id=user_id)])


def take_back(connection: Connection, import_id: int) -> None:
    connection.execute(heard.delete().where(_c.import_id == import_id))


def owners_among(connection: Connection, user_ids: Sequence[int]) -> set[int]:
    return set(connection.scalars(select(_c.user_id).where(_c.user_id.in_(user_ids))))


def without_readings(connection: Connection, walks: Iterable[TaggedWalk]) -> set[TaggedWalk]:
    return {walk for walk in walks if not len(_track_of(connection, walk).time_ms)}


def drop(connection: Connection, walks: Iterable[TaggedWalk]) -> None:
    for walk in walks:
        connection.execute(heard.delete().where(_is(walk)))


def move(connection: Connection, user_id: int, start_ms: int, end_ms: int, by_ms: int) -> None:
    """The walks that began between these times."""
    theirs = _c.user_id == user_id, _c.start_ms >= start_ms, _c.start_ms < end_ms
    rows = connection.execute(select(heard).where(*theirs)).all()
    connection.execute(heard.delete().where(*theirs))
    moved = [(user, start + by_ms, end + by_ms, *rest) for user, start, end, *rest in rows]
    bulk.merge(connection, heard, heard.columns.keys(), moved, "replace")


def _read(connection: Connection, *which: ColumnElement[bool]) -> list[TaggedWalk]:
    """In order of user and time. Of a track that was imported twice, the later import counts."""
    query = select(heard).where(*which).order_by(*heard.primary_key)
    latest = {
        (user, start, end): TaggedWalk(user, start, end, tuple(tags.split()), pleasantness)
        for user, start, end, _, tags, pleasantness in connection.execute(query)
    }
    return list(latest.values())


def _track_of(connection: Connection, walk: TaggedWalk) -> Track:
    return blocks.track_between(connection, walk.user_id, walk.start_ms / 1000, walk.end_ms / 1000)


def _is(walk: TaggedWalk) -> ColumnElement[bool]:
    times = (_c.start_ms == walk.start_ms) & (_c.end_ms == walk.end_ms)
    return (_c.user_id == walk.user_id) & times
