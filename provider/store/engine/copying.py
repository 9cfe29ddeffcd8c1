"""Copying a whole store into an empty one, on either engine: for backups, restores and moves."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from pathlib import Path

from sqlalchemy import (
    Column,
    Connection,
    LargeBinary,
    MetaData,
    Table,
    Text,
    exc,
    func,
    inspect,
    literal,
    select,
)

from hubbub.errors import HubbubError, InputError
from provider.store.engine import bulk
from provider.store.engine.database import Database, first_line
from provider.store.engine.health import UnusableStoreError, naming_refusals, sqlite_damage
from provider.store.schema import metadata, trial

# A block may hold an hour of readings, so this keeps a copy's memory to some tens of megabytes.
_ROWS_AT_ONCE = 500
_FILES = Table(
    "backup_files", MetaData(), Column("path", Text, primary_key=True), Column("data", LargeBinary)
)


@contextmanager
def copied(source: Connection, target: Database) -> Iterator[Connection]:
    """Copy what `source` sees. It is committed when the block ends, and undone if that raises."""
    driver = target.engine.dialect.loaded_dbapi
    with target.write(patient=True) as connection:
        if not _is_empty(connection):
            raise InputError(f"the database {target} is not empty; create a new one, and name that")
        connection.execute(trial.delete())
        try:
            _copy_tables(source, connection)
        except (exc.DataError, driver.DataError) as error:
            cause = first_line(getattr(error, "orig", error))
            raise HubbubError(f"{target} cannot hold a value of this trial: {cause}") from error
        if not target.is_sqlite:
            _prepare_postgresql(connection)
        yield connection


def write_backup(database: Database, files: Mapping[str, bytes], path: Path) -> None:
    with closing(Database(f"sqlite:///{path.name}", path.parent)) as backup:
        # So that rows are written once, and the file can be read with no side files.
        with backup.engine.connect() as connection:
            connection.exec_driver_sql("PRAGMA journal_mode = DELETE").all()
        with database.read() as source, copied(source, backup) as connection:
            _FILES.create(connection)
            bulk.insert(connection, _FILES, ("path", "data"), files.items())


@contextmanager
def read_backup(path: Path) -> Iterator[tuple[Connection, dict[str, bytes]]]:
    """Its store, brought up to date in place, and its files. Raises `UnusableStoreError`."""
    try:
        backup = Database(f"sqlite:///{path.name}", path.parent)
    except HubbubError as error:
        if isinstance(error.__cause__, exc.DatabaseError):
            raise UnusableStoreError(first_line(error.__cause__.orig)) from error
        raise
    with closing(backup), backup.read() as source:
        with naming_refusals():
            if sqlite_damage(source):
                raise UnusableStoreError("it is damaged")
            files = {row.path: row.data for row in source.execute(select(_FILES))}
        yield source, files


def _is_empty(connection: Connection) -> bool:
    if set(inspect(connection).get_table_names()) - {*metadata.tables, "alembic_version"}:
        return False
    filled = (table for table in metadata.sorted_tables if table is not trial)
    return not any(connection.scalar(select(literal(1)).select_from(t).limit(1)) for t in filled)


def _copy_tables(source: Connection, target: Connection) -> None:
    for table in metadata.sorted_tables:
        with source.execute(select(table).execution_options(yield_per=_ROWS_AT_ONCE)) as result:
            for rows in result.partitions():
                bulk.insert(target, table, table.columns.keys(), map(tuple, rows))


def _prepare_postgresql(connection: Connection) -> None:
    """Rows came with their numbers, which the sequences have not seen, nor the planner the rows."""
    for table in metadata.sorted_tables:
        if (column := table.autoincrement_column) is not None:
            sequence = func.pg_get_serial_sequence(table.name, column.name)
            following = func.coalesce(func.max(column), 0) + 1
            connection.execute(select(func.setval(sequence, following, False)))
    connection.exec_driver_sql(f"ANALYZE {', '.join(metadata.tables)}")
