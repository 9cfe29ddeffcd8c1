"""The running sums that ingest adds to: each user's visits and data usage in a slot."""

from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import repeat
from typing import Any, TypeVar

import numpy as np
from sqlalchemy import Connection, Select, func, select

from provider.rules.map.visits import Visits
from provider.rules.rewards.cost import Usage
from provider.store.engine import bulk
from provider.store.schema import blocks, rides, usage, visits

Query = TypeVar("Query", bound="Select[*tuple[Any, ...]]")


def add_visits(connection: Connection, slot: int, new: Visits) -> None:
    columns = {"user_id" if name == "user" else name: each for name, each in new.columns().items()}
    if np.isnan(new.street_energy).all():
        del columns["street_energy"]
    rows = zip(repeat(slot), *(column.tolist() for column in columns.values()))
    bulk.merge(connection, visits, ("slot", *columns), rows, "add")


def add_usage(connection: Connection, slot: int, by_user: Mapping[int, Usage]) -> None:
    rows = ((slot, user, *vars(row).values()) for user, row in by_user.items())
    bulk.merge(connection, usage, ("slot", "user_id", *Usage.__dataclass_fields__), rows, "add")


def usage_in(
    connection: Connection, slot: int, among: Sequence[int] | None = None
) -> dict[int, Usage]:
    query = select(*usage.c["user_id", *Usage.__dataclass_fields__]).where(usage.c.slot == slot)
    users, *counts = (c.tolist() for c in bulk.joined_columns(connection, of_users(query, among)))
    return dict(zip(users, map(Usage, *counts), strict=True))


def stored_and_credited(connection: Connection, slot: int) -> tuple[Counter[int], Counter[int]]:
    """By user, the readings that were stored during a slot, and those in its visits and rides."""
    stored, credited = Counter[int](), Counter[int]()
    for table, counts in ((blocks, stored), (visits, credited), (rides, credited)):
        query = select(table.c.user_id, func.sum(table.c.readings)).where(table.c.slot == slot)
        for user, count in connection.execute(query.group_by(table.c.user_id)):
            counts[user] += int(count)
    return stored, credited


def readings_in(connection: Connection, slot: int) -> int:
    return int(
        connection.scalar(select(func.sum(usage.c.readings)).where(usage.c.slot == slot)) or 0
    )


def first_slot_after(connection: Connection, slot: int) -> int | None:
    """The first later one to which readings are booked."""
    first: int | None = connection.scalar(select(func.min(usage.c.slot)).where(usage.c.slot > slot))
    return first


def has_visits(connection: Connection, slot: int, user_id: int) -> bool:
    mine = (visits.c.slot == slot) & (visits.c.user_id == user_id)
    return bool(connection.scalar(select(visits.c.readings).where(mine).limit(1)))


def sender_count(connection: Connection, slot: int) -> int:
    return connection.scalar(select(func.count()).where(usage.c.slot == slot)) or 0


def reading_counts(connection: Connection, slot: int, among: range | None = None) -> dict[int, int]:
    query = select(usage.c.user_id, usage.c.readings).where(usage.c.slot == slot)
    users, counts = bulk.joined_columns(connection, of_users(query, among))
    return dict(zip(users.tolist(), counts.tolist(), strict=True))


def of_users(query: Query, among: Sequence[int] | None) -> Query:
    """With None, of everyone. A range is read in two thirds of the time of a list."""
    user = query.selected_columns.user_id
    if isinstance(among, range):
        return query.where(user.between(among[0], among[-1]))
    return query if among is None else query.where(user.in_(among))
