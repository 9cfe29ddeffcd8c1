import sqlite3
from contextlib import ExitStack, closing, suppress

import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from alembic.script import ScriptDirectory
from sqlalchemy import exc

from hubbub.errors import HubbubError, InputError
from provider.store.engine.database import (
    MIGRATIONS,
    SCHEMA_VERSION,
    Database,
    StoreUnavailableError,
)
from provider.store.schema import metadata
from provider.trial.folder import Trial
from tests.support.in_memory import NOON, walk

URL = "sqlite:///hubbub.db"


def test_the_migrations_build_exactly_the_schema_in_a_private_wal_file(tmp_path):
    assert ScriptDirectory(str(MIGRATIONS)).get_current_head() == SCHEMA_VERSION
    with closing(Database(URL, tmp_path)) as database, database.read() as connection:
        assert compare_metadata(MigrationContext.configure(connection), metadata) == []
        assert connection.exec_driver_sql("PRAGMA journal_mode").scalar() == "wal"
        assert {path.stat().st_mode & 0o777 for path in tmp_path.glob("hubbub.db*")} == {0o600}


def test_a_newer_schema_is_refused(tmp_path):
    Database(URL, tmp_path).close()
    with closing(sqlite3.connect(tmp_path / "hubbub.db")) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = '9999'")
    with pytest.raises(HubbubError, match="upgrade Hubbub"):
        Database(URL, tmp_path)


def test_a_file_that_is_no_database_is_named_and_left_alone(tmp_path):
    (tmp_path / "hubbub.db").write_text("notes\n" * 100)
    with pytest.raises(HubbubError, match="not a database"):
        Database(URL, tmp_path)
    assert (tmp_path / "hubbub.db").read_text() == "notes\n" * 100


def test_with_every_connection_busy_a_batch_waits_and_is_not_refused(in_memory, monkeypatch):
    in_memory.enrol("ann")
    engine = in_memory.trial.database.engine
    monkeypatch.setattr(engine.pool, "_timeout", 0.01)
    with ExitStack() as busy:
        with suppress(exc.TimeoutError):
            while True:
                busy.enter_context(engine.connect())
        with pytest.raises(StoreUnavailableError, match="is busy"):
            in_memory.upload("ann", walk(NOON, 1))
    in_memory.upload("ann", walk(NOON, 1))
    assert in_memory.trial.reading_count() == 1


def test_a_damaged_store_holds_a_batch_back_and_does_not_refuse_it(in_memory):
    in_memory.upload("ann", walk(NOON, 1))
    trial = in_memory.trial
    with trial.database.read() as connection:
        query = "SELECT rootpage FROM sqlite_master WHERE name = 'blocks'"
        page = connection.exec_driver_sql(query).scalar()
    trial.database.close()
    with (trial.folder / "hubbub.db").open("r+b") as file:
        file.seek((page - 1) * 4096)
        file.write(b"\xff" * 4096)
    with pytest.raises(StoreUnavailableError, match=r"is damaged.*restore it from a backup"):
        in_memory.upload("ann", walk(NOON + 1, 1))


def test_the_resolution_is_fixed_by_the_first_reading(in_memory, monkeypatch):
    in_memory.trial.fix_resolution()
    in_memory.upload("ann", walk(NOON, 1))
    monkeypatch.setenv("HUBBUB_MAP_RESOLUTION", "9")
    with (
        Trial.open(in_memory.trial.folder) as trial,
        pytest.raises(InputError, match="mapped at 10"),
    ):
        trial.fix_resolution()


def test_the_clock_carries_on_across_a_restart_and_a_change_of_speed(in_memory, monkeypatch):
    monkeypatch.setenv("HUBBUB_CLOCK_SPEED", "10")
    with Trial.open(in_memory.trial.folder) as trial:
        trial.start_clock(in_memory.now + 5)
        assert trial.start_clock(in_memory.now + 6).at(in_memory.now + 7) == in_memory.now + 25


def test_a_scan_has_a_small_cache_and_gives_the_usual_one_back_even_if_it_fails(tmp_path):
    def cache_kib(connection):
        return -connection.exec_driver_sql("PRAGMA cache_size").scalar()

    with closing(Database(URL, tmp_path)) as database:
        with suppress(InputError), database.scan() as connection:
            during = cache_kib(connection)
            raise InputError("no such station")
        with database.write() as connection:
            assert (during, cache_kib(connection)) == (2048, 32768)
