"""The queries of imports and exports."""

from collections.abc import Collection, Iterator, Mapping
from itertools import groupby
from operator import itemgetter

from sqlalchemy import Connection, bindparam, select

from provider.rules.readings.tracks import Tail, Track
from provider.rules.rewards.cost import Profile
from provider.store import schema
from provider.store.people import users
from provider.store.people.users import User
from provider.store.readings import blocks

_SET_TAIL = schema.tails.update().where(schema.tails.c.user_id == bindparam("user"))


def users_for(connection: Connection, names: Collection[str]) -> dict[str, User]:
    """The users of these names. Those that are new get no login."""
    known = users.named(connection, names)
    strangers = [name for name in names if name not in known]
    users.add(connection, dict.fromkeys(strangers, (Profile(), None)))
    return known | users.named(connection, strangers)


def set_tails(connection: Connection, by_user: Mapping[int, tuple[Tail, float]]) -> None:
    """Overwrite tails that exist, each with its own last-seen time."""
    rows = [
        {"user": user, "last_seen": seen, **tail._asdict()}
        for user, (tail, seen) in by_user.items()
    ]
    if rows:
        connection.execute(_SET_TAIL, rows)


def tracks_of(
    connection: Connection, user_id: int, since: float | None = None, until: float | None = None
) -> Iterator[Track]:
    """A user's readings from `since` up to but not at `until`, in order, an hour at a time."""
    c = schema.blocks.c
    query = select(c.hour, c.data).where(c.user_id == user_id).order_by(c.hour)
    if since is not None:
        query = query.where(c.hour >= int(since * 1000 // blocks.HOUR_MS))
    if until is not None:
        query = query.where(c.hour <= int(until * 1000 // blocks.HOUR_MS))
    with connection.execute(query.execution_options(yield_per=64)) as rows:
        for hour, its in groupby(rows, itemgetter(0)):
            packed = [data for _, data in its]
            track = blocks.unpack([hour] * len(packed), packed)
            if since is not None:
                track = track.take(track.time_ms >= round(since * 1000))
            if until is not None:
                track = track.take(track.time_ms < round(until * 1000))
            yield track
