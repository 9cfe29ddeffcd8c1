"""Stretches of a user's time, each from its start up to but not at its end.

Those of one user and kind never overlap.
"""

from typing import Literal

import numpy as np
from sqlalchemy import Connection, func, select

from provider.rules.arrays import Ints
from provider.store.engine import bulk
from provider.store.schema import spans

# What lay between a Start and a Stop, a person's mark, or a side-by-side calibration.
Kind = Literal["walk", "mark", "calibration"]
KINDS: tuple[Kind, ...] = ("walk", "mark", "calibration")
OFF_MAP: tuple[Kind, ...] = ("mark", "calibration")

_c = spans.c


def of(connection: Connection, user_id: int, *kinds: Kind) -> Ints:
    """A row of start and end in milliseconds for each, in order of start."""
    query = select(_c.start_ms, _c.end_ms).where(_c.user_id == user_id, _c.kind.in_(kinds))
    rows = connection.execute(query.order_by(_c.start_ms))
    return np.array(list(map(tuple, rows)), np.int64).reshape(-1, 2)


def count(connection: Connection, user_id: int) -> int:
    return connection.scalar(select(func.count()).where(_c.user_id == user_id)) or 0


def put(connection: Connection, user_id: int, kind: Kind, start_ms: int, end_ms: int) -> None:
    """It takes the place of whatever of its kind lay there."""
    clear(connection, user_id, kind, start_ms, end_ms)
    bulk.insert(connection, spans, spans.columns.keys(), [(user_id, kind, start_ms, end_ms)])


def clear(connection: Connection, user_id: int, kind: Kind, start_ms: int, end_ms: int) -> None:
    """A span that reaches beyond these times keeps its ends."""
    if start_ms >= end_ms:
        return
    met = _c.user_id == user_id, _c.kind == kind, _c.start_ms < end_ms, _c.end_ms > start_ms
    found = connection.execute(select(_c.start_ms, _c.end_ms).where(*met)).all()
    connection.execute(spans.delete().where(*met))
    ends = [end for first, last in found for end in ((first, start_ms), (end_ms, last))]
    left = [(user_id, kind, first, last) for first, last in ends if first < last]
    bulk.insert(connection, spans, spans.columns.keys(), left)
