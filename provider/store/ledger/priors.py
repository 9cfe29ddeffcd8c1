"""What the map knew where each of a slot's visits lay, kept so that the slot can be valued again.

A user's row has a record for each of their visits, in order of cell and start. It names no place.
"""

import numpy as np
from sqlalchemy import Connection, select

from provider.rules.arrays import Ints, order_of, runs
from provider.rules.rewards.contribution import Evidence, Prior
from provider.store.engine import bulk
from provider.store.schema import priors

_RECORD = np.dtype([("period", "u1"), ("own", "<f4"), ("others", "<f4")])


def packed(visits: Evidence, prior: Prior) -> dict[int, bytes]:
    order = _order(visits)
    records = np.empty(len(order), _RECORD)
    for name, column in prior._asdict().items():
        records[name] = column[order]
    user, data, size = visits.user[order], records.tobytes(), _RECORD.itemsize
    starts, stops = runs(user)
    spans = zip(user[starts].tolist(), starts.tolist(), stops.tolist(), strict=True)
    return {who: data[start * size : stop * size] for who, start, stop in spans}


def add(connection: Connection, slot: int, by_user: dict[int, bytes]) -> None:
    rows = ((slot, *row) for row in by_user.items())
    bulk.insert(connection, priors, ("slot", "user_id", "data"), rows)


def of(
    connection: Connection, slot: int, visits: Evidence, user_id: int | None = None
) -> Prior | None:
    """Everyone's, or one user's. None unless there is a record for each visit."""
    query = select(priors.c.data).where(priors.c.slot == slot).order_by(priors.c.user_id)
    if user_id is not None:
        query = query.where(priors.c.user_id == user_id)
    data = b"".join(connection.scalars(query))
    if len(data) != len(visits.user) * _RECORD.itemsize:
        return None
    records = np.frombuffer(data, _RECORD)[np.argsort(_order(visits))]
    return Prior._make(records[name] for name in Prior._fields)


def _order(visits: Evidence) -> Ints:
    return order_of(visits.user, visits.cell, visits.start)
