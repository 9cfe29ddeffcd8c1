"""Each Sensor Logger user's waiting sound and positions. Hold the user's lock to change them."""

from collections.abc import Iterable, Mapping

import msgspec
from sqlalchemy import Connection, select

from provider.rules.readings.sensor_logger import Buffer
from provider.store.engine import bulk
from provider.store.schema import logger_buffers, users

_NAMES = ("user_id", "data")
_decode = msgspec.msgpack.Decoder(Buffer).decode


def read(connection: Connection, user_ids: Iterable[int]) -> dict[int, Buffer]:
    """A buffer for each of these users, empty if none is stored."""
    buffers = {user_id: Buffer() for user_id in user_ids}
    rows = bulk.find(connection, logger_buffers, _NAMES, "user_id", list(buffers))
    return buffers | {user_id: _decode(data) for user_id, data in rows}


def by_name(connection: Connection) -> dict[str, Buffer]:
    """The buffers of the users who are not revoked."""
    rows = connection.execute(
        select(users.c.name, logger_buffers.c.data)
        .join_from(logger_buffers, users, logger_buffers.c.user_id == users.c.id)
        .where(~users.c.revoked)
    )
    return {name: _decode(data) for name, data in rows}


def write(connection: Connection, buffers: Mapping[int, Buffer]) -> None:
    rows = ((user_id, msgspec.msgpack.encode(buffer)) for user_id, buffer in buffers.items())
    bulk.merge(connection, logger_buffers, _NAMES, rows, "replace")
