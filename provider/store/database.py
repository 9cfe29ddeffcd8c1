"""Opening the database, bringing its schema up to date, and transactions."""

import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Table, create_engine, event, exc, inspect, make_url, text
from sqlalchemy.dialects import sqlite

from hubbub.errors import HubbubError, InputError

# The newest migration. Knowing it here spares every command the import of Alembic.
SCHEMA_VERSION = "0001"
MIGRATIONS = Path(__file__).with_name("migrations")

_BUSY_TIMEOUT_S = 5
_KEYS_PER_QUERY = 10_000


class StoreUnavailableError(HubbubError):
    """The store is locked, full or away. Nothing was written, and trying again may work."""


class Database:
    def __init__(self, url: str, folder: Path) -> None:
        self.url = _resolved(url, folder)
        self._engine = create_engine(
            self.url, connect_args={"timeout": _BUSY_TIMEOUT_S}, hide_parameters=True
        )
        event.listen(self._engine, "connect", _prepare_sqlite)
        try:
            # SQLite gives its side files the mode of the main one.
            Path(self.url.database or "").touch(mode=0o600)
            self._migrate()
        except (OSError, exc.DatabaseError) as error:
            self.close()
            cause = error.strerror if isinstance(error, OSError) else error.orig
            raise HubbubError(
                f"cannot open the store {self.url.database}: {cause}; check store.url"
            ) from error

    def close(self) -> None:
        self._engine.dispose()

    @contextmanager
    def read(self) -> Iterator[Connection]:
        """One consistent view, which holds no writer up."""
        with self._transaction("BEGIN") as connection:
            yield connection

    @contextmanager
    def write(self) -> Iterator[Connection]:
        """All or nothing, and on the disk once the block has ended."""
        with self._transaction("BEGIN IMMEDIATE") as connection:
            yield connection

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[Connection]:
        try:
            with self._engine.begin() as connection:
                connection.exec_driver_sql(begin)
                yield connection
        except exc.OperationalError as error:
            raise StoreUnavailableError(
                f"the store is unavailable: {error.orig}; check the disk, and that no other "
                "program holds the database"
            ) from error

    def _migrate(self) -> None:
        with self.read() as connection:
            if _version(connection) == SCHEMA_VERSION:
                return

        from alembic import command
        from alembic.config import Config
        from alembic.script import ScriptDirectory

        config = Config()
        config.set_main_option("script_location", str(MIGRATIONS).replace("%", "%%"))
        known = {script.revision for script in ScriptDirectory.from_config(config).walk_revisions()}
        with self.write() as connection:
            if (version := _version(connection)) not in {None, *known}:
                raise HubbubError(
                    f"the store has schema {version}, and this Hubbub knows none after "
                    f"{SCHEMA_VERSION}; upgrade Hubbub"
                )
            config.attributes["connection"] = connection
            command.upgrade(config, "head")


def upsert(connection: Connection, table: Table) -> sqlite.Insert:
    """An INSERT that can be given an ON CONFLICT clause."""
    return sqlite.insert(table)


def in_chunks(keys: Sequence[Any]) -> Iterator[Sequence[Any]]:
    """Lists short enough for an IN clause."""
    for start in range(0, len(keys), _KEYS_PER_QUERY):
        yield keys[start : start + _KEYS_PER_QUERY]


def _resolved(url: str, folder: Path) -> URL:
    try:
        parsed = make_url(url)
    except (exc.ArgumentError, ValueError):
        parsed = None
    if not parsed or parsed.drivername != "sqlite" or parsed.database in (None, "", ":memory:"):
        raise InputError("store.url must name a SQLite file, as in sqlite:///hubbub.db")
    return parsed.set(database=str(folder.absolute() / str(parsed.database)))


def _prepare_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.isolation_level = None  # `Database` says BEGIN itself, also before DDL
    connection.execute("PRAGMA journal_mode = WAL")
    # A receipt promises that the readings outlast a power cut.
    connection.execute("PRAGMA synchronous = FULL")


def _version(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    version: str | None = connection.scalar(text("SELECT version_num FROM alembic_version"))
    return version
