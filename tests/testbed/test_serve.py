"""The real daemon, on both brokers."""

import json
import socket
import sqlite3
import subprocess
from contextlib import ExitStack, closing

import psutil
import pytest

from hubbub import incentives
from provider.brokers.accounts import Accounts
from provider.people.enrolment import Roster
from provider.system.child_process import tethered
from provider.system.network import free_port
from tests.support.in_memory import NOON, reading, walk
from tests.support.servers.brokers import Mosquitto, system_program
from tests.support.servers.plain_client import LoginRefusedError
from tests.support.servers.served import Device, Served, create_trial, get, hubbub, one_line_error
from tests.support.waiting import has_ended, wait_until

RULES = {"welcome_s": 0, "total": "fixed", "capacity_s": 400, "lease_s": 100, "sigma": 0.25}


@pytest.fixture(params=["nats", "mosquitto"])
def served(request, tmp_path):
    with ExitStack() as running:
        broker = {}
        if request.param == "mosquitto":
            broker = {"url": running.enter_context(Mosquitto(tmp_path / "mosquitto")).url}
        sections = {"clock": {"start": NOON + 1800}, "quota": RULES, "broker": broker}
        yield running.enter_context(Served(create_trial(tmp_path / "trial", **sections)))


class Shell:
    """A participant who has nothing but mosquitto_pub and mosquitto_sub."""

    def __init__(self, login, folder, running):
        port = login.broker_url.rpartition(":")[2]
        self._login = ["-h", "127.0.0.1", "-p", port, "-u", login.user, "-P", login.password]
        self._prefix = f"hubbub/v1/users/{login.user}"
        self._output = folder / f"{login.user}.txt"
        self._pub = system_program("mosquitto_pub", "mosquitto-clients")
        sub = [system_program("mosquitto_sub", "mosquitto-clients"), *self._login, "-v"]
        with self._output.open("wb") as output:
            topics = ["-t", f"{self._prefix}/down/#", "-t", "hubbub/v1/status"]
            running.enter_context(tethered([*sub, *topics], stdout=output))
        self.hear("status", online=True)

    def send(self, kind, body):
        topic = f"{self._prefix}/up/{kind}"
        command = [self._pub, *self._login, "-q", "1", "-t", topic, "-s"]
        subprocess.run(command, input=json.dumps(body), text=True, check=True)

    def hear(self, kind, **fields):
        def heard():
            lines = [line.split(" ", 1) for line in self._output.read_text().split("\n")[:-1]]
            bodies = [json.loads(body) for topic, body in lines if topic.endswith(kind)]
            return [body for body in bodies if fields.items() <= body.items()]

        return wait_until(heard)[-1]


def test_mosquitto_pub_and_sub_are_enough_to_earn_spend_burst_and_be_denied(served, tmp_path):
    with ExitStack() as running:
        ann, bo = (Shell(served.enrol(name), tmp_path, running) for name in ("ann", "bo"))

        def earn(demands):
            now = served.trial.now()
            for shell, seconds, demand_s in zip((ann, bo), (300, 200), demands, strict=True):
                shell.send("demand", {"demand_s": demand_s})
                shell.send("readings", {"id": str(now), "readings": walk(now - 300, seconds)})
                assert shell.hear("receipt", id=str(now))["accepted"] == seconds
            start = served.next_slot().start
            quotas = [shell.hear("quota", slot_start=start) for shell in (ann, bo)]
            sent = {name: [quota[name] for quota in quotas] for name in quotas[0]}
            expected = incentives.itf_ccp(
                demand=sent["demand_s"],
                sigma=sent["sigma_s"],
                alpha=0.05,
                contribution=sent["contribution"],
                cost=sent["cost"],
                total=sent["total_s"][0],
                qos=sent["qos"][0],
            )
            assert sent["quota_s"] == pytest.approx(expected.tolist(), abs=1e-9)
            assert sent["sigma_s"] == [demand_s / 4 for demand_s in demands]
            return sum(sent["quota_s"])

        assert earn([900, 600]) == pytest.approx(400)
        assert earn([100, 100]) == pytest.approx(117.757, abs=1e-3)

        replies = []
        while not replies or replies[-1]["source"] != "denied":
            ann.send("service", {"id": f"r{len(replies)}"})
            replies.append(ann.hear("service", id=f"r{len(replies)}"))
            served.trial.skip_clock(replies[-1]["until"])
    charged = [reply for reply in replies if reply["charged_s"]]
    assert [reply["source"] for reply in charged] == ["quota", "burst", "burst"]
    assert sum(reply["charged_s"] for reply in charged) == pytest.approx(200)
    assert all(reply["cells"] for reply in charged)


def test_kill_9_in_mid_slot_loses_nothing_and_returns_no_spent_second(served):
    login = served.enrol("ann")
    with Device(login) as ann:
        ann.send("demand", {"demand_s": 600})
        ann.ask("readings", {"id": "first", "readings": walk(NOON, 60)})
        slot = served.next_slot()
        quota = ann.hear("quota")
        left_s = ann.ask("service", {"id": "r1"})["remaining_s"]
        batches = [{"id": f"b{i}", "readings": walk(NOON + 60 + i * 10, 10)} for i in range(200)]
        children = psutil.Process(served.process.pid).children(recursive=True)
        for batch in batches[:100]:
            ann.send("readings", batch)
        ann.hear("receipt", id="b0")
        for batch in batches[100:]:
            ann.paho.publish("hubbub/v1/users/ann/up/readings", json.dumps(batch), qos=1)
        served.kill()
        receipted = sum(receipt["accepted"] for receipt in ann.heard("receipt"))
    assert served.trial.reading_count() >= receipted

    served.start()
    wait_until(lambda: all(map(has_ended, children)))
    with Device(login) as ann:
        for batch in batches:
            receipt = ann.ask("readings", batch)
            assert receipt["accepted"] + receipt["duplicate"] == 10
        assert ann.hear("quota") == quota
        assert ann.ask("service", {"id": "r1"})["remaining_s"] == left_s == quota["quota_s"] - 100
    assert served.trial.reading_count() == 2060
    assert [row.start for row in served.trial.slots()] == [NOON, slot.start]


