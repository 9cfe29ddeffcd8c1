"""Who agreed to which version of the consent screen, and when."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, select

from provider.store.engine import bulk
from provider.store.engine.database import upsert
from provider.store.schema import consent_versions, consents, users


class Version(NamedTuple):
    version: str
    text: str
    settings: str


class Consent(NamedTuple):
    user: str
    version: str
    agreed_at: float
    text: str
    settings: str


def add_version(connection: Connection, version: Version) -> None:
    keep = upsert(connection, consent_versions).on_conflict_do_nothing()
    connection.execute(keep, version._asdict())


def versions(connection: Connection) -> list[str]:
    return list(connection.scalars(select(consent_versions.c.version)))


def add(connection: Connection, user_id: int, version: str, now: float) -> None:
    """The first time stands."""
    row = {"user_id": user_id, "version": version, "agreed_at": now}
    connection.execute(upsert(connection, consents).on_conflict_do_nothing(), row)


def agreed_by(connection: Connection, user_id: int) -> list[str]:
    """Their versions, the latest last."""
    query = select(consents.c.version).where(consents.c.user_id == user_id)
    return list(connection.scalars(query.order_by(consents.c.agreed_at)))


def outdated(connection: Connection, user_ids: Sequence[int], version: str) -> set[int]:
    """Those who have agreed, but not to this version. A node or a script was never asked."""
    rows = bulk.find(connection, consents, ("user_id", "version"), "user_id", user_ids)
    return {user for user, _ in rows} - {user for user, agreed in rows if agreed == version}


def wording(connection: Connection, version: str) -> Version:
    query = select(consent_versions).where(consent_versions.c.version == version)
    return Version._make(connection.execute(query).one())


def read(connection: Connection, user_id: int | None = None) -> list[Consent]:
    """Everyone's, or one user's, in order of time."""
    c = consents.c
    query = select(users.c.name, c.version, c.agreed_at).join(users, users.c.id == c.user_id)
    if user_id is not None:
        query = query.where(c.user_id == user_id)
    rows = connection.execute(query.order_by(c.agreed_at, users.c.name)).all()
    # Read apart, so that thousands of rows share one copy of a long text.
    texts = {version: rest for version, *rest in connection.execute(select(consent_versions))}
    return [Consent._make((*row, *texts[row.version])) for row in rows]
