"""Taking a trial back from times that have not come yet, in the caller's transaction.

The slots that lie ahead are undone, and the last sound one is open again. It takes over their
readings, so that its close gives what it would have given. What was spent in them is forgiven.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from itertools import product
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Column, ColumnElement, Connection, Table, func, select

from hubbub.clock import Clock
from hubbub.units import HOUR_S
from provider.rules.arrays import Ints
from provider.rules.map.visits import VISIT_S
from provider.rules.readings.tracks import Tail
from provider.rules.readings.validation import Limits
from provider.store import schema
from provider.store.devices import earlier_phones, trust
from provider.store.engine import bulk
from provider.store.engine.database import upsert
from provider.store.ledger import state, stored_slots
from provider.store.ledger.stored_slots import Slot
from provider.store.people.forgetting import drop_station_hours
from provider.store.readings import blocks, excluded_visits, heard, rides, spans
from provider.store.readings.blocks import HOUR_MS
from provider.store.schema import asides, leases, quotas, slots, tails, trial, usage, users, visits
from provider.store.study import days, draws

# Misdated hours that lie further apart come from different mistakes.
_ONE_MISTAKE_HOURS = 7 * 24
# A reading that would fall on the millisecond of another is moved by the first of these that helps.
_NUDGES_MS = (0, *(step * way for step in range(1, 500) for way in (1, -1)))


class Rewind(NamedTuple):
    """What will be done. Without `kept`, no slot is sound, and the trial begins one anew.

    `misdated` has each user's hours, since the epoch, whose readings lie in the future.
    """

    clock: Clock
    kept: Slot | None
    undone: list[Slot]
    misdated: dict[int, list[int]]
    readings: int
    misdated_readings: int
    leases: int


def plan(connection: Connection, clock: Clock) -> Rewind:
    """For a clock that is anchored at the present. It only reads."""
    now, every = clock.anchor, stored_slots.all_slots(connection)
    latest_ms = Limits.live(now, clock.speed, 0).latest * 1000
    c, misdated = schema.blocks.c, defaultdict(set)
    ahead = select(c.user_id, c.hour, c.slot, c.data).where(c.hour >= now // HOUR_S, c.slot >= 0)
    # A fast clock may have lived through the rest of the slot that holds the present.
    spoiled = set(connection.scalars(select(leases.c.slot).where(leases.c.start > now).distinct()))
    with connection.execute(ahead.execution_options(yield_per=64)) as rows:
        for user, hour, slot, data in rows:
            if hour * HOUR_MS > latest_ms or blocks.unpack([hour], [data]).time_ms[-1] > latest_ms:
                misdated[user].add(hour)
                spoiled.add(slot)
    sound = [
        slot for slot in every if slot.start <= now and slot.start < min(spoiled, default=now + 1)
    ]
    undone = every[len(sound) :]
    since = undone[0].start if undone else every[-1].end
    counts = select(c.user_id, c.hour, func.sum(c.readings)).where(c.slot >= since)
    stored = connection.execute(counts.group_by(c.user_id, c.hour)).all()
    return Rewind(
        clock=clock,
        kept=sound[-1] if sound else None,
        undone=undone,
        misdated={user: sorted(hours) for user, hours in misdated.items()},
        readings=sum(int(count) for *_, count in stored),
        misdated_readings=sum(int(n) for user, hour, n in stored if hour in misdated.get(user, ())),
        leases=connection.scalar(select(func.count()).where(leases.c.slot >= since)) or 0,
    )


def carry_out(connection: Connection, rewind: Rewind, first: Slot, time_zone: str) -> None:
    """`first` is the slot to begin with if none is kept."""
    now, kept = rewind.clock.anchor, rewind.kept or first
    if rewind.undone:
        since = rewind.undone[0].start
        days.uncount(connection, time_zone, min(since, kept.start), now)
        _restore_users(connection, kept.start, since)
        moves = _moves({hour for its in rewind.misdated.values() for hour in its}, now)
        # Visits are about to be added together, so what marks leave of them is worked out anew.
        connection.execute(
            visits.update().where(visits.c.unmarked.is_not(None)).values(unmarked=None)
        )
        for user, hours in rewind.misdated.items():
            _redate(connection, user, {hour: moves[hour] for hour in hours}, since, now)
            drop_station_hours(connection, user, hours)
        _reopen(connection, rewind, kept)
    _forget_later_times(connection, now)
    _at_most(connection, schema.offers.c.slot, kept.start)
    for user in excluded_visits.markers(connection):
        excluded_visits.recut_all(connection, user)
    connection.execute(schema.map_layers.delete())
    connection.execute(trial.update().values(repaired_slot=kept.start, reviewed_slot=None))
    state.note_opening(connection, None)
    state.set_clock(connection, rewind.clock)


def _restore_users(connection: Connection, kept: int, since: int) -> None:
    """To how they were before the close that opened the slot `since`."""
    own = quotas.c.user_id == users.c.id
    # A spread is learned only from a slot with a quota, so the first of those has the old one.
    spread = select(quotas.c.spread).where(own, quotas.c.slot >= kept).order_by(quotas.c.slot)
    old = func.coalesce(spread.limit(1).scalar_subquery(), users.c.spread)
    connection.execute(users.update().values(spread=old))
    declared = select(quotas.c.declared_s).where(own, quotas.c.slot == since).scalar_subquery()
    dropped = users.update().where(~users.c.standing, ~users.c.revoked, users.c.demand_s == 0)
    connection.execute(dropped.values(demand_s=func.coalesce(declared, 0)))

    def last(value: ColumnElement[Any]) -> ColumnElement[Any]:
        earlier = select(value).where(leases.c.user_id == users.c.id, leases.c.slot == kept)
        earlier = earlier.where(leases.c.slot < since).order_by(leases.c.start.desc())
        return earlier.limit(1).scalar_subquery()

    gift = select(func.coalesce(func.sum(leases.c.seconds), 0)).where(
        leases.c.user_id == users.c.id, leases.c.slot < since, leases.c.source == "welcome"
    )
    until = func.coalesce(leases.c.ended_at, leases.c.start + leases.c.seconds)
    spenders = users.c.id.in_(select(leases.c.user_id).where(leases.c.slot >= since))
    connection.execute(
        users.update()
        .where(spenders)
        .values(
            welcome_used_s=gift.scalar_subquery(),
            lease_until=func.coalesce(last(until), 0),
            lease_source=last(leases.c.source),
        )
    )


def _moves(hours: Iterable[int], now: float) -> dict[int, int]:
    """The hours to add to each. Nobody knows the true times, so each run of them ends just past."""
    moves: dict[int, int] = {}
    move, later = 0, None
    for hour in sorted(hours, reverse=True):
        if later is None or later - hour > _ONE_MISTAKE_HOURS:
            move = int(now // HOUR_S) - 1 - hour
        moves[later := hour] = move
    return moves


def _redate(
    connection: Connection, user: int, moves: Mapping[int, int], since: int, now: float
) -> None:
    """The earliest first, so that no hour is moved twice."""
    c = schema.blocks.c
    for hour, move in sorted(moves.items()):
        first, mine = hour * HOUR_S, (c.user_id == user) & (c.hour == hour) & (c.slot >= since)
        rows = connection.execute(select(c.slot, c.data).where(mine).order_by(c.id)).all()
        connection.execute(schema.blocks.delete().where(mine))
        moved_ms = blocks.unpack([hour + move] * len(rows), [row.data for row in rows]).time_ms
        there = first + move * HOUR_S, first + (move + 1) * HOUR_S
        nudge_ms = _nudge(moved_ms, blocks.track_between(connection, user, *there).time_ms)
        for slot, data in rows:
            track = blocks.unpack([hour + move], [data])
            track = track._replace(time_ms=track.time_ms + nudge_ms)
            blocks.add(connection, slot, np.full(len(track.time_ms), user), track)
        for table in (visits, schema.rides, asides):
            within = (table.c.user_id == user) & table.c.start.between(first, first + HOUR_S - 1)
            if table is not asides:
                within &= table.c.slot >= since
            found = _take(connection, table, within)
            for row in found:
                row["start"] += move * HOUR_S
                if table is schema.rides:
                    row["offsets_ms"] = rides.nudged(row["offsets_ms"], nudge_ms)
            _put(connection, table, found)
        # Once they are moved, the readings are no longer in the hour of any draw.
        for slot, quarter in product({row.slot for row in rows}, range(0, HOUR_S, VISIT_S)):
            draws.drop_seconds(connection, slot, user, first + quarter)
        by_ms = move * HOUR_MS + nudge_ms
        for kind in spans.KINDS:
            _move_spans(connection, user, kind, hour, by_ms, now)
        misdated_ms = max(hour * HOUR_MS, int(now * 1000)), (hour + 1) * HOUR_MS
        heard.move(connection, user, *misdated_ms, by_ms)


def _move_spans(
    connection: Connection, user: int, kind: spans.Kind, hour: int, by_ms: int, now: float
) -> None:
    """Each that reaches into the hour goes whole from there on, so a walk stays one."""
    first_ms, stored = hour * HOUR_MS, spans.of(connection, user, kind).tolist()
    for start_ms, end_ms in stored:
        if start_ms < first_ms + HOUR_MS and end_ms > first_ms:
            # The present hour's sound readings stay where they are.
            spans.clear(connection, user, kind, max(start_ms, first_ms, int(now * 1000)), end_ms)
            spans.put(connection, user, kind, max(start_ms, first_ms) + by_ms, end_ms + by_ms)


def _nudge(moved_ms: Ints, there_ms: Ints) -> int:
    for nudge_ms in _NUDGES_MS:
        nudged_ms = moved_ms + nudge_ms
        same_visits = np.array_equal(nudged_ms // (1000 * VISIT_S), moved_ms // (1000 * VISIT_S))
        if same_visits and not np.isin(nudged_ms, there_ms).any():
            return nudge_ms
    return 0


def _reopen(connection: Connection, rewind: Rewind, kept: Slot) -> None:
    since = rewind.undone[0].start
    for table in (visits, schema.rides, usage, schema.draw_seconds):
        booked = select(table.c.slot).where(table.c.slot >= since, table.c.slot != kept.start)
        for slot in connection.scalars(booked.distinct()).all():
            rows = _take(connection, table, table.c.slot == slot)
            _put(connection, table, [row | {"slot": kept.start} for row in rows])
    stored = schema.blocks
    connection.execute(stored.update().where(stored.c.slot >= since).values(slot=kept.start))
    connection.execute(usage.update().where(usage.c.slot == kept.start).values(forfeited=0))
    for table in (schema.terms, schema.priors):
        connection.execute(table.delete().where(table.c.slot >= min(since, kept.start)))
    for table in (quotas, leases, schema.lease_ends, schema.markets):
        connection.execute(table.delete().where(table.c.slot >= since))
    connection.execute(slots.delete().where(slots.c.start >= since))
    if rewind.kept:
        connection.execute(slots.update().where(slots.c.start == kept.start).values(closed=False))
        connection.execute(trial.update().values(open_slot=kept.start))
    else:
        stored_slots.begin_slot(connection, kept)
    _at_most(connection, trial.c.compacted_slot, kept.start)
    trust.rewind(connection, kept.start)


def _forget_later_times(connection: Connection, now: float) -> None:
    for table in (schema.spans, schema.heard):
        connection.execute(table.delete().where(table.c.start_ms > now * 1000))
    connection.execute(schema.refusals.delete().where(schema.refusals.c.last_at > now))
    draws.drop_after(connection, now)
    earlier_phones.bring_back(connection, int(now))
    later = select(tails.c.user_id).where(tails.c.last_seen > now)
    for table in (schema.trails, schema.logger_buffers):
        connection.execute(table.delete().where(table.c.user_id.in_(later)))
    for user in connection.scalars(later).all():
        last = select(func.max(schema.blocks.c.hour)).where(schema.blocks.c.user_id == user)
        tail = Tail()
        for track in blocks.tracks_of(connection, user, (connection.scalar(last) or 0) * HOUR_S):
            tail = Tail(
                last_ms=track.time_ms.item(-1),
                last_lat=track.lat.item(-1),
                last_lon=track.lon.item(-1),
                support=1,
                covered_until_ms=(track.time_ms + track.duration_ms).max().item(),
            )
        blocks.set_tails(connection, {user: (tail, now)})
    for column in (
        users.c.first_contact,
        users.c.demand_at,
        schema.consents.c.agreed_at,
        schema.notices.c.sent_at,
        schema.notices.c.withdrawn_at,
        schema.offers.c.since,
        schema.takes.c.start,
        trial.c.confirmed_at,
    ):
        _at_most(connection, column, now)


def _at_most(connection: Connection, column: Column[Any], most: float) -> None:
    connection.execute(column.table.update().where(column > most).values({column.name: most}))


def _take(connection: Connection, table: Table, where: ColumnElement[bool]) -> list[dict[str, Any]]:
    rows = [row._asdict() for row in connection.execute(select(table).where(where))]
    connection.execute(table.delete().where(where))
    return rows


def _put(connection: Connection, table: Table, rows: Sequence[Mapping[str, Any]]) -> None:
    """A row of sums is added to one with the same key."""
    if rows and table is asides:
        connection.execute(upsert(connection, table).on_conflict_do_nothing(), rows)
    elif rows:
        bulk.merge(connection, table, list(rows[0]), (tuple(row.values()) for row in rows), "add")