def test_bad_and_retained_messages_are_answered_once_and_stop_nothing(served):
    login = served.enrol("ann")
    with Device(login) as ann:
        ann.send("readings", b"\x00\xff", retain=True)
        ann.send("readings/x/y", b"{}")
        ann.send("demand", b"", qos=0)
        ann.ask("readings", {"id": "ping", "readings": []})
        assert len(ann.heard("error")) == 3
    served.stop()
    assert served.process.returncode == 0
    served.start()
    with Device(login) as ann:
        ann.ask("readings", {"id": "ping", "readings": []})
    assert served.metric("refused_messages_total", reason="bad_message") == 0
    assert "Traceback" not in served.log_file.read_text()


def test_metrics_pass_promtool_and_name_no_user(served):
    with Device(served.enrol("annabel")) as ann:
        ann.send("demand", {"demand_s": 100})
        ann.ask("readings", {"id": "b", "readings": [reading(NOON), reading(NOON + 1, laeq_db=0)]})
    served.next_slot()
    wait_until(lambda: served.metric("participants") == 1)
    assert served.metric("readings_total", outcome="accepted") == 1
    assert served.metric("readings_total", outcome="jump") == 0
    assert served.metric("ingest_lag_seconds_sum") == pytest.approx(1800, abs=100)
    assert served.metric("slot_total_seconds") == 400
    assert served.metric("broker_connected") == served.metric("close_duration_seconds_count") == 1
    assert get(f"{served.url}/healthz")[0] == 200
    assert get(f"{served.url}/metrics")[0] == 404
    text = served.scrape()
    assert "annabel" not in text
    promtool = system_program("promtool", "prometheus")
    subprocess.run([promtool, "check", "metrics"], input=text, text=True, check=True)


def test_a_lost_broker_fails_readiness_and_gets_its_quotas_back(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as broker:
        folder = create_trial(tmp_path / "trial", broker={"url": broker.url})
        with Served(folder) as served:
            login = served.enrol("ann")._replace(user="stranger")
            with Device(login) as device:
                device.send("demand", {"demand_s": 100})
                device.ask("readings", {"id": "ping", "readings": []})
            broker.kill()
            wait_until(lambda: not served.is_ready())
            assert served.metric("broker_connected") == 0
            slot = served.next_slot()
            broker.start()
            with Device(login) as device:
                assert device.hear("quota")["slot_start"] == slot.start
            assert served.is_ready()


def test_a_locked_store_holds_receipts_back_until_it_is_free(tmp_path):
    with Served(create_trial(tmp_path)) as served, Device(served.enrol("ann")) as ann:
        batch = {"id": "b", "readings": [reading(served.trial.now())]}
        with closing(sqlite3.connect(tmp_path / "hubbub.db")) as other:
            other.execute("BEGIN IMMEDIATE")
            ann.send("readings", batch)
            wait_until(lambda: not served.is_ready())
            assert ann.heard("receipt") == []
        assert wait_until(lambda: ann.heard("receipt"))[0]["accepted"] == 1
        assert served.is_ready()


def test_mosquitto_with_the_shipped_rules_takes_the_trials_password_file(tmp_path):
    with Mosquitto(tmp_path / "mosquitto", Accounts("unused", {})) as broker:
        settings = {"url": broker.url, "password_file": str(broker.password_file)}
        folder = create_trial(tmp_path / "trial", broker=settings)
        assert "refused the login" in one_line_error(hubbub("serve", "--dir", folder), 1)
        broker.reload()
        with Served(folder) as served:
            login = served.enrol("ann")
            broker.reload()
            with Device(login) as ann:
                assert ann.ask("readings", {"id": "ping", "readings": []})["accepted"] == 0


def test_the_embedded_broker_follows_revokes_and_is_restarted_if_it_dies(tmp_path):
    with Served(create_trial(tmp_path)) as served:
        ann, bo = served.enrol("ann"), served.enrol("bo")
        with Device(ann) as device:
            Roster(served.trial).revoke(["ann"])
            wait_until(lambda: device.dropped)
        children = psutil.Process(served.process.pid).children(recursive=True)
        next(child for child in children if child.name() == "nats-server").kill()
        wait_until(lambda: "connected to the broker again" in served.log_file.read_text())
        with Device(bo) as device:
            device.ask("readings", {"id": "ping", "readings": []})
        with pytest.raises(LoginRefusedError), Device(ann):
            pass
        assert "already serving" in one_line_error(hubbub("serve", "--dir", tmp_path), 1)


@pytest.mark.parametrize("setting", ["broker.port", "http.port", "http.metrics_port"])
def test_a_busy_port_is_named_in_one_line(tmp_path, setting):
    port = free_port()
    section, key = setting.split(".")
    create_trial(tmp_path, **{section: {key: port}})
    with socket.create_server(("127.0.0.1", port)):
        message = one_line_error(hubbub("serve", "--dir", tmp_path), 1)
    assert f"port {port}" in message
    assert setting in message


def test_an_unreachable_broker_is_named_in_one_line_without_its_password(tmp_path):
    create_trial(tmp_path, broker={"url": f"mqtt://me:hunter2@127.0.0.1:{free_port()}"})
    message = one_line_error(hubbub("serve", "--dir", tmp_path), 1)
    assert "broker.url" in message
    assert "hunter2" not in message
