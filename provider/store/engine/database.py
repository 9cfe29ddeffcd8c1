"""Opening the database, bringing its schema up to date, and transactions.

SQLite has one writer at a time. PostgreSQL is made to act the same by a lock on every write, except
that ingest shares that lock and takes one on each user instead.
"""

import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

from sqlalchemy import URL, Connection, Engine, Table, create_engine, event, exc, inspect, make_url
from sqlalchemy.dialects import sqlite

from hubbub.errors import HubbubError, InputError

# The newest migration. Knowing it here spares every command the import of Alembic.
SCHEMA_VERSION = "0008"
MIGRATIONS = Path(__file__).parents[1] / "migrations"
# The first half of the key of every advisory lock: "HUBB".
LOCK_SPACE = 0x48554242

_BUSY_TIMEOUT_S = 5
# 32 MB and 2 MB, for each connection.
_USUAL_CACHE, _SMALL_CACHE = "PRAGMA cache_size = -32768", "PRAGMA cache_size = -2048"
# PostgreSQL ends the session of a writer that stays silent for this long, as a frozen one does.
SILENCE_S = 12
_KEYS_PER_QUERY = 10_000
_POSTGRESQL_NAMES = ("postgresql", "postgres", "postgresql+psycopg")
# A server that has vanished is noticed in seconds, and not after the system's quarter of an hour.
_POSTGRESQL_OPTIONS = {
    "application_name": "hubbub",
    "connect_timeout": "5",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "3",
    "tcp_user_timeout": "10000",
}
# The server must notice a vanished provider too, or its write lock stops the others for hours.
# The timeout on idle transactions is not enough: it does not run during COPY or after executemany.
_SERVER_KEEPALIVES = (
    "SET tcp_keepalives_idle = 6; SET tcp_keepalives_interval = 2; SET tcp_keepalives_count = 3"
)
# A frozen provider's system still answers those, so a writer that has waited in vain ends the
# session of one that the server itself has been waiting for. A `patient` write has this name.
_PATIENT = "hubbub, patient"
_END_SILENT_WRITERS = (
    "SELECT pg_terminate_backend(pid) FROM pg_locks JOIN pg_stat_activity USING (pid) "
    f"WHERE locktype = 'advisory' AND classid = {LOCK_SPACE} AND objid = 0 AND granted "
    f"AND datname = current_database() AND application_name <> '{_PATIENT}' "
    f"AND wait_event_type = 'Client' AND state_change < now() - %s * interval '1 s'"
)
_LOCK_NOT_AVAILABLE = "55P03"


class StoreUnavailableError(HubbubError):
    """The store is locked, full, away or damaged. Messages must wait, and trying again may work.

    Nothing was written, unless PostgreSQL went away during the commit itself.
    """


