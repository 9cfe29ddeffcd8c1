"""Which stored readings were made in a vehicle, and the trails by which the next are judged.

Each reading in `blocks` is counted in one visit or in one row of `rides`.
"""

from collections.abc import Mapping, Sequence

import numpy as np
from sqlalchemy import Connection, func, select

from provider.rules.arrays import Floats, Ints, runs
from provider.rules.map.visits import VISIT_S
from provider.rules.readings.vehicles import start_of
from provider.store.engine import bulk
from provider.store.schema import rides, trails

_OFFSET_MS = np.dtype("<u4")


def add(connection: Connection, slot: int, user_id: Ints, time_ms: Ints, covered_s: Floats) -> None:
    """Note readings that are in order of user and time."""
    quarter, offset_ms = np.divmod(time_ms, VISIT_S * 1000)
    packed, size = offset_ms.astype(_OFFSET_MS).tobytes(), _OFFSET_MS.itemsize
    starts, stops = runs(user_id, quarter)
    seconds = np.add.reduceat(covered_s, starts)
    columns = (user_id[starts], quarter[starts] * VISIT_S, seconds, starts, stops)
    rows = (
        (slot, user, start, b - a, its_s, packed[a * size : b * size])
        for user, start, its_s, a, b in zip(*(each.tolist() for each in columns), strict=True)
    )
    bulk.merge(connection, rides, rides.columns.keys(), rows, "add")


def seconds_in(connection: Connection, slot: int, user_id: int) -> float:
    """The time in a vehicle among a user's readings that were stored during a slot."""
    mine = (rides.c.slot == slot) & (rides.c.user_id == user_id)
    return float(connection.scalar(select(func.sum(rides.c.covered_s)).where(mine)) or 0)


def seconds_of(connection: Connection, user_id: int) -> float:
    query = select(func.sum(rides.c.covered_s)).where(rides.c.user_id == user_id)
    return float(connection.scalar(query) or 0)


def times_of(connection: Connection, user_id: int) -> Ints:
    """Of all a user's readings in a vehicle, in milliseconds and in order."""
    query = select(rides.c.start, rides.c.offsets_ms).where(rides.c.user_id == user_id)
    parts = [
        start * 1000 + np.frombuffer(packed, _OFFSET_MS).astype(np.int64)
        for start, packed in connection.execute(query)
    ]
    return np.sort(np.concatenate([np.empty(0, np.int64), *parts]))


def nudged(offsets_ms: bytes, by_ms: int) -> bytes:
    moved = np.frombuffer(offsets_ms, _OFFSET_MS).astype(np.int64) + by_ms
    return moved.astype(_OFFSET_MS).tobytes()


def first_start(connection: Connection) -> int | None:
    start: int | None = connection.scalar(select(func.min(rides.c.start)))
    return start


def read_trails(connection: Connection, user_ids: Sequence[int]) -> dict[int, bytes]:
    return dict(bulk.find(connection, trails, ("user_id", "data"), "user_id", user_ids))


def write_trails(connection: Connection, by_user: Mapping[int, bytes]) -> None:
    rows = ((user, start_of(trail), trail) for user, trail in by_user.items())
    bulk.merge(connection, trails, trails.columns.keys(), rows, "replace")
