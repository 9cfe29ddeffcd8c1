"""docs/protocol.md is enough to write a client from, and its examples are true."""

import json
import shlex
import subprocess
import time

import msgspec
import pytest

from hubbub.protocol import messages, topics
from provider.metrics import ERROR_REASONS
from provider.rules.leases import REFUSALS
from provider.rules.validation import OUTCOMES
from provider.trial import Trial
from tests.support.brokers import system_program
from tests.support.desks import Counter
from tests.support.pages import code_blocks, page
from tests.support.served import Device, Served, create_trial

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


def test_the_up_examples_get_the_down_examples_from_a_real_desk(tmp_path):
    [batch, ping], [receipt] = examples("up/readings"), examples("down/receipt")
    [request], [lease, denial] = examples("up/service"), examples("down/service")
    Trial.create(tmp_path)
    with Trial.open(tmp_path) as trial:
        counter = Counter(trial, now=receipt["now"])
        assert [json.loads(counter.desk.announcements()[0].payload)] == examples(topics.STATUS)
        assert counter.send("ada", "readings", ping)["now"] == receipt["now"]
        assert counter.send("ada", "readings", batch) == receipt
        assert counter.send("ada", "demand", *examples("up/demand")) is None
        assert [counter.send("ada", "demand", {"demand_s": "lots"})] == examples("down/error")
        assert_shows(*examples("down/quota"), counter.close()["ada"])
        counter.now = lease["now"]
        assert_shows(lease, counter.send("ada", "service", request))
        counter.spend("ada")
        counter.now = denial["now"]
        assert_shows(denial, counter.request("ada", denial["id"]))


def test_the_walk_through_earns_and_spends_a_quota(tmp_path):
    system_program("mosquitto_pub", "mosquitto-clients")
    _, log_in, _, earn, spend = code_blocks(SECTIONS["By hand"], "sh")
    # The next slot is reached by a skip, so this one must not end by itself first.
    clock = {"start": (time.time() // 3600 + 1) * 3600}
    with Served(create_trial(tmp_path, clock=clock)) as served:
        login = served.enrol("ada")
        log_in = log_in.replace("1883", str(served.trial.settings.broker.port))
        log_in = log_in.replace("PASSWORD", shlex.quote(login.password))
        with Device(login) as ada:
            subprocess.run(["sh", "-ec", log_in + earn], check=True)
            assert ada.hear("receipt")["accepted"] == 1
            served.next_slot()
            assert ada.hear("quota")["quota_s"] > 0
            subprocess.run(["sh", "-ec", log_in + spend], check=True)
            assert ada.hear("service")["source"] == "quota"
