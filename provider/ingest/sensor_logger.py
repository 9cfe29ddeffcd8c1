"""Sensor Logger's messages become ordinary batches, inside the transaction that stores them."""

import logging
from collections.abc import Sequence

from sqlalchemy import Connection

from hubbub.protocol.sensor_logger import STEEP_FAULT
from provider.ingest.readings import Arrival
from provider.rules.readings.decoding import upload_of
from provider.rules.readings.sensor_logger import STEEP_CURE, Push, join
from provider.store.people.users import User
from provider.store.readings import logger_buffers

log = logging.getLogger(__name__)


def as_arrivals(
    connection: Connection, pushes: Sequence[tuple[User, Push]], now: float
) -> list[Arrival]:
    """An arrival for each message, holding the readings that it completed."""
    buffers = logger_buffers.read(connection, (user.id for user, _ in pushes))
    unsuspected = {user.id: user.name for user, _ in pushes if not buffers[user.id].is_steep}
    arrivals = []
    for user, push in pushes:
        batch, malformed, size = join(buffers[user.id], push, now)
        arrivals.append(Arrival(user=user, upload=upload_of(batch, malformed), size=size))
    for user_id, name in unsuspected.items():
        if buffers[user_id].is_steep:
            log.warning("%s: %s; %s", name, STEEP_FAULT, STEEP_CURE)
    logger_buffers.write(connection, buffers)
    return arrivals
