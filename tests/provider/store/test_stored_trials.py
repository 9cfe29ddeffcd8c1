"""A trial that any release stored opens whole, and carries on."""

import csv
import gzip
import json
import math
import shutil

import pytest
from typer.testing import CliRunner

from provider.people.own.walks import OwnWalks
from provider.records.backup import back_up, move, restore
from provider.review.steps import review
from provider.rules.readings.walks import WalkSpan
from provider.store.engine.database import SCHEMA_VERSION
from provider.store.people import users
from provider.trial import offering
from provider.trial.changing_over import change_over
from provider.trial.folder import Trial
from testbed.cli import build_app
from tests.support.in_memory import InMemoryProvider, reading
from tests.support.inputs.journeys import northward, readings_along
from tests.support.store_a_trial import EXPORTS, STORED, passwords, write_key
from tests.support.trials.field_trials import WEEK_S, go_for_a_walk
from tests.support.trials.lived_trials import audited, rows_of
from tests.support.trials.offers import open_page
from tests.support.trials.old_stores import old_backup, put_on_postgresql

VERSIONS = sorted(path.name for path in STORED.iterdir())


@pytest.fixture(params=VERSIONS)
def version(request):
    return request.param


@pytest.fixture
def stored(version, tmp_path):
    shutil.copytree(STORED / version, tmp_path, dirs_exist_ok=True)
    for path in tmp_path.glob("*.gz"):
        path.with_suffix("").write_bytes(gzip.decompress(path.read_bytes()))
    write_key(tmp_path)
    return tmp_path


@pytest.fixture
def folder(stored, version, store_engine, new_store):
    if store_engine == "postgresql":
        put_on_postgresql(stored, version, new_store())
    return stored


def assert_exports_as_stored(folder, stored):
    for what in EXPORTS:
        then = list(csv.DictReader((stored / f"{what}.csv").read_text().splitlines()))
        said = CliRunner().invoke(
            build_app(["export", "audit"]), ["export", what, "--dir", str(folder)]
        )
        now = csv.DictReader(said.stdout.splitlines())
        assert [{name: row[name] for name in then[0]} for row in now] == then


def test_todays_format_has_a_stored_trial():
    assert SCHEMA_VERSION in VERSIONS, "run `python -m tests.support.store_a_trial`"


@pytest.mark.both_stores
def test_it_exports_what_it_did_when_it_was_stored(folder):
    assert_exports_as_stored(folder, folder)


def test_its_backup_restores(stored):
    old_backup(stored, stored / "backup")
    report = restore(stored / "backup", stored / "restored")
    assert (report.difference, report.quotas > 0) == (None, True)
    assert_exports_as_stored(stored / "restored", stored)


@pytest.mark.parametrize("version", [SCHEMA_VERSION])
def test_every_table_survives_a_move_to_postgresql_and_a_backup_from_there(stored, postgres):
    with Trial.open(stored) as trial:
        before = rows_of(trial)
        assert all(before.values())
        assert move(trial, postgres.new_database()).difference is None
    with Trial.open(stored) as moved:
        assert not moved.database.is_sqlite
        assert rows_of(moved) == before
        back_up(moved, stored / "backup")
    assert restore(stored / "backup", stored / "restored").difference is None
    with Trial.open(stored / "restored") as restored:
        assert rows_of(restored) == before


@pytest.mark.both_stores
def test_it_audits_keeps_its_logins_and_carries_on(folder):
    facts = json.loads((folder / "facts.json").read_text())
    with Trial.open(folder) as trial:
        assert audited(trial).difference is None
        assert passwords(trial) == facts["passwords"]
        in_memory = InMemoryProvider(trial, facts["now"])
        receipt = in_memory.upload("bob", [reading(in_memory.now - 1), reading(in_memory.now)])
        assert (receipt["duplicate"], receipt["accepted"]) == (1, 1)
        assert in_memory.request("ann", "new")["charged_s"] == 0  # her lease still runs
        trial.now = lambda: in_memory.now
        offering.make(trial, "new", {"factor": 2, "chance": 0.5, "hours": "0-24"})
        assert open_page(in_memory, "bob")["held_until"] == in_memory.now + 3600
        assert in_memory.close()["bob"]["contribution"] > 0
        review(trial, in_memory.now)
        assert audited(trial).difference is None


@pytest.mark.both_stores
@pytest.mark.parametrize("version", ["0001"])
def test_a_trial_from_before_the_field_rules_changes_over_to_them(folder):
    assert change_over(folder, "field")
    with Trial.open(folder) as trial:
        in_memory = InMemoryProvider(trial, json.loads((folder / "facts.json").read_text())["now"])
        in_memory.now += 900
        go_for_a_walk(in_memory, "newcomer")
        ride = readings_along(northward((60, 12)), in_memory.now - 60)
        assert in_memory.upload("ann", ride)["in_vehicle"] == 60
        earned = in_memory.close()["newcomer"]["contribution"]
        review(trial, in_memory.now)
        later = in_memory.close(10)["newcomer"]
        assert later["contribution"] == pytest.approx(earned * 0.5 ** (10 * 3600 / WEEK_S))
        assert later["quota_s"] > 0
        assert in_memory.request("newcomer")["source"] == "quota"
        assert audited(trial).difference is None


def test_its_people_have_a_history_of_all_their_readings(stored):
    with Trial.open(stored) as trial, trial.database.read() as connection:
        measured_s, earned_bits = 0, 0
        for user in users.everyone(connection):
            own = OwnWalks(connection, user, trial.settings)
            for each in own.page(math.inf)["walks"]:
                walk = own.walk(WalkSpan(each["start"], each["end"]))
                measured_s += walk["measured_s"]
                earned_bits += walk["earns"]["bits"] if walk["earns"] else 0
    rows = csv.DictReader((stored / "readings.csv").read_text().splitlines())
    assert measured_s == pytest.approx(sum(float(row["duration_s"]) for row in rows), rel=0.01)
    assert earned_bits > 0
