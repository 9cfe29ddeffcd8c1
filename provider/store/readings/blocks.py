"""Readings, packed into a row per user, hour and commit, and each track's tail.

A block's bytes are the stored format of readings, so changing them needs a migration.

A block is plain or compressed. A plain one is records of 20 bytes, and is what ingest writes. A
compressed one is four bytes of 0xFF, which start no record, and then a zlib stream. That holds the
records as five 32-bit words each, every word less the same word of the record before, laid out
with the first bytes of all records, then the second bytes, and so on.
"""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from itertools import groupby
from operator import itemgetter

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, bindparam, func, select

from provider.rules.arrays import Ints, runs
from provider.rules.readings.tracks import Tail, Track
from provider.store.engine import bulk
from provider.store.engine.database import in_chunks
from provider.store.schema import blocks, tails

RECORD = np.dtype(
    [
        ("offset_ms", "<u4"),
        ("lat_x1e7", "<i4"),
        ("lon_x1e7", "<i4"),
        ("accuracy_dm", "<u2"),
        ("decibels_x100", "<u2"),
        ("duration_ms", "<u4"),
    ]
)
Records = NDArray[np.void]

_COMPRESSED = b"\xff\xff\xff\xff"
_WORDS = RECORD.itemsize // 4
HOUR_MS = 3_600_000

_UNKNOWN_ACCURACY = 0xFFFF

_NEAR = select(blocks.c.hour, blocks.c.data).where(
    blocks.c.user_id == bindparam("user"), blocks.c.hour.in_(bindparam("hours", expanding=True))
)
_NAMES = ("user_id", "hour", "slot", "readings", "data")
_TAIL_NAMES = ("user_id", *Tail._fields, "last_seen")
_SET_TAIL = tails.update().where(tails.c.user_id == bindparam("user"))


