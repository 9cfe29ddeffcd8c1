"""docs/protocol.md is enough to write a client from, and its examples are true."""

import json
import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import msgspec
import pytest

from hubbub.protocol import messages, topics
from provider.people.enrolment import Roster
from provider.rules.readings.validation import OUTCOMES
from provider.rules.rewards.leases import REFUSALS
from provider.serve.metrics import ERROR_REASONS
from provider.system.network import free_port
from provider.trial.folder import Trial
from tests.support.in_memory import InMemoryProvider
from tests.support.pages import code_blocks, page
from tests.support.servers.brokers import system_program
from tests.support.servers.served import Device, Served, create_trial, get
from tests.support.waiting import wait_until

PAGE = page("protocol.md")
SECTIONS = {part.partition("\n")[0].strip("`"): part for part in PAGE.split("\n## ")}
TYPES = {
    topics.STATUS: messages.Status,
    "up/readings": messages.Batch,
    "down/receipt": messages.Receipt,
    "up/demand": messages.Demand,
    "down/quota": messages.Quota,
    "up/service": messages.ServiceRequest,
    "down/service": messages.ServiceReply,
    "up/offers": messages.OffersRequest,
    "down/offers": messages.OffersReply,
    "down/error": messages.Error,
}


def examples(topic):
    return [json.loads(block) for block in code_blocks(SECTIONS[topic], "json")]


def field_names(kind):
    _, definitions = msgspec.json.schema_components([kind])
    return {name for each in definitions.values() for name in each.get("properties", ())}


def assert_shows(example, real):
    """The real message holds all that the example does, to the digits that it prints."""
    if isinstance(example, dict):
        for name, value in example.items():
            assert_shows(value, real[name])
    elif isinstance(example, list):
        for pair in zip(example, real, strict=True):
            assert_shows(*pair)
    elif isinstance(example, float):
        assert round(real, len(str(example).partition(".")[2])) == example
    else:
        assert real == example


def test_every_json_example_stands_under_a_topic():
    assert len(code_blocks(PAGE, "json")) == sum(len(examples(topic)) for topic in TYPES)


@pytest.mark.parametrize(("topic", "kind"), TYPES.items())
def test_a_topic_has_valid_examples_and_names_all_its_fields(topic, kind):
    assert examples(topic)
    for example in examples(topic):
        msgspec.convert(example, kind)
        assert example.keys() <= field_names(kind)
    assert {name for name in field_names(kind) if f"`{name}`" not in SECTIONS[topic]} == set()


@pytest.mark.parametrize(
    ("topic", "reasons"),
    [("down/receipt", OUTCOMES), ("down/service", REFUSALS), ("down/error", ERROR_REASONS)],
)
def test_every_reason_is_explained(topic, reasons):
    assert [reason for reason in reasons if f"`{reason}`" not in SECTIONS[topic]] == []


def test_the_up_examples_get_the_down_examples_from_a_real_provider(tmp_path):
    [batch, ping], [receipt] = examples("up/readings"), examples("down/receipt")
    [request], [lease, denial] = examples("up/service"), examples("down/service")
    refusal, throttled = examples("down/error")
    Trial.create(tmp_path)
    with Trial.open(tmp_path) as trial:
        in_memory = InMemoryProvider(trial, now=receipt["now"])
        assert [json.loads(in_memory.transactions.announcements()[0].payload)] == examples(
            topics.STATUS
        )
        assert in_memory.send("ada", "readings", ping)["now"] == receipt["now"]
        assert in_memory.send("ada", "readings", batch) == receipt
        assert in_memory.send("ada", "demand", *examples("up/demand")) is None
        assert in_memory.send("ada", "demand", {"demand_s": "lots"}) == refusal
        assert_shows(*examples("down/quota"), in_memory.close()["ada"])
        in_memory.now = lease["now"]
        assert_shows(lease, in_memory.send("ada", "service", request))
        in_memory.spend("ada")
        in_memory.now = denial["now"]
        assert_shows(denial, in_memory.request("ada", denial["id"]))
        in_memory.send_all([("bob", "readings", ping)] * trial.settings.limits.burst_messages)
        assert_shows(throttled, in_memory.send("bob", "readings", batch))


