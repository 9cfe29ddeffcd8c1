import psycopg
import pytest

from hubbub.errors import HubbubError, InputError
from provider.records.backup import move
from provider.store import schema
from provider.store.engine import bulk
from provider.system.network import free_port
from provider.trial.folder import Trial
from tests.support.in_memory import InMemoryProvider, walk
from tests.support.servers.served import hubbub
from tests.support.trials.lived_trials import audited, live_in, rows_of


@pytest.fixture
def store_engine():
    return "sqlite"


def test_the_command_moves_every_row_and_the_trial_carries_on(in_memory, postgres):
    trial, url = live_in(in_memory).trial, postgres.new_database()
    settings = (trial.folder / "hubbub.toml").read_text()
    done = hubbub("move", "--to", url, "--dir", trial.folder)
    assert done.returncode == 0, done.stderr
    assert "hubbub.db is no longer used" in done.stdout
    assert "The ledger is sound: 4 slots" in done.stdout
    assert (trial.folder / "hubbub.toml").read_text() == settings.replace(
        "sqlite:///hubbub.db", url
    )
    with Trial.open(trial.folder) as moved:
        assert not moved.database.is_sqlite
        assert rows_of(moved) == rows_of(trial)
        again = InMemoryProvider(moved, in_memory.now)
        assert again.upload("dee", walk(again.now - 20, 10))["accepted"] == 10
        assert "dee" in again.close()
        assert audited(moved).difference is None
        with pytest.raises(InputError, match="already in PostgreSQL"):
            move(moved, postgres.new_database())


def test_a_move_that_is_refused_or_fails_changes_nothing(in_memory, postgres, monkeypatch):
    trial, url, taken = live_in(in_memory).trial, postgres.new_database(), postgres.new_database()
    settings, insert = (trial.folder / "hubbub.toml").read_bytes(), bulk.insert
    with trial.serving(), pytest.raises(HubbubError, match="stop `hubbub serve`"):
        move(trial, url)
    with pytest.raises(InputError, match="--to must be"):
        move(trial, "sqlite:///other.db")
    with pytest.raises(HubbubError, match=r"cannot open the store|unavailable") as refusal:
        move(trial, f"postgresql://hubbub:sesame@127.0.0.1:{free_port()}/hubbub")
    assert "sesame" not in str(refusal.value)
    with psycopg.connect(taken) as connection:
        connection.execute("CREATE TABLE theirs (id int)")
    with pytest.raises(InputError, match="is not empty"):
        move(trial, taken)

    def lose_the_leases(connection, table, *rest):
        if table is not schema.leases:
            insert(connection, table, *rest)

    with monkeypatch.context() as patch:
        patch.setattr(bulk, "insert", lose_the_leases)
        with pytest.raises(HubbubError, match="failed its audit"):
            move(trial, url)
    assert (trial.folder / "hubbub.toml").read_bytes() == settings

    assert move(trial, url).difference is None
    with pytest.raises(InputError, match="is not empty"):
        move(trial, url)
