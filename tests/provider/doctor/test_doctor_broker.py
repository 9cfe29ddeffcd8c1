"""The doctor against real brokers of the test's own, sound and misconfigured."""

import json
import time

import pytest
from sqlalchemy import func, select

from provider.brokers.accounts import Accounts
from provider.close.audit import audit
from provider.doctor import broker
from provider.doctor.examination import examine
from provider.people.enrolment import Roster
from provider.rules.rewards.cost import Profile
from provider.store.schema import metadata
from provider.system.network import free_port
from provider.trial.folder import Trial
from tests.support.servers.brokers import Mosquitto
from tests.support.servers.following import following
from tests.support.servers.served import Served, create_trial, hubbub


def statuses(folder):
    found = examine(folder)
    return [found[name].status for name in broker.CHECKS]


def rows_about_users(trial):
    tables = [t for t in metadata.tables.values() if t.name == "users" or "user_id" in t.c]
    with trial.database.read() as connection:
        return sum(connection.scalar(select(func.count()).select_from(t)) for t in tables)


@pytest.fixture
def mosquitto(tmp_path):
    with Mosquitto(tmp_path / "mosquitto", Accounts("unused", {})) as running:
        settings = {"url": running.url, "password_file": str(running.password_file)}
        with Trial.open(create_trial(tmp_path, broker=settings)) as trial:
            running.set_accounts(Accounts(trial.keys.provider_password, {}))
            yield running
            assert rows_about_users(trial) == 0
            assert "doctor" not in running.password_file.read_text()


@pytest.fixture
def reloading(mosquitto):
    mosquitto.stop()
    with following(mosquitto):
        yield


def test_a_running_trial_passes_and_keeps_no_trace(tmp_path):
    with Served(create_trial(tmp_path)) as served:
        done = hubbub("doctor", "--dir", tmp_path, "--json")
        assert done.returncode == 0, done.stderr
        checks = {each["check"]: each for each in json.loads(done.stdout)["checks"]}
        assert {checks[name]["status"] for name in ("provider", *broker.CHECKS)} == {"ok"}
        assert checks["round trip"]["detail"].startswith("the provider answered")
        assert served.trial.keys.provider_password not in done.stdout + done.stderr
        assert served.next_slot().participants == rows_about_users(served.trial) == 0
        with served.trial.database.read() as connection:
            assert audit(connection).difference is None


def test_a_stopped_trial_passes_and_a_killed_doctors_accounts_go(tmp_path):
    running = f"hubbub-doctor-{int(time.time())}-0123abcd"
    with Trial.open(create_trial(tmp_path)) as trial:
        names = ["ann", running, "hubbub-doctor-1000000000-0123abcd"]
        Roster(trial).enrol(dict.fromkeys(names, Profile()))
        assert statuses(tmp_path) == ["ok", "ok", "ok"]
        assert [row["user"] for row in Roster(trial).listing()] == ["ann", running]


def test_an_absent_broker_exits_1_with_a_cure(tmp_path):
    create_trial(tmp_path, broker={"url": f"mqtt://me:hunter2@127.0.0.1:{free_port()}"})
    done = hubbub("doctor", "--dir", tmp_path)
    assert done.returncode == 1
    assert "broker login" in done.stderr
    assert "Cure: check that it runs" in done.stdout
    assert "hunter2" not in done.stdout + done.stderr


def test_mosquitto_with_the_shipped_rules_passes(reloading, tmp_path):
    assert statuses(tmp_path) == ["ok", "ok", "ok"]


def test_a_refused_login_fails(mosquitto, tmp_path):
    mosquitto.set_accounts(Accounts("another", {}))
    assert statuses(tmp_path) == ["failed", "skipped", "skipped"]


@pytest.mark.parametrize(
    ("rule", "breach"),
    [
        ("read hubbub/v1/users/+/down/#", "read another's topics"),
        ("read hubbub/v1/users/+/up/#", "read another's topics"),
        ("write hubbub/v1/users/+/up/#", "publish as another"),
        ("write hubbub/v1/users/%u/down/#", "forge a quota"),
    ],
)
def test_a_loose_rule_is_found(reloading, tmp_path, rule, breach):
    with (tmp_path / "mosquitto" / "acl").open("a") as acl:
        acl.write(f"pattern {rule}\n")
    assert examine(tmp_path)["access rules"][:2] == ("failed", f"a user can {breach}")


def test_a_mosquitto_that_never_reloads_fails(mosquitto, tmp_path, monkeypatch):
    monkeypatch.setattr(broker, "PATIENCE_S", 0.1)
    assert "SIGHUP" in examine(tmp_path)["access rules"].cure


def test_a_provider_that_does_not_answer_fails_the_round_trip(reloading, tmp_path, monkeypatch):
    monkeypatch.setattr(broker, "PATIENCE_S", 2)
    monkeypatch.setattr(Trial, "is_served", lambda _: True)
    monkeypatch.setattr("provider.store.ledger.state.note_accounts_changed", lambda _: None)
    assert examine(tmp_path)["round trip"].status == "failed"


def test_an_open_broker_fails_and_nobody_is_enrolled_by_the_round_trip(tmp_path):
    with (
        Mosquitto(tmp_path / "mosquitto") as open_to_all,
        Served(create_trial(tmp_path, broker={"url": open_to_all.url})) as served,
    ):
        assert statuses(tmp_path) == ["ok", "failed", "ok"]
        assert rows_about_users(served.trial) == 0
