"""`hubbub audit` and `hubbub export ledger`. The demo's tests audit whole runs."""

import csv
import io
import json

import pytest
from sqlalchemy import text

from hubbub import incentives
from hubbub.errors import HubbubError, InputError
from provider.trial.folder import Trial
from testbed.commands.audit import audit
from tests.support.in_memory import NOON, InMemoryProvider, walk
from tests.support.pages import page
from tests.support.servers.served import hubbub, one_line_error

SPENT = NOON + 3600
BO = f"slot = {SPENT} AND user_id = (SELECT id FROM users WHERE name = 'bo')"


def live(in_memory):
    """Quota, bursts, a welcome and a denial in a spare slot, and then a scarce slot."""
    for demand_s in (100, 900):
        for index, user in enumerate(("ann", "bo")):
            in_memory.upload(user, walk(in_memory.now - 200, 100 + 100 * index, index * 1000))
            in_memory.demand(user, demand_s)
        in_memory.close()
        in_memory.request("newcomer")
        in_memory.request("ann")
        in_memory.spend("bo")
    in_memory.close()
    return in_memory.trial


RULES = {"total": "fixed", "capacity_s": 400, "welcome_s": 60}


@pytest.fixture
def trial(open_in_memory):
    return live(open_in_memory(quota=RULES))


def alter(trial, statement):
    with trial.database.write() as connection:
        assert connection.execute(text(statement)).rowcount


def test_a_sound_ledger_passes_and_says_what_was_checked(trial, capsys):
    audit(trial.folder, as_json=True)
    output, words = capsys.readouterr()
    report = json.loads(output)
    assert (report["ok"], report["slots"], report["quotas"]) == (True, 4, 4)
    assert report["leases"] > 6
    assert "The ledger is sound: 4 slots, 4 quotas" in words


def test_a_trial_that_never_ran_passes(tmp_path, capsys):
    Trial.create(tmp_path)
    audit(tmp_path)
    assert "0 slots" in capsys.readouterr().out


def test_a_folder_without_a_trial_is_bad_input(tmp_path):
    with pytest.raises(InputError, match=r"hubbub\.toml"):
        audit(tmp_path)


def test_each_slot_is_audited_by_the_settings_of_its_time(trial, monkeypatch):
    monkeypatch.setenv("HUBBUB_QUOTA_SCHEME", "idf")
    monkeypatch.setenv("HUBBUB_CONTRIBUTION_PRIOR_SD_DB", "3")
    with Trial.open(trial.folder) as changed:
        live(InMemoryProvider(changed, now=changed.slots()[-1].start + 1800))
        assert {slot.scheme for slot in changed.slots()} == {"itf-ccp", "idf"}
    audit(trial.folder)


@pytest.mark.parametrize(
    ("statement", "named"),
    [
        (f"UPDATE quotas SET quota_s = quota_s + 0.001 WHERE {BO}", "bo's quota_s is stored as"),
        (f"UPDATE quotas SET contribution = 9 WHERE {BO}", "bo's contribution is stored as 9,"),
        (f"UPDATE quotas SET cost = 9 WHERE {BO}", "bo's cost is stored as 9,"),
        (f"UPDATE quotas SET spread = 0 WHERE {BO}", "bo's spread is stored as 0,"),
        (f"UPDATE quotas SET demand_s = 99 WHERE {BO}", "demand_s is stored as 200,"),
        (f"UPDATE quotas SET used_s = 0 WHERE {BO}", "bo's used_s is stored as 0,"),
        (f"DELETE FROM quotas WHERE {BO}", "bo contributed, but has no quota"),
        (f"UPDATE leases SET seconds = 1 WHERE {BO} AND source = 'quota'", "bo's used_s"),
        (f"UPDATE leases SET start = {SPENT} WHERE {BO}", "bo's lease .* overlaps another"),
        (f"DELETE FROM leases WHERE {BO} AND source = 'burst'", "bo's burst_s"),
        (f"UPDATE slots SET total_s = 401 WHERE start = {SPENT}", "total_s .* 401, .* as 400"),
        (f"UPDATE slots SET granted_s = 1 WHERE start = {SPENT}", "granted_s is stored as 1,"),
        (f"UPDATE slots SET settings = '{{' WHERE start = {SPENT}", "its settings cannot be read"),
        (f"DELETE FROM blocks WHERE slot = {SPENT}", "ann has 0 readings stored, but 100 credited"),
    ],
)
def test_an_altered_record_fails_with_its_slot_and_the_difference(trial, statement, named):
    alter(trial, statement)
    with pytest.raises(HubbubError, match=rf"slot {SPENT} \(2026-12-21 13:00 UTC\): {named}"):
        audit(trial.folder)


def test_a_failed_audit_exits_1_with_one_line_and_its_json(trial):
    alter(trial, f"UPDATE quotas SET quota_s = 1 WHERE {BO}")
    done = hubbub("audit", "--dir", trial.folder, "--json")
    assert "bo's quota_s is stored as 1," in one_line_error(done, 1)
    assert json.loads(done.stdout)["ok"] is False


def test_the_exported_ledger_is_enough_to_work_the_quotas_out_again(trial):
    done = hubbub("export", "ledger", "--dir", trial.folder)
    assert done.returncode == 0, done.stderr
    rows = list(csv.DictReader(io.StringIO(done.stdout)))
    assert [row["user"] for row in rows] == ["ann", "bo"] * 2
    assert [name for name in rows[0] if f"`{name}`" not in page("quotas.md")] == []
    for slot in (rows[:2], rows[2:]):

        def column(name, slot=slot):
            return [float(row[name]) for row in slot]

        expected = incentives.itf_ccp(
            demand=column("demand_s"),
            sigma=column("sigma_s"),
            alpha=column("alpha"),
            contribution=column("contribution"),
            cost=column("cost"),
            total=column("total_s")[0],
            qos=column("qos")[0],
        )
        assert column("quota_s") == pytest.approx(expected.tolist(), rel=1e-12)
        stored = trial.ledger(int(slot[0]["slot_start"]))
        assert column("burst_s") == [entry.burst_s for entry in stored]
