"""The published layer of the map: a heading in row 0, and its parts in pieces.

A large layer takes seconds to write, so it goes in beside the last, a few pieces to a transaction,
and only the heading's version says which is in force. A smaller one takes the last one's room.
"""

import secrets
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from typing import Any

import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, func, select

from provider.store.engine import bulk
from provider.store.engine.database import Database, in_chunks
from provider.store.schema import map_layers

_PIECE_BYTES, _MOST_PIECES, _MOST_PARTS = 2**21, 2**16, 2**8
_PIECES_AT_ONCE, _FEW_PORTIONS = 4, 8

_c = map_layers.c
_Row = dict[str, Any]


def version(connection: Connection) -> int | None:
    rows = bulk.find(connection, map_layers, ("version",), "part", [0])
    return rows[0][0] if rows else None


def heading(connection: Connection) -> bytes:
    """It is the first row however a release lays the others out."""
    data: bytes = connection.execute(select(_c.data).where(_c.part == 0)).scalar_one()
    return data


def part(connection: Connection, of: int, number: int) -> NDArray[np.uint8]:
    """Its bytes. A piece is read at a time, so that no large buffer but this one is ever made."""
    first = _first_key(of, number)
    pieces = _c.part.between(first, first + _MOST_PIECES - 1)
    sizes = connection.execute(select(_c.part, func.length(_c.data)).where(pieces)).all()
    whole = np.empty(sum(size for _, size in sizes), np.uint8)
    for key, size in sizes:
        at = (key - first) * _PIECE_BYTES
        data = connection.execute(select(_c.data).where(_c.part == key)).scalar_one()
        whole[at : at + size] = np.frombuffer(data, np.uint8)
    return whole


def replace(database: Database, replaced: int | None, head: bytes, parts: Iterable[bytes]) -> bool:
    """Whether `replaced` was still in force. If not, the next that succeeds clears up."""
    new = secrets.randbits(38)
    portions = _portions(new, parts)
    first = list(islice(portions, _FEW_PORTIONS))
    if len(first) == _FEW_PORTIONS:
        return _put_beside(database, replaced, _heading_row(new, head), chain(first, portions))
    with database.write() as connection:
        if version(connection) != replaced:
            return False
        connection.execute(map_layers.delete())
        connection.execute(map_layers.insert(), [_heading_row(new, head), *chain(*first)])
    return True


def _put_beside(
    database: Database, replaced: int | None, head: _Row, portions: Iterable[list[_Row]]
) -> bool:
    for rows in portions:
        with database.write_in_turn() as connection:
            if version(connection) != replaced:
                return False
            connection.execute(map_layers.insert(), rows)
    with database.write() as connection:
        if version(connection) != replaced:
            return False
        others = select(_c.part, func.length(_c.data)).where(_c.version != head["version"])
        sizes = connection.execute(others.where(_c.part > 0)).all()
        small = [key for key, size in sizes if size < _PIECE_BYTES]
        connection.execute(map_layers.delete().where(_c.part.in_([0, *small])))
        connection.execute(map_layers.insert(), head)
    for keys in in_chunks([key for key, size in sizes if size >= _PIECE_BYTES], _PIECES_AT_ONCE):
        with database.write_in_turn() as connection:
            connection.execute(map_layers.delete().where(_c.part.in_(keys)))
    return True


def _heading_row(of: int, head: bytes) -> _Row:
    return {"part": 0, "version": of, "data": head}


def _first_key(of: int, number: int) -> int:
    return (of * _MOST_PARTS + number) * _MOST_PIECES


def _portions(of: int, parts: Iterable[bytes]) -> Iterator[list[_Row]]:
    rows, size = [], 0
    for number, data in enumerate(parts, 1):
        for key, at in enumerate(range(0, len(data), _PIECE_BYTES), _first_key(of, number)):
            rows.append(
                {"part": key, "version": of, "data": (piece := data[at : at + _PIECE_BYTES])}
            )
            if (size := size + len(piece)) >= _PIECES_AT_ONCE * _PIECE_BYTES:
                yield rows
                rows, size = [], 0
    if rows:
        yield rows
