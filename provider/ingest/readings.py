"""Checking and storing readings, many users' batches at a time, inside the caller's transaction."""

import logging
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import msgspec
import numpy as np
from sqlalchemy import Connection

from hubbub.protocol.messages import Receipt
from hubbub.protocol.sensor_logger import STEEP_FAULT
from provider.rules.area import Area
from provider.rules.arrays import Floats, Ints, distinct, opens_run
from provider.rules.map.visits import Visits, sum_visits
from provider.rules.readings import tracks, validation, vehicles
from provider.rules.readings.decoding import Upload, upload_of
from provider.rules.readings.sensor_logger import STEEP_CURE, Push, join
from provider.rules.readings.tracks import Admitted, Tail
from provider.rules.readings.validation import MAX_LIVE_AGE_S, OUTCOMES, Columns, Limits, Verdict
from provider.rules.rewards.cost import Usage
from provider.rules.study import study_terms
from provider.settings.sections import Settings
from provider.store.map import streets
from provider.store.people.forgetting import earliest_kept
from provider.store.people.users import User
from provider.store.readings import (
    blocks,
    excluded_visits,
    logger_buffers,
    refusals,
    rides,
    running_sums,
)
from provider.store.study import draws

_COARSE_TIMES = (
    "readings with the same time differ in level, so the times are too coarse: a 32-bit float "
    "holds Unix time only to 128 s, so use a double or an integer"
)
log = logging.getLogger(__name__)


class Arrival(msgspec.Struct, gc=False):
    user: User
    upload: Upload
    size: int


class StoredReadings(NamedTuple):
    """A verdict for each reading, the visits that they add to the map, and who was last seen when.

    `ridden` has the rows that were accepted but made in a vehicle, and so are in no visit.
    """

    verdicts: Ints
    ridden: Ints
    visits: Visits
    last_seen: dict[int, float]


@dataclass
class Intake:
    """A receipt for each arrival, and what the map and the metrics need to know."""

    receipts: list[Receipt]
    visits: Visits
    counts: Ints
    in_vehicle: int
    lags_s: Floats


def store_readings(
    connection: Connection,
    user_id: Ints,
    readings: Columns,
    *,
    limits: Limits,
    slot: int,
    now: float,
    settings: Settings,
) -> StoredReadings:
    """The one way into the store for a reading. `user_id` has an entry for each."""
    verdicts = validation.check(readings, limits)
    ids, user = distinct(user_id)
    known = blocks.read_tails(connection, ids.tolist())
    admitted = tracks.admit(
        readings,
        user,
        verdicts,
        [known[each][0] if each in known else Tail() for each in ids.tolist()],
        lambda index, time_ms: blocks.near(connection, int(ids[index]), time_ms),
        limits.max_accuracy_m,
    )
    on_foot, ridden = _set_rides_apart(connection, ids, admitted, slot, settings)
    resolution, slot_s = settings.map.resolution, settings.clock.slot_s

    def summed(some: Admitted) -> Visits:
        found = streets.read(connection)
        return sum_visits(ids[some.user], some.track, some.covered_s, resolution, slot_s, found)

    visits = summed(on_foot)
    blocks.add(connection, slot, ids[admitted.user], admitted.track)
    last_seen = {each: seen for each, (_, seen) in known.items()}
    in_vain = ids[np.bincount(admitted.user, minlength=len(ids)) == 0].tolist()
    tails = dict(zip(ids.tolist(), admitted.tails.values(), strict=True))
    blocks.write_tails(connection, tails, now, {each: last_seen.get(each, 0.0) for each in in_vain})
    running_sums.add_visits(connection, slot, visits)
    draws.add_seconds(connection, slot, ids[on_foot.user], on_foot.track, on_foot.covered_s, slot_s)
    visits = excluded_visits.apply_marks(connection, slot, ids, on_foot, visits, summed)
    return StoredReadings(verdicts=verdicts, ridden=ridden, visits=visits, last_seen=last_seen)


