"""Who was assigned to which arm, at which place in the order of which design."""

import json
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from sqlalchemy import Connection, bindparam, func, select

from provider.settings.arms import OUTSIDE
from provider.store.schema import assignments, designs, users


class Design(NamedTuple):
    """A change of arms or weights begins a new one. With no weights, nobody is assigned."""

    number: int
    seed: str
    weights: dict[str, int]


class Assignment(NamedTuple):
    user_id: int
    design: int
    place: int


def all_designs(connection: Connection, *, lock: bool = False) -> list[Design]:
    """With `lock`, no other provider assigns anyone until the transaction ends."""
    query = select(designs).order_by(designs.c.number)
    rows = connection.execute(query.with_for_update() if lock else query)
    return [Design(row.number, row.seed, json.loads(row.weights)) for row in rows]


def add_design(connection: Connection, design: Design) -> None:
    connection.execute(designs.insert(), design._asdict() | {"weights": json.dumps(design.weights)})


def everyone(connection: Connection) -> list[Assignment]:
    query = select(*assignments.c[Assignment._fields])
    return list(
        map(Assignment._make, connection.execute(query.order_by(*query.selected_columns[1:])))
    )


def next_place(connection: Connection, design: int) -> int:
    last = select(func.max(assignments.c.place)).where(assignments.c.design == design)
    return 0 if (place := connection.scalar(last)) is None else place + 1


def add(connection: Connection, made: Sequence[Assignment], arms: Iterable[str]) -> None:
    if made:
        connection.execute(assignments.insert(), [each._asdict() for each in made])
        rows = [{"user": each.user_id, "arm": arm} for each, arm in zip(made, arms, strict=False)]
        connection.execute(users.update().where(users.c.id == bindparam("user")), rows)


def people_by_arm(connection: Connection) -> dict[str, int]:
    """All who were ever assigned, the revoked and the erased included."""
    query = select(users.c.arm, func.count()).where(users.c.arm != OUTSIDE).group_by(users.c.arm)
    return dict(connection.execute(query).all())
