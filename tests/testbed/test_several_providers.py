"""Real `hubbub serve` processes on one PostgreSQL and one Mosquitto."""

import shutil
import signal
from contextlib import ExitStack

import pytest

from provider.brokers.accounts import Accounts
from provider.brokers.nats import EmbeddedBroker
from provider.close.audit import audit
from provider.people.enrolment import Roster
from provider.system.network import free_port
from provider.trial.folder import Trial
from tests.support.in_memory import walk
from tests.support.servers.brokers import Mosquitto
from tests.support.servers.postgres import Postgres
from tests.support.servers.served import Device, Served, create_trial, hubbub, one_line_error
from tests.support.waiting import wait_until


@pytest.fixture
def resources():
    with ExitStack() as stack:
        yield stack


@pytest.fixture
def start_two(tmp_path, resources):
    def start(store_url, *, shared):
        broker = resources.enter_context(Mosquitto(tmp_path / "broker"))
        folders = [tmp_path / "one", tmp_path / "other"]
        for folder in folders:
            create_trial(
                folder,
                broker={"url": broker.url, "shared": shared},
                store={"url": store_url},
                review={"calibration": False},
            )
        leader = resources.enter_context(Served(folders[0]))
        shutil.copytree(folders[0] / "secrets", folders[1] / "secrets")
        follower = resources.enter_context(Served(folders[1]))
        return leader, follower, resources.enter_context(Device(leader.enrol("ann")))

    return start


def is_online(device):
    statuses = [m.payload for m in device.messages if m.topic == "hubbub/v1/status"]
    return statuses and b'"online":true' in statuses[-1]


@pytest.mark.parametrize("shared", [True, False], ids=["sharing", "standing by"])
def test_the_other_provider_takes_over_from_a_killed_one(start_two, postgres, shared):
    leader, follower, ann = start_two(postgres.new_database(), shared=shared)
    ann.subscribe("hubbub/v1/status")
    for number in range(6):
        ann.ask("readings", {"id": f"a{number}", "readings": walk(leader.trial.now() - 999, 1)})
    counts = [each.metric("readings_total", outcome="accepted") for each in (leader, follower)]
    assert counts == ([3, 3] if shared else [6, 0])
    assert [each.metric("leader") for each in (leader, follower)] == [1, 0]

    leader.kill()
    slot = follower.next_slot()
    assert ann.hear("quota", slot_start=slot.start)["contribution"] > 0
    wait_until(lambda: is_online(ann))
    # No dead session takes a share: each of these is sent once.
    for number in range(4):
        ann.ask("readings", {"id": f"c{number}", "readings": []})


def test_a_frozen_leader_loses_the_lead_and_closes_nothing_when_it_resumes(start_two, postgres):
    leader, follower, ann = start_two(postgres.new_database(), shared=True)
    ann.send("demand", {"demand_s": 600, "standing": True})
    wait_until(lambda: Roster(leader.trial).listing()[0]["standing"])
    leader.process.send_signal(signal.SIGSTOP)
    try:
        slots = [follower.next_slot() for _ in range(2)]
        ann.hear("quota", slot_start=slots[-1].start)
    finally:
        leader.process.send_signal(signal.SIGCONT)
    wait_until(lambda: leader.metric("leader") == 0 and leader.is_ready())
    assert leader.metric("close_duration_seconds_count") == 0
    assert len(follower.trial.slots()) == 3
    with follower.trial.database.read() as connection:
        assert audit(connection).difference is None


def test_a_leader_that_cannot_work_gives_way_but_only_to_another(tmp_path, postgres, monkeypatch):
    monkeypatch.setattr("provider.store.engine.locks._RENEW_EVERY_S", 0)
    url = {"store": {"url": postgres.new_database()}, "broker": {"url": "mqtt://127.0.0.1:1"}}
    with Trial.open(create_trial(tmp_path, **url)) as trial, trial.serving() as first:
        first.renew(fit=False)
        assert first.leads
        with trial.serving() as second:
            assert (first.leads, second.leads) == (True, False)
            first.renew(fit=False)
            second.renew()
            assert (first.leads, second.leads) == (False, True)
        wait_until(lambda: first.renew(fit=False) or first.leads)


def test_without_the_database_there_are_no_receipts_and_both_recover(start_two, resources):
    server = resources.enter_context(Postgres())
    *providers, ann = start_two(server.new_database(), shared=True)
    now = providers[0].trial.now()
    server.stop()
    wait_until(lambda: not any(each.is_ready() or each.metric("leader") for each in providers))
    ann.send("readings", {"id": "held", "readings": walk(now, 10)})
    refusal = one_line_error(hubbub("serve", "--dir", providers[0].folder), 1)
    assert "is unavailable" in refusal
    assert "check store.url" in refusal
    assert not ann.heard("receipt")

    server.start()
    assert wait_until(lambda: ann.heard("receipt", id="held"))[0]["accepted"] == 10
    wait_until(lambda: all(each.is_ready() for each in providers))
    wait_until(lambda: sum(each.metric("leader") for each in providers) == 1)


def test_a_provider_whose_settings_differ_is_refused_until_the_others_stop(tmp_path, postgres):
    url = {"store": {"url": postgres.new_database()}, "broker": {"url": "mqtt://127.0.0.1:1"}}
    create_trial(tmp_path, **url)
    with Trial.open(tmp_path) as trial, trial.serving():
        done = hubbub("serve", "--dir", tmp_path, env={"HUBBUB_CLOCK_SLOT_S": "600"})
        assert "clock.slot_s is 600 here, but 3600" in one_line_error(done, 2)
        assert trial.slots() == []
    with Trial.open(tmp_path) as trial:
        wait_until(lambda: not trial.is_served())


def test_sharing_is_refused_on_sqlite_and_on_a_broker_without_share(tmp_path, postgres):
    create_trial(tmp_path)
    done = hubbub("serve", "--dir", tmp_path, env={"HUBBUB_BROKER_SHARED": "true"})
    assert "broker.shared needs PostgreSQL" in one_line_error(done, 2)
    assert not (tmp_path / "hubbub.db").exists()

    port = free_port()
    accounts = Accounts("secret", {})
    with EmbeddedBroker(tmp_path / "nats", host="127.0.0.1", port=port, accounts=accounts):
        env = {
            "HUBBUB_BROKER_SHARED": "true",
            "HUBBUB_BROKER_URL": f"mqtt://hubbub.provider:secret@127.0.0.1:{port}",
            "HUBBUB_STORE_URL": postgres.new_database(),
        }
        assert "$share" in one_line_error(hubbub("serve", "--dir", tmp_path, env=env), 2)
