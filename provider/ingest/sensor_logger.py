"""Sensor Logger's messages become ordinary batches, inside the transaction that stores them."""

from collections.abc import Sequence

from sqlalchemy import Connection

from provider.ingest.readings import Arrival
from provider.rules.sensor_logger import Push, join
from provider.store import logger_buffers
from provider.store.users import User


def as_arrivals(
    connection: Connection, pushes: Sequence[tuple[User, Push]], now: float
) -> list[Arrival]:
    """An arrival for each message, holding the readings that it completed."""
    buffers = logger_buffers.read(connection, (user.id for user, _ in pushes))
    arrivals = [Arrival(user, *join(buffers[user.id], push, now)) for user, push in pushes]
    logger_buffers.write(connection, buffers)
    return arrivals
