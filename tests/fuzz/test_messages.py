"""Whatever a device sends, it gets a documented answer and the trial goes on."""

import itertools
import json
import math

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubbub.protocol import messages
from provider.review.steps import review
from provider.rules.readings.sensor_logger import WAIT_S
from provider.rules.readings.validation import OUTCOMES
from tests.fuzz.damage import EDGES, as_json, fuzz, spoilt_document, spoilt_json
from tests.support.in_memory import LYON, NOON, reading, walk
from tests.support.trials.lived_trials import audited
from tests.support.trials.maps import map_cells

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

ANSWERS = {"receipt": messages.Receipt, "service": messages.ServiceReply, "error": messages.Error}
BATCH = {"id": "b", "network": "wifi", "readings": walk(NOON, 4, duration_s=1, fix_time=NOON)}
SOUND = {
    "readings": BATCH,
    "demand": {"demand_s": 600, "standing": True},
    "service": {"id": "r", "bbox": [4.8, 45.7, 4.9, 45.8]},
}


@pytest.fixture
def town(open_in_memory):
    """One trial for all of a test's inputs. Afterwards it must close, review and audit."""
    in_memory = open_in_memory(limits={"burst_messages": 10**9, "burst_bytes": 10**12})
    in_memory.sound_times = itertools.count(NOON - 20 * 86_400)
    in_memory.names = (f"user{number // 8}" for number in itertools.count())
    yield in_memory
    assert in_memory.close()["bystander"]["contribution"] > 0
    review(in_memory.trial, in_memory.now)
    assert audited(in_memory.trial).difference is None
    assert all(math.isfinite(cell.laeq_db + cell.seconds) for cell in map_cells(in_memory.trial))


def answer_to(town, user, kind, payload):
    """The one answer, if any, to a message that shares its commit with someone's sound batch."""
    sound = {"id": "sound", "readings": [reading(next(town.sound_times))]}
    stored = town.trial.reading_count()
    replies = town.send_all([(user, kind, payload), ("bystander", "readings", sound)])
    assert [body["accepted"] for name, _, body in replies if name == "bystander"] == [1]
    mine = [msgspec.convert(body, ANSWERS[down]) for name, down, body in replies if name == user]
    assert len(mine) == 1 or (kind == "demand" and not mine)
    answer = mine[0] if mine else None
    assert town.trial.reading_count() == stored + 1 + getattr(answer, "accepted", 0)
    if isinstance(answer, messages.Error):
        assert answer.reason in ("bad_message", "too_large")
        assert answer.detail.isprintable()
        assert len(answer.detail) < 3000
    if isinstance(answer, messages.Receipt):
        assert answer.rejected.keys() <= set(OUTCOMES[2:])
    return answer


def counted(receipt):
    return receipt.accepted + receipt.duplicate + sum(receipt.rejected.values())


def check_batch(town, user, payload):
    receipt = answer_to(town, user, "readings", payload)
    if isinstance(receipt, messages.Receipt):
        sent = json.loads(payload.decode("utf-8-sig", "replace"), strict=False, parse_int=float)
        assert (receipt.id, counted(receipt)) == (sent["id"], len(sent["readings"]))
    return receipt


@fuzz(120)
@given(spoilt_json(BATCH))
def test_a_spoilt_batch_is_refused_whole_or_counted_in_full(town, payload):
    check_batch(town, next(town.names), payload)


READINGS = st.fixed_dictionaries(
    {
        "time": st.sampled_from([0, 0.0004, 0.0005, 1, 899.999, -1, -0.0005, -86_400]).map(
            lambda offset_s: NOON + offset_s
        )
        | st.floats(NOON - 4000, NOON + 2000),
        "lat": st.sampled_from([LYON[0], 90, -90, 1e-9]) | st.floats(-90, 90),
        "lon": st.sampled_from([LYON[1], 180, -180, 0]),
        "laeq_db": st.floats(10, 140),
    },
    optional={
        "duration_s": st.sampled_from([5e-324, 1e-200, 0.0004, 0.125, 900]),
        "accuracy_m": st.sampled_from([0, 5e-324, 50]),
    },
)


@fuzz(50)
@given(st.lists(READINGS, min_size=1, max_size=6))
def test_readings_at_the_edge_of_the_rules_are_stored_once(town, readings):
    user, payload = next(town.names), as_json({"id": "b", "readings": readings})
    first, again = check_batch(town, user, payload), check_batch(town, user, payload)
    assert first.rejected.keys() | again.rejected.keys() <= {"jump", "future", "no_fix"}
    assert again.duplicate >= first.accepted


@fuzz(50)
@pytest.mark.parametrize("kind", ["demand", "service"])
@given(data=st.data())
def test_a_spoilt_demand_or_request_gets_a_documented_answer(town, kind, data):
    user = next(town.names)
    answer = answer_to(town, user, kind, data.draw(spoilt_json(SOUND[kind])))
    if isinstance(answer, messages.ServiceReply):
        assert 0 <= answer.charged_s <= town.trial.settings.quota.lease_s
    assert not isinstance(answer_to(town, user, kind, as_json(SOUND[kind])), messages.Error)


def push(number, start):
    place = {"latitude": LYON[0], "longitude": LYON[1], "horizontalAccuracy": 6}
    items = [{"name": "location", "time": start * 10**9, "values": place}]
    items += [
        {"name": "microphone", "time": start * 10**9 + step * 6 * 10**8, "values": {"dBFS": -50}}
        for step in range(3)
    ]
    return {"messageId": number, "sessionId": "s", "deviceId": "d", "payload": items}


PUSHES = st.one_of(
    *(spoilt_json(push(number, NOON + 2 * number)) for number in range(3)),
    spoilt_document(push(0, NOON), st.sampled_from(EDGES)).map(as_json),
)


@fuzz(40)
@given(st.lists(PUSHES, min_size=1, max_size=3))
def test_spoilt_sensor_logger_messages_do_not_spoil_the_next_recording(town, payloads):
    user = f"{next(town.names)}-{next(town.sound_times)}"
    for payload in payloads:
        answer_to(town, user, "sensor-logger", payload)
    town.now += WAIT_S
    flush = {"messageId": 0, "sessionId": "flush", "payload": []}
    answer_to(town, user, "sensor-logger", as_json(flush))
    # Four days away, so that no place on Earth is a jump away.
    later = {**push(0, NOON - 4 * 86_400), "sessionId": "sound"}
    receipt = answer_to(town, user, "sensor-logger", as_json(later))
    assert (receipt.accepted, counted(receipt)) == (1, 1)
