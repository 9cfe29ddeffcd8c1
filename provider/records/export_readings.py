"""Every stored reading, in a form that `hubbub import` reads back, and what was heard on walks.

`laeq_db` is the level as it was measured, so a round trip never applies a correction twice.
"""

import io
import math
from collections.abc import Iterable, Iterator
from functools import cache, partial
from itertools import islice

import numpy as np
from sqlalchemy import Connection

from hubbub.acoustics.levels import energy_mean
from hubbub.tables.writing import write_csv
from provider.rules.devices.gains import gains_and_offsets
from provider.rules.readings import walks
from provider.store.devices import device_corrections
from provider.store.people import users
from provider.store.people.users import User
from provider.store.readings import blocks, excluded_visits, heard, rides

COLUMNS = (
    *("user", "time", "time_utc", "lat", "lon", "accuracy_m", "duration_s"),
    *("laeq_db", "corrected_db", "offset_db", "in_vehicle", "gain_db", "off_map"),
)

_ROWS_PER_PART = 2000
HEARD_COLUMNS = (
    *("user", "start", "end", "start_utc", "tags", "pleasantness"),
    *("measured_s", "map_s", "lat", "lon", "corrected_db"),
)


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
        for track in blocks.tracks_of(connection, user.id, since, until):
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


def heard_rows(
    connection: Connection,
    since: float | None = None,
    until: float | None = None,
    *,
    raw: bool = False,
) -> Iterator[tuple[object, ...]]:
    """A row for each walk or imported track with a tag or a rating.

    The place is that of the middle reading. With no reading, there is no place or level.
    """
    names = {user.id: user.name for user in users.everyone(connection)}
    standing_of = cache(partial(device_corrections.of, connection))
    for walk, track, on_map in heard.with_readings(
        connection, heard.everyones(connection, since, until)
    ):
        seconds, middle = walks.covered_s(track), len(track.time_ms) // 2
        measured: tuple[float | None, ...] = (None, None, None)
        if len(track.time_ms):
            standing = standing_of(walk.user_id)
            _, offset_db = gains_and_offsets(standing, track.time_ms // 1000, only_known=raw)
            level_db = energy_mean(track.laeq_db - offset_db, track.duration_ms).item()
            measured = (track.lat.item(middle), track.lon.item(middle), round(level_db, 2))
        yield (
            *(names.get(walk.user_id), walk.start_ms / 1000, walk.end_ms / 1000),
            str(np.datetime_as_string(np.datetime64(walk.start_ms, "ms"), timezone="UTC")),
            *(" ".join(walk.tags), walk.pleasantness),
            *(round(seconds.sum().item(), 3), round(seconds[on_map].sum().item(), 3), *measured),
        )
