"""The draws for offers, and the time that was measured in the hour of each."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, bindparam, case, func, select

from provider.rules.arrays import Floats, Ints, as_columns, group_numbers, sums
from provider.rules.map.visits import IMPORTED, VISIT_S, visit_starts
from provider.rules.readings.tracks import Track
from provider.rules.rewards.offers import (
    DRAW_S,
    Draw,
    DrawnTime,
    Offer,
    latest_draws,
    seconds_within,
)
from provider.store.engine import bulk
from provider.store.engine.database import in_chunks
from provider.store.schema import draw_seconds, draws, users, visits
from provider.store.study import exclusions, offers

_d, _s = draws.c, draw_seconds.c
_ITS_DRAW = (_s.user_id == _d.user_id) & (_s.offer == _d.offer) & (_s.number == _d.number)
_WON_VERSION = case((_d.drawn, _d.version), else_=0)
_SECONDS = select(func.sum(_s.covered_s)).where(_s.slot == bindparam("at"))
_DRAWS = select(*_d[Draw._fields])
_LAST = (
    select(*_d[Draw._fields], _d.at_limit)
    .where(_d.user_id == bindparam("user"), _d.offer == bindparam("name"))
    .order_by(_d.number.desc())
    .limit(1)
)
_BETWEEN = select(_d.offer, _d.user_id, _d.number, _WON_VERSION, _d.time).where(
    _d.user_id.in_(bindparam("users", expanding=True)),
    _d.time.between(bindparam("first"), bindparam("last")),
)


class DrawRecord(NamedTuple):
    """A draw with its outcome. `excluded` is for a test account, or one left out of the answer."""

    user: str
    offer: str
    time: float
    drawn: bool
    chance: float
    measured_s: float
    factor: float
    version: int
    at_limit: bool
    excluded: bool
    user_id: int


def add(connection: Connection, draw: Draw, *, at_limit: bool) -> None:
    connection.execute(draws.insert(), draw._asdict() | {"at_limit": at_limit})


def last(connection: Connection, user_id: int, offer: str) -> tuple[Draw | None, bool]:
    """Also whether its owner was at the limit."""
    row = connection.execute(_LAST, {"user": user_id, "name": offer}).first()
    return (Draw._make(row[:-1]), row.at_limit) if row else (None, False)


def everyone(connection: Connection) -> Iterator[Draw]:
    return map(Draw._make, connection.execute(_DRAWS.order_by(_d.user_id, _d.offer, _d.number)))


def counts(connection: Connection) -> dict[str, tuple[int, int]]:
    """For each offer: how many draws there were, and how many of them were won."""
    query = select(_d.offer, func.count(), func.count().filter(_d.drawn)).group_by(_d.offer)
    return {offer: (made, won) for offer, made, won in connection.execute(query)}


def records(connection: Connection, user_id: int | None = None) -> list[DrawRecord]:
    """Everyone's, or one user's, in order of time."""
    key = _s.user_id, _s.offer, _s.number
    summed = select(*key, func.sum(_s.covered_s)).group_by(*key)
    query = select(draws, users.c.name, users.c.is_test).where(users.c.id == _d.user_id)
    if user_id is not None:
        summed, query = summed.where(_s.user_id == user_id), query.where(_d.user_id == user_id)
    measured_s = {tuple(its): seconds for *its, seconds in connection.execute(summed)}
    terms = {(offer.name, offer.version): offer for offer in offers.versions(connection)}
    left_out = exclusions.reasons(connection)
    return [
        DrawRecord(
            user=row.name,
            offer=row.offer,
            time=row.time,
            drawn=row.drawn,
            chance=terms[row.offer, row.version].chance,
            measured_s=round(measured_s.get((row.user_id, row.offer, row.number), 0.0), 3),
            factor=terms[row.offer, row.version].factor,
            version=row.version,
            at_limit=row.at_limit,
            excluded=row.is_test or row.user_id in left_out,
            user_id=row.user_id,
        )
        for row in connection.execute(query.order_by(_d.time, _d.user_id, _d.offer))
    ]


def add_seconds(
    connection: Connection, slot: int, user: Ints, track: Track, covered_s: Floats, slot_s: int
) -> None:
    """Book readings to the draws in whose hours they were made, whether those were won or lost."""
    if slot <= IMPORTED or not len(user) or bulk.any_value(connection, _d.number) is None:
        return
    time_s, by_offer = track.time_ms / 1000, defaultdict(list)
    span = {"first": time_s.min().item() - DRAW_S, "last": time_s.max().item()}
    for some in in_chunks(np.unique(user).tolist()):
        for offer, *draw in connection.execute(_BETWEEN, span | {"users": some}):
            by_offer[offer].append(draw)
    for offer, found in by_offer.items():
        owner, number, won, drawn_at = as_columns(found, "i8 i8 i8 f8")
        row = latest_draws(owner, drawn_at, user, time_s)
        within_s = seconds_within(time_s, covered_s, drawn_at[row]) * (owner[row] == user)
        kept = np.flatnonzero(within_s)
        row, start = row[kept], visit_starts(track.time_ms[kept], slot_s)
        group, first = group_numbers(row, start)
        its = row[first]
        columns = owner[its], number[its], start[first], won[its], sums(group, within_s[kept])
        names = ("slot", "offer", "user_id", "number", "start", "won_version", "covered_s")
        rows = zip(repeat(slot), repeat(offer), *(column.tolist() for column in columns))
        bulk.merge(connection, draw_seconds, names, rows, "add")


def drop_seconds(connection: Connection, slot: int, user_id: int, quarter: int) -> None:
    within = _s.start.between(quarter, quarter + VISIT_S - 1)
    connection.execute(draw_seconds.delete().where(_s.slot == slot, _s.user_id == user_id, within))


def drop_after(connection: Connection, now: float) -> None:
    later = select(_d.number).where(_ITS_DRAW, _d.time > now).exists()
    connection.execute(draw_seconds.delete().where(later))
    connection.execute(draws.delete().where(_d.time > now))


def won_in(connection: Connection, slot: int, known: Sequence[Offer]) -> list[DrawnTime]:
    """What was stored in a slot and measured within draws that were won, for each version."""
    found, by_chance = [], [offer for offer in known if not offer.is_task]
    for name in dict.fromkeys(offer.name for offer in by_chance):
        query = select(_s.won_version, _s.user_id, _s.start, _s.covered_s)
        query = query.where(_s.slot == slot, _s.offer == name, _s.won_version > 0)
        version, *columns = bulk.joined_columns(connection, query)
        for offer in by_chance:
            if offer.name == name and (its := version == offer.version).any():
                found.append(DrawnTime(offer, *(column[its] for column in columns)))
    return found


def seconds_in(connection: Connection, slot: int) -> float | None:
    """All that a slot booked to draws, won or lost."""
    if bulk.any_value(connection, _s.slot) is None:
        return None
    seconds: float | None = connection.scalar(_SECONDS, {"at": slot})
    return seconds


def seconds_with_no_draw(connection: Connection) -> tuple[int, str] | None:
    """The user and offer of some time that no draw of theirs matches, in its hour and result."""
    matches = _s.start.between(_d.time - VISIT_S, _d.time + DRAW_S), _s.won_version == _WON_VERSION
    query = select(_s.user_id, _s.offer).where(~select(1).where(_ITS_DRAW, *matches).exists())
    row = connection.execute(query.limit(1)).first()
    return (row.user_id, row.offer) if row else None


def seconds_beyond_visits(connection: Connection, slot: int) -> tuple[int, str] | None:
    """The user and offer of some time in a slot that is more than they measured."""
    v, key = visits.c, (_s.user_id, _s.offer, _s.start)
    booked = select(*key, func.sum(_s.covered_s)).where(_s.slot == slot).group_by(*key)
    if not (found := connection.execute(booked).all()):
        return None
    measured = select(v.user_id, v.start, func.sum(v.covered_s)).where(v.slot == slot)
    rows = connection.execute(measured.group_by(v.user_id, v.start))
    measured_s = {(user, start): seconds for user, start, seconds in rows}
    for user, offer, start, seconds in found:
        if not 0 <= seconds <= measured_s.get((user, start), 0) + 1e-6:
            return user, offer
    return None
