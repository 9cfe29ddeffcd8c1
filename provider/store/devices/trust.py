"""What the trust review reads and keeps: a slot's tracks, users' memories, and fingerprints."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from msgspec import structs
from sqlalchemy import Connection, bindparam, case, func, select

from provider.rules.arrays import Flags, Ints, as_columns
from provider.rules.readings.tracks import Track
from provider.rules.trust.agreement import Stays
from provider.rules.trust.memory import Memory, decode
from provider.store.devices.device_corrections import encode_discounts
from provider.store.engine import bulk
from provider.store.engine.database import in_chunks, upsert
from provider.store.readings.blocks import HOUR_MS, records_of, unpack
from provider.store.schema import blocks, fingerprints, trust, usage, users, visits

_ROWS_AT_ONCE = 20_000
_BLOCKS = select(blocks.c.id, blocks.c.hour, blocks.c.data).where(
    blocks.c.id.in_(bindparam("ids", expanding=True))
)
_BETWEEN = select(blocks.c.hour, blocks.c.data).where(
    blocks.c.user_id == bindparam("user"),
    blocks.c.hour.between(bindparam("first"), bindparam("last")),
    # Adding 0 keeps the planner on the index of users.
    blocks.c.slot + 0 <= bindparam("slot"),
)
_MATCHES = select(fingerprints).where(fingerprints.c.hash.in_(bindparam("hashes", expanding=True)))


class Print(NamedTuple):
    hash: int
    user_id: int
    time_ms: int


def memories(connection: Connection) -> dict[int, Memory | None]:
    rows = connection.execute(select(trust.c.user_id, trust.c.memory))
    return {user: decode(packed) for user, packed in rows}


def remember(connection: Connection, by_user: Mapping[int, Memory]) -> None:
    """Passes over users who were erased meanwhile, or whom another review has taken further."""
    query = select(users.c.id, trust.c.memory).outerjoin(trust, trust.c.user_id == users.c.id)
    rows = []
    for user, packed in connection.execute(query.where(users.c.id.in_(by_user))).all():
        stored, new = decode(packed or b""), by_user[user]
        if stored is None or stored.slot < new.slot:
            rows.append((user, encode_discounts(new.discounts()), new.encode()))
    bulk.merge(connection, trust, ("user_id", "discounts", "memory"), rows, "replace")


def rewind(connection: Connection, slot: int) -> None:
    """Keep the evidence, but let the slots after this one be reviewed again."""
    for user, memory in memories(connection).items():
        if memory and memory.slot > slot:
            packed = structs.replace(memory, slot=slot).encode()
            connection.execute(trust.update().where(trust.c.user_id == user).values(memory=packed))


def forget_everything(connection: Connection) -> None:
    connection.execute(trust.delete())
    connection.execute(fingerprints.delete())


def slots_with_readings(connection: Connection, since: int, before: int) -> list[int]:
    query = select(usage.c.slot).where(usage.c.slot >= since, usage.c.slot < before)
    return list(connection.scalars(query.distinct().order_by(usage.c.slot)))


def jumps_in(connection: Connection, slot: int) -> dict[int, int]:
    """For everyone who sent readings in a slot, how many were refused as jumps."""
    rows = connection.execute(select(usage.c.user_id, usage.c.jumps).where(usage.c.slot == slot))
    return {row.user_id: row.jumps for row in rows}


def blocks_in(connection: Connection, slot: int) -> dict[int, list[int]]:
    by_user = defaultdict(list)
    query = select(blocks.c.user_id, blocks.c.id).where(blocks.c.slot == slot)
    for user, block in connection.execute(query):
        by_user[user].append(block)
    return by_user


def track_of(connection: Connection, block_ids: Sequence[int]) -> tuple[Track, Ints]:
    """One user's readings, and each one's block. Blocks are numbered in order of arrival."""
    rows = [
        row for ids in in_chunks(block_ids) for row in connection.execute(_BLOCKS, {"ids": ids})
    ]
    packed = [row.data for row in rows]
    ids, hours = as_columns([row[:2] for row in rows], "i8 i8")
    records, counts = records_of(packed)
    offset_ms = records["offset_ms"]
    order = np.argsort(np.repeat(hours, counts) * HOUR_MS + offset_ms, kind="stable")
    return unpack(hours.tolist(), packed), np.repeat(ids, counts)[order]


def track_around(connection: Connection, user_id: int, time_ms: int, slot: int) -> Track:
    """A user's readings in the three hours around a time, as stored by the end of `slot`."""
    hour = time_ms // HOUR_MS
    wanted = {"user": user_id, "first": hour - 1, "last": hour + 1, "slot": slot}
    rows = connection.execute(_BETWEEN, wanted).all()
    return unpack([row.hour for row in rows], [row.data for row in rows])


def stays_in(connection: Connection, slot: int, since: int) -> tuple[Stays, Flags]:
    """Raw levels measured from `since` on, and whether each stay has readings stored in `slot`."""
    c = visits.c
    level_db = func.sum(c.level_sum) / func.sum(c.seconds)
    query = (
        select(c.user_id, c.cell, level_db, func.max(case((c.slot == slot, 1), else_=0)))
        .where(c.slot.between(since, slot), c.start + 0 >= since)
        .group_by(c.user_id, c.cell)
    )
    result = connection.execute(query.execution_options(yield_per=_ROWS_AT_ONCE))
    parts = [as_columns(rows, "i8 i8 f8 ?") for rows in result.partitions()]
    columns = zip(as_columns([], "i8 i8 f8 ?"), *parts, strict=True)
    user, cell, level, fresh = map(np.concatenate, columns)
    return Stays(user, cell, level), fresh


def add_prints(connection: Connection, prints: Sequence[Print]) -> None:
    owners = select(users.c.id).where(users.c.id.in_({each.user_id for each in prints}))
    present = set(connection.scalars(owners))
    if rows := [each._asdict() for each in prints if each.user_id in present]:
        connection.execute(upsert(connection, fingerprints).on_conflict_do_nothing(), rows)


def prints_among(connection: Connection, hashes: Ints) -> Iterator[Print]:
    for chunk in in_chunks(hashes.tolist()):
        yield from map(Print._make, connection.execute(_MATCHES, {"hashes": chunk}))


def prune_prints(connection: Connection, hashes: range, before_ms: int) -> None:
    c = fingerprints.c
    within = c.hash.between(hashes.start, hashes.stop - 1)
    connection.execute(fingerprints.delete().where(within, c.time_ms < before_ms))
