import json
import resource
import subprocess
import sys

import pytest

from provider.store.database import StoreUnavailableError
from tests.support.desks import NOON, reading, walk

SMALL = {"burst_messages": 10, "messages_per_s": 2}


def pings(user, count):
    return [(user, "readings", {"id": f"p{number}", "readings": []}) for number in range(count)]


def kinds(replies):
    return [body.get("reason") if kind == "error" else kind for _, kind, body in replies]


def test_an_hours_backlog_of_single_readings_is_never_throttled(counter):
    backlog = [
        ("ann", "readings", {"id": str(number), "readings": [each]})
        for number, each in enumerate(walk(NOON - 1800, 3600))
    ]
    assert set(kinds(counter.send_all(backlog))) == {"receipt"}
    assert counter.trial.reading_count() == 3600


def test_a_throttled_batch_gets_a_time_to_retry_and_no_receipt(open_counter):
    counter = open_counter(limits=SMALL)
    counter.send_all(pings("ann", 10))
    batch = {"id": "late", "readings": walk(NOON, 5)}
    [(_, kind, error)] = counter.send_all([("ann", "readings", batch)])
    assert (kind, error["reason"], error["id"]) == ("error", "throttled", "late")
    assert "2 messages" in error["detail"]
    assert counter.trial.reading_count() == 0
    assert counter.metric("refused_messages_total", reason="throttled") == 1

    counter.now = error["retry_at"]
    assert counter.send("ann", "readings", batch)["accepted"] == 5


def test_a_flood_costs_others_nothing_and_earns_few_answers(open_counter):
    counter = open_counter(limits=SMALL)
    replies = counter.send_all([*pings("mallory", 5000), *pings("ann", 10)])
    assert kinds(reply for reply in replies if reply[0] == "ann") == ["receipt"] * 10
    assert len(replies) < 200


def test_a_backlog_far_beyond_the_burst_drains_at_the_lasting_rate(open_counter):
    counter = open_counter(limits={"burst_bytes": 100_000, "bytes_per_s": 10_000})
    began, throttled = counter.now, 0
    for hour in range(12):
        batch = {"id": f"h{hour}", "readings": walk(NOON - 86_400 + hour * 3600, 500)}
        while "retry_at" in (answer := counter.send("ann", "readings", batch)):
            counter.now, throttled = answer["retry_at"], throttled + 1
    assert counter.trial.reading_count() == 6000
    assert throttled
    assert counter.now - began < 12 * len(json.dumps(batch)) / 10_000


def test_waiting_for_the_store_uses_up_no_allowance(open_counter, monkeypatch):
    counter = open_counter(limits=SMALL)
    counter.enrol("ann")

    def away(**_):
        raise StoreUnavailableError("away")

    with monkeypatch.context() as patch:
        patch.setattr(counter.trial.database, "write", away)
        for _ in range(3):
            with pytest.raises(StoreUnavailableError):
                counter.send_all(pings("ann", 10))
    assert kinds(counter.send_all(pings("ann", 10))) == ["receipt"] * 10


def test_map_replies_count_against_the_rate(open_counter):
    counter = open_counter(limits={"burst_bytes": 20_000})
    replies = counter.send_all([("ann", "service", {"id": f"r{n}"}) for n in range(50)])
    assert 1 <= kinds(replies).count("service") <= 5
    assert kinds(replies)[-1] == "throttled"


@pytest.mark.parametrize(("opening", "closing"), [("[", "]"), ('{"a":', "}")])
@pytest.mark.parametrize("kind", ["readings", "demand", "service"])
def test_nesting_is_limited_to_32(counter, kind, opening, closing):
    def nested(depth):
        inner = opening * (depth - 1) + "0" + closing * (depth - 1)
        return f'{{"id":"n","demand_s":1,"readings":[],"extra":{inner}}}'.encode()

    assert "nested" not in (counter.send("ann", kind, nested(32)) or {}).get("detail", "")
    for depth in (33, 100_000):
        error = counter.send("ann", kind, nested(depth))
        assert (error["reason"], error["id"]) == ("too_large", "n")
        assert f"nested 32 deep, got {depth}" in error["detail"]


def test_brackets_in_text_are_no_nesting(counter):
    note = '\\"' + "[" * 100
    assert counter.upload("ann", [reading(NOON)], note=note)["accepted"] == 1


_UNDER_CAPS = """
import json, resource
from provider.rules.decoding import MessageError, decode_batch
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 150 * 2**20,) * 2)
start = b'{"id":"b","readings":['
for payload in (
    start + b" " * 4_000_000 + b"]}",
    start + b"[" * 2_000_000,
    start + b"0," * 1_000_000 + b"0]}",
    start + b"{}," * 690_000 + b"{}]}",
    start + b'{"time":1,"laeq_db":1},' * 90_000 + b'{"time":1,"laeq_db":1}]}',
):
    try:
        decode_batch(payload)
    except MessageError as error:
        print(json.dumps([error.reason, error.message_id, str(error)]))
"""


def test_the_worst_messages_are_refused_by_name_under_caps_on_memory_and_time():
    done = subprocess.run(
        [sys.executable, "-c", _UNDER_CAPS],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_CPU, (20, 20)),
        capture_output=True,
        text=True,
        check=True,
    )
    refusals = [json.loads(line) for line in done.stdout.splitlines()]
    limits = ["2097152 bytes", "nested 32", *["10000 readings"] * 3]
    for (reason, batch_id, detail), limit in zip(refusals, limits, strict=True):
        assert (reason, batch_id) == ("too_large", "b")
        assert limit in detail