SURE = {"triple": {"factor": 3, "chance": 1 - 1e-9}}


def test_the_example_of_a_draw_is_a_real_one(tmp_path):
    [reply] = examples("down/offers")
    Trial.create(tmp_path, {"offers": SURE})
    with Trial.open(tmp_path) as trial:
        in_memory = InMemoryProvider(trial, now=reply["now"])
        assert in_memory.send("ada", "offers", *examples("up/offers")) == reply


def timeless(example):
    """A served trial's clock runs on while the test talks to it."""
    return {name: example[name] for name in example.keys() - {"now", "until", "retry_at"}}


def test_the_same_conversation_is_held_with_a_served_trial(tmp_path):
    [batch, ping], [receipt] = examples("up/readings"), examples("down/receipt")
    [request], [lease, denial] = examples("up/service"), examples("down/service")
    refusal, _ = examples("down/error")
    trial = create_trial(tmp_path, clock={"start": receipt["now"]})
    with Served(trial) as served, Device(served.enrol("ada")) as ada:
        assert ada.ask("readings", ping)["now"] >= receipt["now"]
        assert timeless(ada.ask("readings", batch)) == timeless(receipt)
        ada.send("demand", *examples("up/demand"))
        ada.send("demand", {"demand_s": "lots"})
        assert ada.hear("error") == refusal
        served.next_slot()
        assert_shows(*examples("down/quota"), ada.hear("quota"))
        assert_shows(timeless(lease), reply := ada.ask("service", request))
        while reply["source"] != "denied":
            served.trial.skip_clock(reply["until"] + 1)
            wait_until(lambda end=reply["until"]: ada.ask("readings", ping)["now"] > end)
            reply = ada.ask("service", {"id": f"after-{reply['until']}"})
        assert_shows(timeless(denial), ada.ask("service", {"id": denial["id"]}))


@contextmanager
def terminal(script, output):
    """A shell that stays open, and what it has printed so far."""
    with output.open("wb") as file:
        shell = subprocess.Popen(
            ["sh", "-ec", script], cwd=output.parent, stdout=file, stderr=file, process_group=0
        )
    try:
        yield output.read_text
    finally:
        with suppress(ProcessLookupError):
            os.killpg(shell.pid, signal.SIGTERM)
        shell.wait()


def test_the_walk_through_earns_and_spends_a_quota(tmp_path, monkeypatch):
    system_program("mosquitto_pub", "mosquitto-clients")
    start, log_in, listen, earn, spend = code_blocks(SECTIONS["By hand"], "sh")
    ports = {name: str(free_port()) for name in ("BROKER_PORT", "HTTP_PORT", "HTTP_METRICS_PORT")}
    # The next slot is reached by a skip, so this one must not end by itself first.
    clock = {"CLOCK_START": str((int(time.time()) // 3600 + 1) * 3600)}
    start = start.replace("SLOT_S=60", "SLOT_S=3600")
    for name, value in (ports | clock).items():
        monkeypatch.setenv(f"HUBBUB_{name}", value)
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    ready = f"http://127.0.0.1:{ports['HTTP_PORT']}/readyz"
    with terminal(start, tmp_path / "first") as printed:
        wait_until(lambda: get(ready)[0] == 200, 180)
        with Trial.open(tmp_path / "try") as trial:
            [login] = Roster(trial).logins(["ada"])
            assert login.password in printed()
            log_in = log_in.replace("1883", ports["BROKER_PORT"])
            log_in = log_in.replace("PASSWORD", shlex.quote(login.password))
            with terminal(log_in + listen, tmp_path / "second") as heard:

                def hear(topic):
                    return json.loads(wait_until(lambda: re.search(f"{topic} (.*)\n", heard()))[1])

                assert hear(topics.STATUS)["online"]
                subprocess.run(["sh", "-ec", log_in + earn], check=True)
                assert hear("down/receipt")["accepted"] == 1
                trial.skip_clock(trial.slots()[-1].end)
                assert hear("down/quota")["quota_s"] > 0
                subprocess.run(["sh", "-ec", log_in + spend], check=True)
                assert hear("down/service")["source"] == "quota"
    wait_until(lambda: get(ready)[0] == 0)
