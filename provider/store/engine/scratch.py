"""A stand-in for the store, in which an import can be tried. The real one is only read."""

import sqlite3
from collections.abc import Collection, Iterator
from contextlib import contextmanager

from sqlalchemy import ColumnElement, Connection, Table, create_engine, exc, select, true
from sqlalchemy.pool import StaticPool

from hubbub.errors import HubbubError
from provider.store import schema
from provider.store.engine import bulk
from provider.store.engine.database import Database, first_line

_ROWS_AT_ONCE = 500


class Scratch:
    """It has all the users, and the tracks of those who have been asked for by `bring`."""

    def __init__(self, real: Database) -> None:
        self._real = real
        # With no name, SQLite makes a private file that is gone even if the process is killed.
        self._engine = create_engine(
            "sqlite://", creator=lambda: sqlite3.connect(""), poolclass=StaticPool
        )
        with self.write() as connection, real.read() as source:
            schema.metadata.create_all(connection)
            for table in (schema.users, schema.namesakes, schema.imports):
                _copy(source, connection, table, true())
            self._waiting = set(connection.scalars(select(schema.users.c.id)))

    @contextmanager
    def write(self) -> Iterator[Connection]:
        try:
            with self._engine.begin() as connection:
                yield connection
        except (exc.OperationalError, sqlite3.OperationalError) as error:
            raise HubbubError(
                f"cannot try the import in a temporary file: {first_line(error)}; "
                "free some disk, or set TMPDIR"
            ) from error

    def bring(self, connection: Connection, user_ids: Collection[int]) -> None:
        if wanted := self._waiting.intersection(user_ids):
            with self._real.read() as source:
                for table in (schema.blocks, schema.tails, schema.trails):
                    _copy(source, connection, table, table.c.user_id.in_(wanted))
            self._waiting -= wanted

    def close(self) -> None:
        self._engine.dispose()


def _copy(source: Connection, target: Connection, table: Table, which: ColumnElement[bool]) -> None:
    # Blocks are numbered anew, since those of the trial run have taken some of their numbers.
    columns = [column for column in table.c if column is not schema.blocks.c.id]
    query = select(*columns).where(which).execution_options(yield_per=_ROWS_AT_ONCE)
    with source.execute(query) as result:
        for rows in result.partitions():
            bulk.insert(target, table, [column.name for column in columns], map(tuple, rows))
