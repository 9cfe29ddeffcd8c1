"""Checking and storing readings, many users' batches at a time, inside the caller's transaction."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Connection

from hubbub.protocol.messages import Receipt
from provider.rules import tracks, validation
from provider.rules.arrays import Floats, Ints, opens_run
from provider.rules.cost import Usage
from provider.rules.decoding import Upload
from provider.rules.tracks import Tail
from provider.rules.validation import OUTCOMES, Columns, Limits, Verdict
from provider.rules.visits import Visits, sum_visits
from provider.settings.sections import Settings
from provider.store import blocks, sums
from provider.store.forgetting import earliest_kept
from provider.store.users import User


class Arrival(NamedTuple):
    user: User
    upload: Upload
    size: int


class StoredReadings(NamedTuple):
    """A verdict for each reading, the visits of the good ones, and who was last seen when."""

    verdicts: Ints
    visits: Visits
    last_seen: dict[int, float]


@dataclass
class Intake:
    """A receipt for each arrival, and what the map and the metrics need to know."""

    receipts: list[Receipt]
    visits: Visits
    counts: Ints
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
    ids, user = np.unique(user_id, return_inverse=True)
    known = blocks.read_tails(connection, ids.tolist())
    admitted = tracks.admit(
        readings,
        user,
        verdicts,
        [known[each][0] if each in known else Tail() for each in ids.tolist()],
        lambda index, time_ms: blocks.near(connection, int(ids[index]), time_ms),
        limits.max_accuracy_m,
    )
    owner = ids[admitted.user]
    visits = sum_visits(
        owner, admitted.track, admitted.covered_s, settings.map.resolution, settings.clock.slot_s
    )
    blocks.add(connection, slot, owner, admitted.track)
    blocks.write_tails(
        connection, dict(zip(ids.tolist(), admitted.tails.values(), strict=True)), now
    )
    sums.add_visits(connection, slot, visits)
    return StoredReadings(verdicts, visits, {each: seen for each, (_, seen) in known.items()})


def take_batches(
    connection: Connection, arrivals: Sequence[Arrival], slot: int, now: float, settings: Settings
) -> Intake:
    sent = [reading for arrival in arrivals for reading in arrival.upload.batch.readings]
    sizes = [len(arrival.upload.batch.readings) for arrival in arrivals]
    batch = np.repeat(np.arange(len(arrivals)), sizes)
    user_id = np.array([arrival.user.id for arrival in arrivals])[batch]
    limits = Limits.live(now, settings.clock.speed, settings.map.max_accuracy_m)
    limits = replace(limits, earliest=max(limits.earliest, earliest_kept(settings, now)))
    columns = Columns.of(sent)
    verdicts, visits, last_seen = store_readings(
        connection, user_id, columns, limits=limits, slot=slot, now=now, settings=settings
    )

    counts = np.bincount(batch * len(Verdict) + verdicts, minlength=len(arrivals) * len(Verdict))
    counts = counts.reshape(-1, len(Verdict))
    counts[:, Verdict.MALFORMED] += [len(arrival.upload.malformed) for arrival in arrivals]
    table = counts.tolist()
    receipts = [_receipt(a.upload, row, now) for a, row in zip(arrivals, table, strict=True)]
    faulty = np.flatnonzero(verdicts > Verdict.DUPLICATE)
    for row in faulty[np.unique(batch[faulty] * len(Verdict) + verdicts[faulty], True)[1]]:
        if note := validation.explain(Verdict(verdicts[row]), sent[row], limits):
            receipts[batch[row]].notes.setdefault(OUTCOMES[verdicts[row]], note)
    _book_usage(connection, arrivals, table, last_seen, slot, now, settings)

    accepted = np.flatnonzero(verdicts == Verdict.ACCEPTED)
    newest = np.maximum.reduceat(columns.time[accepted], np.flatnonzero(opens_run(batch[accepted])))
    return Intake(receipts, visits, counts.sum(axis=0), np.maximum(0, now - newest))


def _receipt(upload: Upload, counts: list[int], now: float) -> Receipt:
    accepted, duplicate, *faults = counts
    rejected = {}
    if any(faults):
        rejected = {name: count for name, count in zip(OUTCOMES[2:], faults, strict=True) if count}
    return Receipt(
        id=upload.batch.id,
        now=now,
        accepted=accepted,
        duplicate=duplicate,
        rejected=rejected,
        notes={"malformed": upload.malformed[0]} if upload.malformed else {},
    )


def _book_usage(
    connection: Connection,
    arrivals: Sequence[Arrival],
    counts: list[list[int]],
    last_seen: dict[int, float],
    slot: int,
    now: float,
    settings: Settings,
) -> None:
    local_hour = datetime.fromtimestamp(now, ZoneInfo(settings.clock.time_zone)).hour
    by_user: dict[int, Usage] = {}
    for (user, upload, size), row in zip(arrivals, counts, strict=True):
        accepted, jumps = row[Verdict.ACCEPTED], row[Verdict.JUMP]
        if accepted or jumps:
            usage = by_user.setdefault(user.id, Usage())
            usage.readings += accepted
            usage.jumps += jumps
        # A batch that adds nothing costs nothing: it may be the broker that repeated it.
        if accepted:
            idle_s = now - last_seen.get(user.id, 0)
            usage.add_upload(size, upload.batch.network, user.profile, local_hour, idle_s)
            last_seen[user.id] = now
    sums.add_usage(connection, slot, by_user)
