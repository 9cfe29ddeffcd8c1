"""Visits that stay off the map and out of calibration.

This is the one mechanism for that, whatever the cause: an imported track's indoor tag, a person's
own mark of a walk as indoors or a test, or a side-by-side calibration. The readings stay stored,
and earn as they would have.

A row names a user, a cell and a quarter of an hour, so it covers readings that arrive later too,
and a visit goes whole if any of its readings does. The map follows at the next
`provider.noisemap.layers.publish`, and the offsets at the next review.
"""

import numpy as np
from sqlalchemy import Connection, exists, func, select

from provider.rules.arrays import Flags, Floats, Ints
from provider.rules.cells import cells_of
from provider.rules.tracks import Track
from provider.rules.visits import VISIT_S
from provider.store.database import upsert
from provider.store.schema import asides, visits

# For the `where` of any query of `visits` that feeds the map or calibration.
COUNTED = ~exists().where(
    asides.c.user_id == visits.c.user_id,
    asides.c.start == visits.c.start - visits.c.start % VISIT_S,
    asides.c.cell == visits.c.cell,
)


def add(
    connection: Connection, user_id: Ints, time_ms: Ints, lat: Floats, lon: Floats, resolution: int
) -> None:
    """Set aside the visits of these readings."""
    keys = set(zip(user_id.tolist(), *_places(time_ms, lat, lon, resolution), strict=True))
    if rows := [{"user_id": user, "start": start, "cell": cell} for user, start, cell in keys]:
        connection.execute(upsert(connection, asides).on_conflict_do_nothing(), rows)


def add_track(connection: Connection, user_id: int, track: Track, resolution: int) -> None:
    """`provider.store.history.tracks_of` gives the tracks of a span of time."""
    owner = np.full(len(track.time_ms), user_id)
    add(connection, owner, track.time_ms, track.lat, track.lon, resolution)


def of(connection: Connection, user_id: int) -> set[tuple[int, int]]:
    """The quarter of an hour and the cell of each."""
    query = select(asides.c.start, asides.c.cell).where(asides.c.user_id == user_id)
    return {(start, cell) for start, cell in connection.execute(query)}


def among(track: Track, aside: set[tuple[int, int]], resolution: int) -> Flags:
    """Which of a user's readings are in the visits that `of` gave."""
    if not aside:
        return np.zeros(len(track.time_ms), bool)
    places = zip(*_places(track.time_ms, track.lat, track.lon, resolution), strict=True)
    return np.array([place in aside for place in places], bool)


def stamp(connection: Connection) -> tuple[int, int]:
    """It changes when the rows do."""
    mixed = func.sum(asides.c.user_id + asides.c.start + asides.c.cell % 1_000_003)
    count, total = connection.execute(select(func.count(), mixed)).one()
    return count, int(total or 0)


def _places(
    time_ms: Ints, lat: Floats, lon: Floats, resolution: int
) -> tuple[list[int], list[int]]:
    return (time_ms // 1000 // VISIT_S * VISIT_S).tolist(), cells_of(lat, lon, resolution).tolist()
