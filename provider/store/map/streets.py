"""A trial's streets, and their level along the visits that were stored before them."""

import secrets
import zlib

import msgspec
import numpy as np
from sqlalchemy import Connection, bindparam, func, select

from hubbub.units import HOUR_S
from provider.rules.arrays import group_numbers, sums
from provider.rules.cells import cells_of
from provider.rules.map.streets import Streets, Ways
from provider.rules.map.visits import VISIT_S
from provider.store.engine import bulk
from provider.store.engine.database import Database
from provider.store.ledger import state
from provider.store.readings.blocks import unpack
from provider.store.schema import blocks, streets, visits

# The stored format: each column's type, or None for a list of texts.
_KINDS = {
    "kind": None,
    "name": None,
    "tunnel": "?",
    "walkable": "?",
    "level_db": "<f8",
    "first": "<i8",
    "lat": "<f8",
    "lon": "<f8",
    "stretch_db": "<f8",
}
# The last that this process read, with the levels that it has worked out since.
_kept: dict[int, Streets] = {}


def version(connection: Connection) -> int | None:
    return bulk.any_value(connection, streets.c.version)


def credit(connection: Connection) -> str:
    return connection.scalar(select(streets.c.credit)) or ""


def read(connection: Connection) -> Streets | None:
    """Quick, unless they have been replaced since the last call."""
    if (number := version(connection)) is None:
        return None
    if (found := _kept.get(number)) is None:
        number, credit, data = connection.execute(select(streets)).one()
        packed = msgspec.msgpack.decode(zlib.decompress(data))
        columns = {
            name: np.frombuffer(packed[name], kind) if kind else np.array(packed[name], object)
            for name, kind in _KINDS.items()
        }
        stretch_db = columns.pop("stretch_db")
        _kept.clear()
        found = _kept[number] = Streets(Ways(**columns), credit, stretch_db)
    return found


def replace(database: Database, new: Streets | None) -> None:
    """With None, the trial has no streets. A review then brings the visits and the map in line."""
    row = new and {"version": secrets.randbits(48), "credit": new.credit, "data": _packed(new)}
    with database.write(patient=True) as connection:
        connection.execute(streets.delete())
        if row:
            connection.execute(streets.insert(), row)
        summed = visits.c.street_energy.is_not(None)
        connection.execute(visits.update().where(summed).values(street_energy=None))
        state.note_reviewed(connection, None)


def unsummed(connection: Connection) -> list[tuple[int, int]]:
    """Each slot and user that has a visit from before these streets. Every visit is read."""
    c = visits.c
    query = select(c.slot, c.user_id).where(c.street_energy.is_(None)).distinct()
    return sorted((slot, user) for slot, user in connection.execute(query))


def sum_along(connection: Connection, slot: int, user_id: int, resolution: int) -> None:
    """Work `street_energy` out from the readings, for all that a user stored in a slot."""
    if (found := read(connection)) is None:
        return
    c = visits.c
    theirs = (c.slot == slot) & (c.user_id == user_id)
    span = select(func.min(c.start), func.max(c.start)).where(theirs)
    first, last = connection.execute(span).one()
    if first is None:
        return
    b = blocks.c
    query = select(b.hour, b.data).where(b.user_id == user_id, b.slot + 0 == slot)
    rows = connection.execute(query.where(b.hour.between(first // HOUR_S, last // HOUR_S))).all()
    track = unpack([row.hour for row in rows], [row.data for row in rows])
    cell, quarter = cells_of(track.lat, track.lon, resolution), track.time_ms // 1000 // VISIT_S
    visit, row = group_numbers(cell, quarter)
    energy = sums(visit, track.duration_ms * found.energy(track.lat, track.lon))
    power = energy / sums(visit, track.duration_ms)
    places = zip(cell[row].tolist(), (quarter[row] * VISIT_S).tolist(), power.tolist(), strict=True)
    # A slot may be shorter than a quarter of an hour, which then holds several visits.
    within = c.start.between(bindparam("since"), bindparam("since") + (VISIT_S - 1))
    update = visits.update().where(theirs, c.cell == bindparam("place"), within)
    connection.execute(visits.update().where(theirs).values(street_energy=0))
    if values := [{"place": place, "since": since, "power": its} for place, since, its in places]:
        connection.execute(update.values(street_energy=c.seconds * bindparam("power")), values)


def _packed(new: Streets) -> bytes:
    columns = {**new.ways._asdict(), "stretch_db": new.stretch_db}
    packed = {
        name: columns[name].astype(kind).tobytes() if kind else columns[name].tolist()
        for name, kind in _KINDS.items()
    }
    return zlib.compress(msgspec.msgpack.encode(packed), 1)