class Database:
    def __init__(self, url: str, folder: Path) -> None:
        self.url = resolved(url, folder)
        self.is_sqlite = self.url.drivername == "sqlite"
        self.engine = _sqlite(self.url) if self.is_sqlite else _postgresql(self.url)
        try:
            if self.is_sqlite:
                # SQLite gives its side files the mode of the main one.
                Path(self.url.database or "").touch(mode=0o600)
            self._migrate()
        except (OSError, exc.DatabaseError) as error:
            self.close()
            cause = error.strerror if isinstance(error, OSError) else first_line(error.orig)
            raise HubbubError(f"cannot open the store {self}: {cause}; check store.url") from error
        except HubbubError:
            self.close()
            raise

    def __str__(self) -> str:
        """Where it is, without the login."""
        url = self.url
        host = url.host or url.query.get("host") or "localhost"
        return f"{url.database}" if self.is_sqlite else f"{host}:{url.port or 5432}/{url.database}"

    def unavailable(self, cause: object, cure: str) -> StoreUnavailableError:
        message = f"the store {self} is unavailable: {first_line(cause)}; {cure}"
        return StoreUnavailableError(message)

    def close(self) -> None:
        self.engine.dispose()

    def read(self) -> AbstractContextManager[Connection]:
        """One consistent view, which holds no writer up."""
        snapshot = "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ READ ONLY"
        return self._transaction("BEGIN" if self.is_sqlite else snapshot)

    @contextmanager
    def scan(self) -> Iterator[Connection]:
        """A `read` of many pages that are needed once, and would only fill SQLite's cache."""
        with self.read() as connection, ExitStack() as after:
            if self.is_sqlite:
                connection.exec_driver_sql(_SMALL_CACHE)
                after.callback(connection.exec_driver_sql, _USUAL_CACHE)
            yield connection

    def write(
        self, *, shared: bool = False, patient: bool = False
    ) -> AbstractContextManager[Connection]:
        """All or nothing, and on the disk once the block has ended.

        No other write runs meanwhile, except on PostgreSQL between those that are `shared`, which
        must lock the rows that they depend on. There a write that falls silent is ended, unless it
        is `patient`.
        """
        begin = "BEGIN IMMEDIATE"
        if not self.is_sqlite:
            begin = (
                f"SET LOCAL idle_in_transaction_session_timeout = '{SILENCE_S}s';"
                f"SET LOCAL tcp_user_timeout = '{SILENCE_S}s';"
                f"SET LOCAL lock_timeout = '{_BUSY_TIMEOUT_S}s';"
                f"SELECT pg_advisory_xact_lock{'_shared' if shared else ''}({LOCK_SPACE}, 0)"
            )
            if patient:
                begin += (
                    ";SET LOCAL idle_in_transaction_session_timeout = 0"
                    f";SET LOCAL application_name = '{_PATIENT}'"
                )
        return self._transaction(begin)

    @contextmanager
    def write_in_turn(self) -> Iterator[Connection]:
        """One of a run of writes. SQLite's writers do not queue, so ingest gets as long again."""
        with self.write() as connection:
            began = time.monotonic()
            yield connection
        time.sleep(time.monotonic() - began)

    def size_bytes(self) -> int:
        if self.is_sqlite:
            paths = (Path(f"{self.url.database}{suffix}") for suffix in ("", "-wal"))
            return sum(path.stat().st_size for path in paths if path.exists())
        with self.read() as connection:
            query = "SELECT pg_database_size(current_database())"
            return int(connection.exec_driver_sql(query).scalar_one())

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[Connection]:
        driver = self.engine.dialect.loaded_dbapi
        try:
            with self.engine.begin() as connection:
                connection.exec_driver_sql(begin)
                yield connection
        except exc.TimeoutError as error:
            cure = "check its disk and its load"
            raise self.unavailable("every connection to it is busy", cure) from error
        # COPY goes straight to the driver, so its errors come unwrapped.
        except (exc.DBAPIError, driver.Error) as error:
            cause = getattr(error, "orig", error)
            if getattr(cause, "sqlite_errorname", "").startswith("SQLITE_CORRUPT"):
                raise StoreUnavailableError(
                    f"the store {self} is damaged: {first_line(cause)}; restore it from a backup"
                ) from error
            if not isinstance(cause, driver.OperationalError | driver.InternalError):
                raise
            if getattr(cause, "sqlstate", None) == _LOCK_NOT_AVAILABLE:
                with suppress(exc.SQLAlchemyError), self.engine.connect() as connection:
                    connection.exec_driver_sql(_END_SILENT_WRITERS, (SILENCE_S,))
            cure = (
                "check the disk, and that no other program holds the database"
                if self.is_sqlite
                else "check store.url, and that the server runs and has room"
            )
            raise self.unavailable(cause, cure) from error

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
    """An INSERT that takes an ON CONFLICT clause. Name its arguments: their order differs."""
    if connection.dialect.name == "sqlite":
        return sqlite.insert(table)
    from sqlalchemy.dialects import postgresql

    return postgresql.insert(table)  # type: ignore[return-value]


def in_chunks(keys: Sequence[Any], size: int = _KEYS_PER_QUERY) -> Iterator[Sequence[Any]]:
    """Lists of at most `size`, which by default is short enough for an IN clause."""
    for start in range(0, len(keys), size):
        yield keys[start : start + size]


def resolved(url: str, folder: Path) -> URL:
    try:
        parsed = make_url(url)
    except (exc.ArgumentError, ValueError):
        parsed = None
    if parsed and parsed.drivername in _POSTGRESQL_NAMES and parsed.database:
        return parsed.set(drivername="postgresql+psycopg")
    if not parsed or parsed.drivername != "sqlite" or parsed.database in (None, "", ":memory:"):
        raise InputError(
            "store.url must name a SQLite file, as in sqlite:///hubbub.db, or a PostgreSQL "
            "database, as in postgresql://user:password@host/hubbub"
        )
    return parsed.set(database=str(folder.absolute() / str(parsed.database)))


def first_line(error: object) -> str:
    return " ".join(str(error).partition("\n")[0].split())


def _sqlite(url: URL) -> Engine:
    engine = create_engine(url, connect_args={"timeout": _BUSY_TIMEOUT_S}, hide_parameters=True)
    event.listen(engine, "connect", _prepare_sqlite)
    return engine


def _prepare_sqlite(connection: sqlite3.Connection, _: object) -> None:
    connection.isolation_level = None  # `Database` says BEGIN itself, also before DDL
    connection.execute("PRAGMA journal_mode = WAL")
    # A receipt promises that the readings outlast a power cut.
    connection.execute("PRAGMA synchronous = FULL")
    # What is erased must not linger in free pages.
    connection.execute("PRAGMA secure_delete = ON")
    connection.execute(_USUAL_CACHE)
    connection.execute("PRAGMA journal_size_limit = 33554432")


def _postgresql(url: URL) -> Engine:
    options = {name: value for name, value in _POSTGRESQL_OPTIONS.items() if name not in url.query}
    try:
        engine = create_engine(url, connect_args=options, hide_parameters=True)
    except ImportError as error:
        raise HubbubError(
            f"PostgreSQL needs psycopg ({first_line(error)}); run `pip install psycopg`, with "
            "libpq installed"
        ) from error

    @event.listens_for(engine, "connect")
    def have_the_server_watch(connection: Any, _: object) -> None:
        connection.execute(_SERVER_KEEPALIVES)
        connection.commit()

    return engine


def _version(connection: Connection) -> str | None:
    if not inspect(connection).has_table("alembic_version"):
        return None
    query = "SELECT version_num FROM alembic_version"
    version: str | None = connection.exec_driver_sql(query).scalar()
    return version