def _set_rides_apart(
    connection: Connection, ids: Ints, admitted: Admitted, slot: int, settings: Settings
) -> tuple[Admitted, Ints]:
    """Book what was ridden. Returns the rest, and the ridden rows."""
    if settings.map.max_speed_m_s == "unlimited":
        return admitted, admitted.rows[:0]
    known = rides.read_trails(connection, user_ids := ids.tolist())
    before = {index: known[each] for index, each in enumerate(user_ids) if each in known}
    on_foot, ridden, trails = vehicles.sift(admitted, before, settings.map.max_speed_m_s)
    rides.write_trails(connection, {user_ids[index]: trail for index, trail in trails.items()})
    if len(ridden.rows):
        rides.add(connection, slot, ids[ridden.user], ridden.track.time_ms, ridden.covered_s)
    return on_foot, ridden.rows


def take_batches(
    connection: Connection,
    arrivals: Sequence[Arrival],
    slot: int,
    now: float,
    settings: Settings,
    area: Area | None = None,
    certain: float | None = None,
) -> Intake:
    """Age is judged at the time that is `certain`, since a device drops what is refused."""
    uploads = [arrival.upload for arrival in arrivals]
    batch = np.repeat(np.arange(len(uploads)), [upload.count for upload in uploads])
    user_id = np.array([arrival.user.id for arrival in arrivals])[batch]
    limits = Limits.live(now, settings.clock.speed, settings.map.max_accuracy_m)
    certain = now if certain is None else certain
    earliest = max(certain - MAX_LIVE_AGE_S, earliest_kept(settings, certain))
    limits = replace(limits, earliest=earliest, area=area)
    if study_terms.has_dates(settings):
        spans = [study_terms.span_of(settings, arrival.user) for arrival in arrivals]
        limits = replace(limits, spans=np.array(spans)[batch])
    columns = Columns.of_packed([upload.numbers for upload in uploads])
    verdicts, ridden, visits, last_seen = store_readings(
        connection, user_id, columns, limits=limits, slot=slot, now=now, settings=settings
    )

    counts = np.bincount(batch * len(Verdict) + verdicts, minlength=len(arrivals) * len(Verdict))
    counts = counts.reshape(-1, len(Verdict))
    counts[:, Verdict.MALFORMED] += [len(upload.malformed) for upload in uploads]
    receipts = _receipts(uploads, counts, now)
    faulty = np.flatnonzero(verdicts > Verdict.DUPLICATE)
    for row in faulty[np.unique(batch[faulty] * len(Verdict) + verdicts[faulty], True)[1]]:
        if note := validation.explain(Verdict(verdicts[row]), columns.reading(row), limits):
            receipts[batch[row]].notes.setdefault(OUTCOMES[verdicts[row]], note)
    if counts[:, Verdict.DUPLICATE].any():
        for index in _with_coarse_times(batch, columns, verdicts):
            receipts[index].notes["duplicate"] = _COARSE_TIMES
    for index, count in Counter(batch[ridden].tolist()).items():
        receipts[index].in_vehicle = count
        receipts[index].notes["in_vehicle"] = vehicles.note(settings.map.max_speed_m_s)
    if counts[:, Verdict.MALFORMED :].any():
        swapped = _look_swapped(user_id, columns, verdicts, area)
        _book_refusals(connection, arrivals, counts, swapped, last_seen, now)
    _book_usage(connection, arrivals, receipts, last_seen, slot, now, settings)

    accepted = np.flatnonzero(verdicts == Verdict.ACCEPTED)
    newest = np.maximum.reduceat(columns.time[accepted], np.flatnonzero(opens_run(batch[accepted])))
    return Intake(
        receipts=receipts,
        visits=visits,
        counts=counts.sum(axis=0),
        in_vehicle=len(ridden),
        lags_s=np.maximum(0, now - newest),
    )


def _with_coarse_times(batch: Ints, readings: Columns, verdicts: Ints) -> list[int]:
    """The batches in which one time has different levels, which no repeat would explain."""
    rows = np.flatnonzero(verdicts <= Verdict.DUPLICATE)
    rows = rows[np.lexsort((readings.time[rows], batch[rows]))]
    is_tied = (np.diff(batch[rows]) == 0) & (np.diff(readings.time[rows]) == 0)
    differs = np.diff(readings.laeq_db[rows]) != 0
    return list(set(batch[rows[1:][is_tied & differs]].tolist()))


