"""What was heard, for an analyst: a row for each walk or imported track with a tag or a rating."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np
from sqlalchemy import Connection

from hubbub.acoustics.levels import energy_mean
from provider.rules.devices.gains import gains_and_offsets
from provider.rules.readings import walks
from provider.store.devices import device_corrections
from provider.store.people import users
from provider.store.readings import heard

COLUMNS = (
    *("user", "start", "end", "start_utc", "tags", "pleasantness"),
    *("measured_s", "map_s", "lat", "lon", "corrected_db"),
)


def rows(
    connection: Connection,
    since: float | None = None,
    until: float | None = None,
    *,
    raw: bool = False,
) -> Iterator[tuple[object, ...]]:
    """The place is that of the middle reading. With no reading, there is no place or level."""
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
