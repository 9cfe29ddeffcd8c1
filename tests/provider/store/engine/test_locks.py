"""On PostgreSQL, a provider that is frozen or cut off does not keep the others waiting."""

from contextlib import ExitStack, closing

import pytest

from provider.store.engine import locks
from provider.store.engine.database import Database, StoreUnavailableError


@pytest.fixture
def pair(postgres, tmp_path):
    url = postgres.new_database()
    with closing(Database(url, tmp_path)) as one, closing(Database(url, tmp_path)) as other:
        yield one, other


def try_to_write(database, monkeypatch, silence_s):
    with monkeypatch.context() as hurried:
        hurried.setattr("provider.store.engine.database._BUSY_TIMEOUT_S", 0.2)
        hurried.setattr("provider.store.engine.database.SILENCE_S", silence_s)
        with pytest.raises(StoreUnavailableError, match="lock timeout"), database.write():
            pass


def test_a_writer_that_is_frozen_in_a_copy_loses_the_write_lock(pair, monkeypatch):
    frozen, other = pair
    with ExitStack() as writing:
        connection = writing.enter_context(frozen.write())
        connection.exec_driver_sql("CREATE TABLE numbers (number int)")
        writing.enter_context(connection.connection.cursor().copy("COPY numbers FROM STDIN"))
        for silence_s in (60, 0.1):
            try_to_write(other, monkeypatch, silence_s)
        with other.write() as connection:
            assert connection.exec_driver_sql("SELECT to_regclass('numbers')").scalar() is None
        with pytest.raises(StoreUnavailableError):
            writing.close()


def test_a_patient_writer_keeps_it(pair, monkeypatch):
    patient, other = pair
    with patient.write(patient=True):
        for _ in range(2):
            try_to_write(other, monkeypatch, silence_s=0.1)


def test_a_leader_gives_way_the_moment_that_it_is_unfit(pair, monkeypatch):
    monkeypatch.setattr(locks, "_RENEW_EVERY_S", 60)
    one, other = (locks.serving(database, {}, alone=False) for database in pair)
    with one as leader, other:
        assert leader.leads
        leader.renew(fit=False)
        assert not leader.leads
