import sqlite3
import stat
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from hubbub.errors import HubbubError, InputError
from provider.people.enrolment import Roster
from provider.records.backup import back_up, restore
from provider.store.engine import bulk
from provider.trial.folder import Trial
from tests.support.in_memory import InMemoryProvider, walk
from tests.support.servers.served import hubbub_json
from tests.support.trials.lived_trials import audited, live_in, rows_of


@pytest.fixture
def saved(in_memory, tmp_path):
    in_memory.upload("ann", walk(in_memory.now - 20, 10))
    back_up(in_memory.trial, tmp_path / "saved")
    return tmp_path / "saved"


@pytest.mark.both_stores
def test_a_restored_trial_has_every_row_and_login_and_carries_on(in_memory, new_store, tmp_path):
    trial, path = live_in(in_memory).trial, tmp_path / "out/saved"
    (trial.folder / "my_scheme.py").write_text("# mine\n")
    path.parent.mkdir()
    back_up(trial, path)
    assert list(path.parent.iterdir()) == [path]
    data = path.read_bytes()
    assert data[18] == 1, "a file in WAL mode cannot be read from a read-only disk"

    assert restore(path, tmp_path / "new", new_store()) == audited(trial)

    assert path.read_bytes() == data
    for private in (path, *(tmp_path / "new" / name for name in ("hubbub.toml", "secrets/key"))):
        assert stat.S_IMODE(private.stat().st_mode) == 0o600
    assert (tmp_path / "new/my_scheme.py").read_text() == "# mine\n"
    with Trial.open(tmp_path / "new") as restored:
        assert str(restored.database) != str(trial.database)
        assert rows_of(restored) == rows_of(trial)
        assert Roster(restored).logins(["ann"]) == Roster(trial).logins(["ann"])
        again = InMemoryProvider(restored, in_memory.now)
        assert again.upload("dee", walk(again.now - 20, 10))["accepted"] == 10
        assert "dee" in again.close()
        assert audited(restored).difference is None


@pytest.mark.both_stores
def test_ingest_and_closes_go_on_between_the_tables_of_a_backup(in_memory, tmp_path, monkeypatch):
    trial = live_in(in_memory).trial
    before, insert = rows_of(trial), bulk.insert

    def carry_on():
        assert in_memory.upload("ann", walk(in_memory.now - 20, 10))["accepted"] == 10
        in_memory.request("ann")
        in_memory.close()

    def insert_under_load(*arguments):
        if threading.current_thread() is threading.main_thread():
            provider.submit(carry_on).result()
        insert(*arguments)

    with ThreadPoolExecutor(1) as provider, monkeypatch.context() as patch:
        patch.setattr(bulk, "insert", insert_under_load)
        back_up(trial, tmp_path / "saved")
    assert len(trial.slots()) > len(before["slots"]) + 10
    assert restore(tmp_path / "saved", tmp_path / "new").difference is None
    with Trial.open(tmp_path / "new") as restored:
        assert restored.database.is_sqlite
        assert rows_of(restored) == before


def test_the_commands_make_a_dated_file_and_restore_it(in_memory, tmp_path):
    made = hubbub_json("backup", "--dir", in_memory.trial.folder, "--out", tmp_path)
    assert hubbub_json("restore", made["file"], "--dir", tmp_path / "new")["ok"]


def test_nothing_is_ever_overwritten(saved, in_memory, tmp_path):
    before = rows_of(in_memory.trial)
    with pytest.raises(InputError, match="already exists"):
        back_up(in_memory.trial, saved)
    with pytest.raises(InputError, match="already holds a trial"):
        restore(saved, in_memory.trial.folder)
    with pytest.raises(InputError, match="is not empty"):
        restore(saved, tmp_path / "new", f"sqlite:///{in_memory.trial.database}")
    with pytest.raises(HubbubError, match="No such file"):
        back_up(in_memory.trial, tmp_path / "missing/saved")
    assert rows_of(in_memory.trial) == before


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: b"",
        lambda data: b"time,lat,lon\n" * 9,
        lambda data: data[:100],
        lambda data: data[: len(data) // 2],
        lambda data: data[:-4096],
        lambda data: data[:-1],
        lambda data: data.replace(b"\n[clock]", b"\n[cl\xffck]"),
        lambda data: data[:8192] + bytes(8192) + data[16384:],
    ],
)
def test_a_damaged_backup_is_refused_and_leaves_nothing(saved, tmp_path, damage):
    saved.write_bytes(damage(saved.read_bytes()))
    with pytest.raises(InputError, match="is not a whole backup"):
        restore(saved, tmp_path / "new")
    assert not list(tmp_path.glob("new/*"))


@pytest.mark.parametrize(
    "change",
    ["DROP TABLE backup_files", "INSERT INTO backup_files VALUES ('../outside.py', x'00')"],
)
def test_a_bare_database_or_a_file_from_outside_the_folder_is_refused(saved, tmp_path, change):
    with closing(sqlite3.connect(saved)) as database, database:
        database.execute(change)
    with pytest.raises(InputError, match="is not a whole backup"):
        restore(saved, tmp_path / "new")
    assert not list(tmp_path.glob("new/*")) + list(tmp_path.glob("*.py"))
