"""Erasures that are owed, and how a login that was erased is known again."""

import sqlite3
from collections.abc import Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from provider.store.engine.database import upsert
from provider.store.schema import erased_logins, erasures


class Owed(NamedTuple):
    user_id: int
    name: str | None


def owe(connection: Connection, user_id: int, name: str, login_digest: str | None) -> None:
    row = {"user_id": user_id, "name": name, "login_digest": login_digest}
    connection.execute(upsert(connection, erasures).on_conflict_do_nothing(), row)
    if login_digest:
        adding = upsert(connection, erased_logins).on_conflict_do_nothing()
        connection.execute(adding, {"digest": login_digest})


def owed(connection: Connection) -> list[Owed]:
    query = select(erasures.c.user_id, erasures.c.name).order_by(erasures.c.user_id)
    return list(map(Owed._make, connection.execute(query)))


def count(connection: Connection) -> int:
    return connection.execute(select(func.count()).select_from(erasures)).scalar_one()


def is_owed_to(connection: Connection, user_id: int) -> bool:
    return bool(connection.execute(select(erasures).filter_by(user_id=user_id)).first())


def was_asked_for(connection: Connection, login_digest: str) -> bool:
    return bool(connection.execute(select(erased_logins).filter_by(digest=login_digest)).first())


def is_under_way(connection: Connection, login_digest: str) -> bool:
    return bool(connection.execute(select(erasures).filter_by(login_digest=login_digest)).first())


def drop_name(connection: Connection, user_id: int) -> None:
    connection.execute(erasures.update().filter_by(user_id=user_id).values(name=None))


def note_done(connection: Connection, user_id: int) -> None:
    connection.execute(erasures.delete().filter_by(user_id=user_id))


def file_has_any(path: Path, names: Sequence[str]) -> bool | None:
    """Whether a backup or an old SQLite store has such a user. None if it cannot be read as one."""
    address = f"{path.resolve().as_uri()}?immutable=1"
    with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as store:
        query = "SELECT 1 FROM users WHERE name = ?"
        return any(store.execute(query, [name]).fetchone() for name in names)
    return None