def records_of(blocks: Sequence[bytes]) -> tuple[Records, list[int]]:
    """The records of these blocks, one after another, and how many each held."""
    plain = [_expanded(data) if data[:4] == _COMPRESSED else data for data in blocks]
    return np.frombuffer(b"".join(plain), RECORD), [len(data) // RECORD.itemsize for data in plain]


def compressed(records: Records) -> bytes:
    """In order of time, and plain if that is no longer."""
    records = records[np.argsort(records["offset_ms"])]
    steps = records.view("<u4").reshape(-1, _WORDS).copy()
    steps[1:] -= steps[:-1].copy()
    planes = steps.view(np.uint8).reshape(-1, RECORD.itemsize).T
    return min(records.tobytes(), _COMPRESSED + zlib.compress(planes.tobytes()), key=len)


def _expanded(data: bytes) -> bytes:
    planes = np.frombuffer(zlib.decompress(data[4:]), np.uint8).reshape(RECORD.itemsize, -1)
    steps = np.ascontiguousarray(planes.T).view("<u4")
    return bytes(np.cumsum(steps, axis=0, dtype="<u4").tobytes())


def add(connection: Connection, slot: int, user_id: Ints, track: Track) -> None:
    """Store readings that are in order of user and time."""
    hour = track.time_ms // HOUR_MS
    records = np.empty(len(hour), RECORD)
    records["offset_ms"] = track.time_ms - hour * HOUR_MS
    records["lat_x1e7"] = np.rint(track.lat * 1e7)
    records["lon_x1e7"] = np.rint(track.lon * 1e7)
    records["accuracy_dm"] = np.fmin(np.rint(track.accuracy_m * 10), _UNKNOWN_ACCURACY)
    records["decibels_x100"] = np.rint(track.laeq_db * 100)
    records["duration_ms"] = track.duration_ms
    packed, size = records.tobytes(), RECORD.itemsize
    starts, stops = runs(user_id, hour)
    columns = (column.tolist() for column in (user_id[starts], hour[starts], starts, stops))
    rows = (
        (user, at, slot, b - a, packed[a * size : b * size])
        for user, at, a, b in zip(*columns, strict=True)
    )
    bulk.insert(connection, blocks, _NAMES, rows)


def unpack(hours: Sequence[int], packed: Sequence[bytes]) -> Track:
    """The readings of one user's blocks, in order of time."""
    records, counts = records_of(packed)
    time_ms = np.repeat(np.array(hours, np.int64) * HOUR_MS, counts) + records["offset_ms"]
    accuracy = records["accuracy_dm"]
    return Track(
        time_ms=time_ms,
        lat=records["lat_x1e7"] / 1e7,
        lon=records["lon_x1e7"] / 1e7,
        accuracy_m=np.where(accuracy == _UNKNOWN_ACCURACY, np.nan, accuracy / 10),
        laeq_db=records["decibels_x100"] / 100,
        duration_ms=records["duration_ms"].astype(np.int64),
    ).take(np.argsort(time_ms))


def near(connection: Connection, user_id: int, time_ms: Ints) -> Track:
    """A user's stored readings in the hours of these times, and in the hours beside them."""
    hours = np.unique(np.unique(time_ms // HOUR_MS)[:, None] + (-1, 0, 1)).tolist()
    return in_hours(connection, user_id, hours)


def in_hours(connection: Connection, user_id: int, hours: Sequence[int]) -> Track:
    rows = [
        row
        for chunk in in_chunks(hours)
        for row in connection.execute(_NEAR, {"user": user_id, "hours": chunk}).all()
    ]
    return unpack([row[0] for row in rows], [row[1] for row in rows])


def count(connection: Connection) -> int:
    return int(connection.scalar(select(func.sum(blocks.c.readings))) or 0)


def read_tails(connection: Connection, user_ids: Sequence[int]) -> dict[int, tuple[Tail, float]]:
    """Each user's tail and when a reading was last accepted, for those who have sent any."""
    rows = bulk.find(connection, tails, _TAIL_NAMES, "user_id", user_ids)
    return {row[0]: (Tail._make(row[1:-1]), row[-1]) for row in rows}


def write_tails(
    connection: Connection,
    by_user: Mapping[int, Tail],
    now: float,
    earlier: Mapping[int, float] = {},
) -> None:
    """Each had a reading accepted `now`, but for those who have an `earlier` time."""
    rows = ((user, *tail, earlier.get(user, now)) for user, tail in by_user.items())
    bulk.merge(connection, tails, _TAIL_NAMES, rows, "replace")


def set_tails(connection: Connection, by_user: Mapping[int, tuple[Tail, float]]) -> None:
    """Overwrite tails that exist, each with its own last-seen time."""
    rows = [
        {"user": user, "last_seen": seen, **tail._asdict()}
        for user, (tail, seen) in by_user.items()
    ]
    if rows:
        connection.execute(_SET_TAIL, rows)


def track_between(connection: Connection, user_id: int, since: float, until: float) -> Track:
    """All of `tracks_of` as one, which may be empty."""
    return Track.join([unpack([], []), *tracks_of(connection, user_id, since, until)])


def tracks_of(
    connection: Connection, user_id: int, since: float | None = None, until: float | None = None
) -> Iterator[Track]:
    """A user's readings from `since` up to but not at `until`, in order, an hour at a time."""
    c = blocks.c
    query = select(c.hour, c.data).where(c.user_id == user_id).order_by(c.hour)
    if since is not None:
        query = query.where(c.hour >= int(since * 1000 // HOUR_MS))
    if until is not None:
        query = query.where(c.hour <= int(until * 1000 // HOUR_MS))
    with connection.execute(query.execution_options(yield_per=64)) as rows:
        for hour, its in groupby(rows, itemgetter(0)):
            packed = [data for _, data in its]
            track = unpack([hour] * len(packed), packed)
            if since is not None:
                track = track.take(track.time_ms >= round(since * 1000))
            if until is not None:
                track = track.take(track.time_ms < round(until * 1000))
            yield track
