"""Each user's latest take: the levels that their page heard for a side-by-side calibration.

A take has no position and makes no visit, so it needs no fix, earns nothing and is on no map.
"""

from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection, select

from provider.rules.devices.side_by_side import LevelSeries
from provider.store.engine import bulk
from provider.store.schema import takes

# An outcome is one of these, or a `provider.rules.devices.side_by_side.Reason`.
WAITING, MATCHED, REFERENCE = "waiting", "matched", "reference"

_LEVEL = np.dtype([("after_s", "<f4"), ("laeq_db", "<f4")])


class Take(NamedTuple):
    sound: LevelSeries
    outcome: str


def put(connection: Connection, user_id: int, take: Take) -> None:
    start = float(take.sound.time[0])
    levels = np.empty(len(take.sound.time), _LEVEL)
    levels["after_s"], levels["laeq_db"] = take.sound.time - start, take.sound.laeq_db
    row = (user_id, start, take.outcome, levels.tobytes())
    connection.execute(takes.delete().where(takes.c.user_id == user_id))
    bulk.insert(connection, takes, takes.columns.keys(), [row])


def read(connection: Connection, user_id: int | None = None) -> dict[int, Take]:
    query = select(takes) if user_id is None else select(takes).where(takes.c.user_id == user_id)
    found = {}
    for user, start, outcome, data in connection.execute(query):
        levels = np.frombuffer(data, _LEVEL)
        sound = LevelSeries(
            time=start + levels["after_s"].astype(np.float64),
            duration_s=np.ones(len(levels)),
            laeq_db=levels["laeq_db"].astype(np.float64),
        )
        found[user] = Take(sound=sound, outcome=outcome)
    return found


def drop_before(connection: Connection, user_id: int, time: float) -> None:
    connection.execute(takes.delete().where(takes.c.user_id == user_id, takes.c.start < time))


def settle(connection: Connection, user_id: int, take: Take, outcome: str) -> None:
    """Unless another take has replaced this one meanwhile."""
    same = (takes.c.user_id == user_id) & (takes.c.start == float(take.sound.time[0]))
    connection.execute(takes.update().where(same).values(outcome=outcome))
