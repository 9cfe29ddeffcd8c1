"""Getting deleted rows out of the database's files. Writers wait while a file is rewritten."""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import partial

from sqlalchemy import Connection, exc

from hubbub.errors import HubbubError
from provider.store.engine.database import Database, first_line
from provider.store.schema import metadata

PATIENCE_S = 60

_OLDER_SNAPSHOTS = (
    "SELECT count(*) FROM pg_stat_activity WHERE datname = current_database() "
    "AND pid <> pg_backend_pid() AND age(backend_xmin) > age(%s::xid)"
)


def scrub(database: Database) -> None:
    _apart(database, _sqlite if database.is_sqlite else _postgresql)


def empty_log(database: Database) -> None:
    """SQLite has zeroed the rows, but its log holds their pages as they were. This is quick."""
    if database.is_sqlite:
        _apart(database, _checkpoint)


def _apart(database: Database, work: Callable[[Connection], None]) -> None:
    try:
        with database.engine.connect() as connection:
            try:
                work(connection)
            finally:
                # Its timeouts must not go back into the pool.
                connection.invalidate()
    except exc.DBAPIError as error:
        raise HubbubError(f"cannot rewrite {database}: {first_line(error.orig)}") from error


def _sqlite(connection: Connection) -> None:
    # secure_delete misses the copies that rows leave behind when they move between pages.
    connection.exec_driver_sql(f"PRAGMA busy_timeout = {PATIENCE_S * 1000}")
    connection.exec_driver_sql("VACUUM")
    _checkpoint(connection)


def _checkpoint(connection: Connection) -> None:
    # Writers wait as long as the checkpoint waits for readers.
    connection.exec_driver_sql("PRAGMA busy_timeout = 200")
    _until(lambda: not connection.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)").one()[0])


def _postgresql(connection: Connection) -> None:
    run = connection.execution_options(isolation_level="AUTOCOMMIT").exec_driver_sql

    def rewritten(table: str) -> bool:
        try:
            run(f"VACUUM FULL {table}")
        except exc.OperationalError as error:
            if getattr(error.orig, "sqlstate", "") not in ("55P03", "40P01"):
                raise
            return False
        return True

    # Everyone queues behind a lock that is waited for.
    run("SET lock_timeout = '1s'")
    # The planner's statistics hold samples of every column.
    run(f"ANALYZE {', '.join(metadata.tables)}")
    # VACUUM keeps the rows that an open snapshot can still see.
    latest = run("SELECT pg_current_xact_id()::xid::text").scalar()
    _until(lambda: not run(_OLDER_SNAPSHOTS, (latest,)).scalar())
    for table in (*metadata.tables, "pg_statistic"):
        _until(partial(rewritten, table))
    # It takes a privilege, and without it the server makes one within minutes.
    with suppress(exc.ProgrammingError):
        run("CHECKPOINT")


def _until(done: Callable[[], bool]) -> None:
    deadline = time.monotonic() + PATIENCE_S
    while not done():
        if time.monotonic() > deadline:
            raise HubbubError(
                "a long read, such as a backup or an export, still holds the old rows"
            )
        time.sleep(0.2)
