"""What the doctor, the metrics and a restore ask about the state of a store."""

from collections.abc import Iterator
from contextlib import contextmanager

from sqlalchemy import Connection, distinct, exc, func, select

from hubbub.errors import HubbubError
from provider.store.engine.database import first_line
from provider.store.schema import tails, users, visits


class UnusableStoreError(HubbubError):
    """The database is there, but is damaged or refuses a query. The text is the cause alone."""


@contextmanager
def naming_refusals() -> Iterator[None]:
    try:
        yield
    except exc.DatabaseError as error:
        raise UnusableStoreError(first_line(error.orig)) from error


def sqlite_damage(connection: Connection) -> str | None:
    verdict = str(connection.exec_driver_sql("PRAGMA quick_check(1)").scalar())
    return None if verdict == "ok" else verdict.splitlines()[-1]


def postgresql_setting(connection: Connection, name: str) -> str:
    return str(connection.scalar(select(func.current_setting(name))))


def enrolled_count(connection: Connection, seen_after: float | None = None) -> int:
    query = select(func.count()).select_from(users).where(~users.c.revoked)
    if seen_after is not None:
        query = query.where(tails.c.user_id == users.c.id, tails.c.last_seen > seen_after)
    return connection.execute(query).scalar_one()


def last_accepted(connection: Connection) -> float:
    """When anyone's live reading was last accepted, or 0."""
    return connection.scalar(select(func.max(tails.c.last_seen))) or 0


def revoked_ids(connection: Connection) -> set[int]:
    return set(connection.scalars(select(users.c.id).where(users.c.revoked)))


def has_more_users_than(connection: Connection, count: int) -> bool:
    return connection.scalar(select(users.c.id).offset(count).limit(1)) is not None


def visited_cells(connection: Connection, slot: int | None) -> int:
    query = select(func.count(distinct(visits.c.cell))).where(visits.c.slot == slot)
    return connection.execute(query).scalar_one()
