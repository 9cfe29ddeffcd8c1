"""The gain at which each quarter of an hour was recorded, and the offset learned at each gain."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np
from sqlalchemy import Connection, select

from provider.rules.arrays import Floats, Ints
from provider.rules.devices.standing import Gain, Offset
from provider.rules.map.visits import VISIT_S
from provider.store.engine import bulk
from provider.store.schema import gain_offsets, gains

# Anything larger, or no number, is taken for no gain.
MOST_GAIN_DB = 200
USERS = select(gains.c.user_id)


def add(
    connection: Connection, user_id: Ints, time: Floats, gain_db: Floats
) -> list[tuple[int, int, float]]:
    """Returns the rows. Of two gains in a quarter of an hour, the later that is not 0 stands."""
    gain_db = np.where(np.abs(gain_db) <= MOST_GAIN_DB, gain_db, 0).round(1)
    columns = (user_id, time.astype(np.int64) // VISIT_S * VISIT_S, gain_db)
    rows = zip(*(column[gain_db != 0].tolist() for column in columns), strict=True)
    latest = {(user, start): (user, start, gain) for user, start, gain in rows}
    bulk.merge(connection, gains, gains.columns.keys(), latest.values(), "replace")
    return list(latest.values())


def read(connection: Connection, user_id: int | None = None) -> dict[int, tuple[Gain, ...]]:
    """Everyone's or one user's, in the order in which they were last used."""
    used, learned = select(gains).order_by(gains.c.start), select(gain_offsets)
    if user_id is not None:
        used = used.where(gains.c.user_id == user_id)
        learned = learned.where(gain_offsets.c.user_id == user_id)
    offsets = {(user, gain): Offset._make(its) for user, gain, *its in connection.execute(learned)}
    starts = defaultdict(list)
    for user, start, gain in connection.execute(used):
        starts[user, gain].append(start)
    found: dict[int, tuple[Gain, ...]] = {}
    for (user, gain), its in sorted(starts.items(), key=lambda item: item[1][-1]):
        new = Gain(gain_db=gain, starts=tuple(its), learned=offsets.get((user, gain)))
        found[user] = (*found.get(user, ()), new)
    return found


def replace_offsets(connection: Connection, learned: Mapping[tuple[int, float], Offset]) -> None:
    connection.execute(gain_offsets.delete())
    rows = ((*key, *its) for key, its in learned.items())
    bulk.insert(connection, gain_offsets, ("user_id", "gain_db", *Offset._fields), rows)