def _receipts(uploads: Sequence[Upload], counts: Ints, now: float) -> list[Receipt]:
    """`counts` has a row for each upload, and a column for each verdict."""
    receipts = [
        Receipt(id=upload.id, now=now, accepted=accepted, duplicate=duplicate, rejected={})
        for upload, accepted, duplicate in zip(uploads, *counts.T[:2].tolist(), strict=True)
    ]
    for index, fault in np.argwhere(counts[:, 2:]).tolist():
        receipts[index].rejected[OUTCOMES[2 + fault]] = int(counts[index, 2 + fault])
        if malformed := uploads[index].malformed:
            receipts[index].notes["malformed"] = malformed[0]
    return receipts


def _look_swapped(user_id: Ints, readings: Columns, verdicts: Ints, area: Area | None) -> set[int]:
    """Who was outside the area, but inside it with latitude and longitude exchanged."""
    if area is None:
        return set()
    outside = np.flatnonzero(verdicts == Verdict.OUTSIDE_AREA)
    fits = area.contains(lat=readings.lon[outside], lon=readings.lat[outside])
    return set(user_id[outside[fits]].tolist())


def _book_refusals(
    connection: Connection,
    arrivals: Sequence[Arrival],
    counts: Ints,
    swapped: set[int],
    last_seen: dict[int, float],
    now: float,
) -> None:
    """`counts` has a row for each arrival, and a column for each verdict."""
    totals: Counter[tuple[int, int]] = Counter()
    accepted_at = dict(last_seen)
    for index, verdict in np.argwhere(counts).tolist():
        if verdict == Verdict.ACCEPTED:
            accepted_at[arrivals[index].user.id] = now
        elif verdict != Verdict.DUPLICATE:
            totals[arrivals[index].user.id, verdict] += counts.item(index, verdict)
    refusals.add(connection, totals, swapped, accepted_at, now)


def _book_usage(
    connection: Connection,
    arrivals: Sequence[Arrival],
    receipts: Sequence[Receipt],
    last_seen: dict[int, float],
    slot: int,
    now: float,
    settings: Settings,
) -> None:
    local_hour = datetime.fromtimestamp(now, ZoneInfo(settings.clock.time_zone)).hour
    by_user: dict[int, Usage] = defaultdict(Usage)
    for arrival, receipt in zip(arrivals, receipts, strict=True):
        user, accepted = arrival.user, receipt.accepted
        if "jump" in receipt.rejected:
            by_user[user.id].jumps += receipt.rejected["jump"]
        if not accepted:
            continue
        usage = by_user[user.id]
        usage.readings += accepted
        # A batch that adds nothing costs nothing: it may be the broker that repeated it.
        # Nor does one from a vehicle, or a ride would lower what a walk has earned.
        if accepted > receipt.in_vehicle:
            idle_s = now - last_seen.get(user.id, 0)
            usage.add_upload(arrival.size, arrival.upload.network, user.profile, local_hour, idle_s)
            last_seen[user.id] = now
    running_sums.add_usage(connection, slot, by_user)


def pushes_as_arrivals(
    connection: Connection, pushes: Sequence[tuple[User, Push]], now: float
) -> list[Arrival]:
    """An arrival for each of Sensor Logger's messages, holding the readings that it completed."""
    buffers = logger_buffers.read(connection, (user.id for user, _ in pushes))
    unsuspected = {user.id: user.name for user, _ in pushes if not buffers[user.id].is_steep}
    arrivals = []
    for user, push in pushes:
        batch, malformed, size = join(buffers[user.id], push, now)
        arrivals.append(Arrival(user=user, upload=upload_of(batch, malformed), size=size))
    for user_id, name in unsuspected.items():
        if buffers[user_id].is_steep:
            log.warning("%s: %s; %s", name, STEEP_FAULT, STEEP_CURE)
    logger_buffers.write(connection, buffers)
    return arrivals
