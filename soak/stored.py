"""What the store holds, read with the database's own driver and none of the provider's code."""

import itertools
import sqlite3
import struct
import zlib
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

import psycopg

Row = dict[str, Any]

_RECORD = struct.Struct("<IiiHHI")
_COMPRESSED = b"\xff" * 4


@dataclass
class StoredRows:
    """Rows of the tables, each with its user's name as `user`."""

    readings: list[Row]
    usage: list[Row]
    visits: list[Row]
    slots: list[Row]
    quotas: list[Row]
    leases: list[Row]
    welcome_used_s: dict[str, float]
    arms: dict[str, str]
    markets: list[Row]
    compressed_blocks: int = 0
    invites: list[Row] = field(default_factory=list)
    draws: list[Row] = field(default_factory=list)


def connect(place: str) -> Any:
    """`place` is a PostgreSQL URL or a SQLite file."""
    if place.startswith("postgresql://"):
        return psycopg.connect(place, autocommit=True)
    return sqlite3.connect(place, timeout=30, isolation_level=None)


def read(place: str) -> StoredRows:
    with closing(connect(place)) as connection:
        is_sqlite = isinstance(connection, sqlite3.Connection)
        connection.execute("BEGIN" if is_sqlite else "BEGIN ISOLATION LEVEL REPEATABLE READ")
        users = _rows(connection, "users")
        names = {user["id"]: user["name"] for user in users}
        blocks, usage, visits, quotas, leases, draws = (
            [{**row, "user": names[row["user_id"]]} for row in _rows(connection, table)]
            for table in ("blocks", "usage", "visits", "quotas", "leases", "draws")
        )
        slots = sorted(_rows(connection, "slots"), key=lambda slot: slot["start"])
        markets, invites = _rows(connection, "markets"), _rows(connection, "invites")
    return StoredRows(
        [reading for block in blocks for reading in readings_in(block)],
        *(usage, visits, slots, quotas, leases),
        {user["name"]: user["welcome_used_s"] for user in users},
        {user["name"]: user["arm"] for user in users},
        markets,
        sum(block["data"].startswith(_COMPRESSED) for block in blocks),
        invites,
        draws,
    )


def every_table(place: str) -> dict[str, list[Row]]:
    query = "SELECT name FROM sqlite_master WHERE type = 'table'"
    if place.startswith("postgresql://"):
        query = "SELECT tablename FROM pg_tables WHERE schemaname = current_schema()"
    with closing(connect(place)) as connection:
        return {name: _rows(connection, name) for (name,) in connection.execute(query).fetchall()}


def id_of(place: str, name: str) -> int:
    with closing(connect(place)) as connection:
        return int(dict(connection.execute("SELECT name, id FROM users").fetchall())[name])


def quotas_from(place: str, time: float) -> list[tuple[str, int, float]]:
    """The user, the slot and the seconds of each."""
    query = "SELECT name, slot, quota_s FROM quotas JOIN users ON users.id = user_id WHERE slot >="
    with closing(connect(place)) as connection:
        return list(connection.execute(f"{query} {time:.0f}"))


def readings_in(block: Row) -> Iterator[Row]:
    data = block["data"]
    if data.startswith(_COMPRESSED):
        data = _expanded(zlib.decompress(data[4:]))
    for offset_ms, lat, lon, _, level, _ in _RECORD.iter_unpack(data):
        yield {
            "user": block["user"],
            "slot": block["slot"],
            "time": block["hour"] * 3600 + offset_ms / 1000,
            "lat": lat / 1e7,
            "lon": lon / 1e7,
            "laeq_db": level / 100,
        }


def _expanded(planes: bytes) -> bytes:
    count = len(planes) // _RECORD.size
    steps = (struct.unpack("<5I", planes[index::count]) for index in range(count))
    totals = itertools.accumulate(
        steps, lambda a, b: tuple((x + y) % 2**32 for x, y in zip(a, b, strict=True))
    )
    return b"".join(struct.pack("<5I", *words) for words in totals)


def _rows(connection: Any, table: str) -> list[Row]:
    cursor = connection.execute(f"SELECT * FROM {table}")
    names = [column[0] for column in cursor.description]
    return [dict(zip(names, row, strict=True)) for row in cursor]
