"""Deleting some of a user's readings, named by time, so that the ledger audits after each commit.

The visits and rides of each quarter of an hour that loses a reading are summed again from the
rest. Hold `no_other_review` meanwhile, or a review could write back what it had read before.
"""

import numpy as np
from sqlalchemy import Connection, select

from hubbub.units import HOUR_S
from provider.rules.arrays import Ints
from provider.rules.local_days import days_of
from provider.rules.map.visits import IMPORTED, VISIT_S, sum_visits
from provider.rules.readings import walks
from provider.rules.readings.tracks import Tail, Track
from provider.rules.rewards.cost import Usage
from provider.settings.sections import Settings
from provider.store import schema
from provider.store.imports import undoing
from provider.store.map import streets
from provider.store.people import forgetting
from provider.store.readings import blocks, excluded_visits, rides, running_sums
from provider.store.readings.blocks import HOUR_MS
from provider.store.study import days, draws

_b = schema.blocks.c


def hours_holding(connection: Connection, user_id: int, spans_ms: Ints) -> list[tuple[int, int]]:
    """The slot and hour of each of a user's blocks that has a reading in the spans."""
    hours = _b.hour.between(int(spans_ms.min()) // HOUR_MS, int(spans_ms.max()) // HOUR_MS)
    query = select(_b.slot, _b.hour, _b.data).where(_b.user_id == user_id, hours)
    found = {
        (slot, hour)
        for slot, hour, data in connection.execute(query)
        if walks.within(spans_ms, blocks.unpack([hour], [data]).time_ms).any()
    }
    return sorted(found)


def drop_readings(
    connection: Connection, user_id: int, slot: int, hour: int, spans_ms: Ints, settings: Settings
) -> int:
    """Those of one hour that were stored during one slot. It counts them."""
    kept, gone_ms = _cut_blocks(connection, user_id, slot, hour, spans_ms)
    if not len(gone_ms):
        return 0
    # By this count, a close that is under way learns that it must read the visits again.
    if slot > IMPORTED:
        running_sums.add_usage(connection, slot, {user_id: Usage(readings=-len(gone_ms))})
    lengths = forgetting.slot_lengths(connection, settings)
    forgetting.redact(connection, user_id, slot, lengths)
    for quarter in np.unique(gone_ms // 1000 // VISIT_S).tolist():
        its = kept.take(kept.time_ms // 1000 // VISIT_S == quarter)
        _sum_again(connection, user_id, slot, quarter * VISIT_S, its, settings)
    # Stored positions are rounded, so a reading on a cell's edge may now count in the next.
    forgetting.redact(connection, user_id, slot, lengths)
    excluded_visits.recut(connection, user_id, hour * HOUR_MS, (hour + 1) * HOUR_MS)
    _drop_places(connection, user_id, hour)
    forgetting.drop_station_hours(connection, user_id, [hour])
    return len(gone_ms)


def _cut_blocks(
    connection: Connection, user_id: int, slot: int, hour: int, spans_ms: Ints
) -> tuple[Track, Ints]:
    """What is left, and the times that went. A block keeps its number, which says who was first."""
    query = select(_b.id, _b.data).where(
        _b.user_id == user_id, _b.hour == hour, _b.slot + 0 == slot
    )
    stored = connection.execute(query).all()
    for number, data in stored:
        records, _ = blocks.records_of([data])
        left = records[~walks.within(spans_ms, records["offset_ms"] + np.int64(hour * HOUR_MS))]
        if not len(left):
            connection.execute(schema.blocks.delete().where(_b.id == number))
        elif len(left) < len(records):
            row = schema.blocks.update().where(_b.id == number)
            connection.execute(row.values(readings=len(left), data=blocks.compressed(left)))
    track = blocks.unpack([hour] * len(stored), [data for _, data in stored])
    is_gone = walks.within(spans_ms, track.time_ms)
    return track.take(~is_gone), track.time_ms[is_gone]


def _sum_again(
    connection: Connection, user_id: int, slot: int, start: int, track: Track, settings: Settings
) -> None:
    """`track` is all that is left of a quarter of an hour."""
    ridden = np.isin(track.time_ms, rides.times_of(connection, user_id))
    user, covered_s, change_s = np.full(len(ridden), user_id), walks.covered_s(track), []
    for table, its in ((schema.visits, ~ridden), (schema.rides, ridden)):
        c = table.c
        theirs = c.slot == slot, c.user_id == user_id, c.start.between(start, start + VISIT_S - 1)
        before_s = sum(connection.scalars(select(c.covered_s).where(*theirs)))
        connection.execute(table.delete().where(*theirs))
        # A second that another slot's readings had covered must not come to count twice.
        if (after_s := covered_s[its].sum()) > before_s:
            covered_s[its] *= before_s / after_s
        change_s.append(covered_s[its].sum() - before_s)
    draws.drop_seconds(connection, slot, user_id, start)
    if ridden.any():
        rides.add(connection, slot, user[ridden], track.time_ms[ridden], covered_s[ridden])
    if (on_foot := ~ridden).any():
        grid = settings.map.resolution, settings.clock.slot_s, streets.read(connection)
        walked = user[on_foot], track.take(on_foot), covered_s[on_foot]
        running_sums.add_visits(connection, slot, sum_visits(*walked, *grid))
        draws.add_seconds(connection, slot, *walked, settings.clock.slot_s)
    day = days_of(np.array([start]), settings.clock.time_zone)
    seconds = (np.array([each], float) for each in (*change_s, 0))
    days.recount(connection, slot, days.UserDays(np.array([user_id]), day, *seconds))


def _drop_places(connection: Connection, user_id: int, hour: int) -> None:
    """The last few positions, and the cells that were set aside and now hold no reading."""
    visited = undoing.visited(connection, user_id)
    for start, cell in excluded_visits.of(connection, user_id) - visited:
        for table in (schema.asides, schema.import_asides) if start // HOUR_S == hour else ():
            c = table.c
            connection.execute(
                table.delete().where(c.user_id == user_id, c.start == start, c.cell == cell)
            )
    for table in (schema.trails, schema.logger_buffers):
        connection.execute(table.delete().where(table.c.user_id == user_id))
    undoing.mend_tails(connection, [user_id], set())
    no_stray = {name: blank for name, blank in Tail()._asdict().items() if name.startswith("stray")}
    connection.execute(schema.tails.update().where(schema.tails.c.user_id == user_id), no_stray)
