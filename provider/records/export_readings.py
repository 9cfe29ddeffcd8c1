"""Every stored reading, by user and then time, in a form that `hubbub import` reads back.

`laeq_db` is the level as it was measured, so a round trip never applies a correction twice.
"""

import io
import math
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from sqlalchemy import Connection

from hubbub.tables.writing import write_csv
from provider.rules.devices.gains import gains_and_offsets
from provider.store.devices import device_corrections
from provider.store.people import users
from provider.store.people.users import User
from provider.store.readings import excluded_visits, rides, stored_tracks

COLUMNS = (
    *("user", "time", "time_utc", "lat", "lon", "accuracy_m", "duration_s"),
    *("laeq_db", "corrected_db", "offset_db", "in_vehicle", "gain_db", "off_map"),
)

_ROWS_PER_PART = 2000


def rows(
    connection: Connection,
    owners: Iterable[User] | None = None,
    *,
    since: float | None = None,
    until: float | None = None,
    raw: bool = False,
) -> Iterator[tuple[object, ...]]:
    """Of `owners`, or of everyone. With `raw`, `corrected_db` allows only for known offsets."""
    for user in users.everyone(connection) if owners is None else owners:
        standing = device_corrections.of(connection, user.id)
        off_map = excluded_visits.off_map(connection, user.id)
        ridden_ms = rides.times_of(connection, user.id)
        for track in stored_tracks.tracks_of(connection, user.id, since, until):
            gain_db, offset_db = gains_and_offsets(standing, track.time_ms // 1000, only_known=raw)
            offset_db = offset_db.round(2) + 0.0
            yield from zip(
                [user.name] * len(track.time_ms),
                (track.time_ms / 1000).tolist(),
                np.datetime_as_string(track.time_ms.astype("M8[ms]"), timezone="UTC").tolist(),
                track.lat.tolist(),
                track.lon.tolist(),
                [None if math.isnan(metres) else metres for metres in track.accuracy_m.tolist()],
                (track.duration_ms / 1000).tolist(),
                track.laeq_db.tolist(),
                np.round(track.laeq_db - offset_db, 2).tolist(),
                offset_db.tolist(),
                np.isin(track.time_ms, ridden_ms).astype(int).tolist(),
                gain_db.tolist(),
                off_map(track).astype(int).tolist(),
                strict=True,
            )


def csv_of_user(connection: Connection, user: User) -> Iterator[str]:
    """One user's readings as CSV, in parts small enough to send as they come."""
    remaining, first = rows(connection, [user]), True
    while (some := list(islice(remaining, _ROWS_PER_PART))) or first:
        part = io.StringIO()
        write_csv(part, COLUMNS, some)
        yield part.getvalue() if first else part.getvalue().partition("\n")[2]
        first = False
