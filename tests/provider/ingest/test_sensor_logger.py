import json
import random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubbub.protocol.sensor_logger import STEEP_FAULT
from provider.doctor.readings import check_devices
from provider.rules.readings import sensor_logger as rules
from provider.rules.readings.decoding import MessageError
from provider.store.people import users
from provider.store.readings import logger_buffers
from tests.support.in_memory import DEGREES_PER_M, LYON, NOON

START = NOON + 1000
KIND = "sensor-logger"


def sound(offset_s, dbfs=-50):
    return {"name": "microphone", "time": nanoseconds(offset_s), "values": {"dBFS": dbfs}}


def fix(offset_s, accuracy=6):
    lat = LYON[0] + offset_s * DEGREES_PER_M
    values = {"latitude": lat, "longitude": LYON[1], "horizontalAccuracy": accuracy, "speed": -1}
    return {"name": "location", "time": nanoseconds(offset_s), "values": values}


def nanoseconds(offset_s):
    return START * 10**9 + round(offset_s * 1e9)


def message(number, items, session="s"):
    return {"messageId": number, "sessionId": session, "deviceId": "d", "payload": items}


def recording(seconds, per_message=7):
    """Every second holds five samples at -62 dBFS and five at -42. One more sample ends it."""
    items = [sound(step / 10, -62 if step % 10 < 5 else -42) for step in range(seconds * 10 + 1)]
    items += [fix(second + 0.4) for second in range(seconds)]
    items.sort(key=lambda item: item["time"])
    starts = range(0, len(items), per_message)
    return [message(n, items[at : at + per_message]) for n, at in enumerate(starts)]


def joined(messages, buffer=None, now=0):
    buffer = rules.Buffer() if buffer is None else buffer
    pushes = [rules.decode_push(json.dumps(each).encode()) for each in messages]
    readings = [r for push in pushes for r in rules.join(buffer, push, now)[0].readings]
    return sorted(readings, key=lambda reading: reading.time)


@pytest.mark.parametrize("per_message", [1, 7, 100])
@pytest.mark.parametrize("seed", range(3))
def test_any_order_with_repeats_gives_each_seconds_energy_mean_once(seed, per_message):
    messages = recording(20, per_message) * 2
    random.Random(seed).shuffle(messages)
    readings = joined(messages)
    assert [reading.time for reading in readings] == list(range(START, START + 20))
    assert [reading.laeq_db for reading in readings] == pytest.approx([67.03] * 20, abs=0.01)
    assert all(abs(reading.fix_time - reading.time - 0.5) <= 1 for reading in readings)


def test_no_measurement_is_left_out_of_the_mean():
    silent = [sound(0.1, -160), sound(0.2, -120), sound(0.3, None), sound(1.5, -160), sound(2.5)]
    (reading,) = joined([message(0, [*silent, sound(0.4, -50), fix(0.5), fix(1.5)])])
    assert (reading.time, reading.laeq_db) == (START, pytest.approx(62))


def test_a_scale_that_is_too_steep_is_reported_once_and_by_name(in_memory, caplog):
    def send(user, number, *levels):
        items = [sound(number + step / 100, level) for step, level in enumerate(levels)]
        in_memory.send(user, KIND, message(number, items))

    for _ in range(2):
        send("bob", 0, *[-160, -120, -90] * 10, *[-110] * 5)
    assert check_devices(in_memory.trial).status == "ok"
    for number in range(4):
        send("ann", number, -131, -131, -104, -98, -60)
    finding = check_devices(in_memory.trial)
    assert (finding.status, finding.detail) == ("warning", f"ann: {STEEP_FAULT}")
    assert caplog.text.count(finding.detail) == 1


def test_a_second_beside_a_lost_message_is_released_after_its_wait():
    buffer = rules.Buffer()
    first, _, *rest = recording(3)
    assert [reading.time for reading in joined([first, *rest], buffer)] == [START + 2]
    late = joined([message(99, [])], buffer, now=rules.WAIT_S)
    assert [reading.time - START for reading in late if reading.lat] == [0, 1, 3]
    assert not buffer.seconds
    assert not buffer.fixes


def test_a_stale_first_fix_and_a_negative_accuracy_give_no_position(in_memory):
    in_memory.send("ann", KIND, message(0, [fix(-30), fix(0.5, -1), sound(0.5), sound(1.5)]))
    in_memory.now += rules.WAIT_S
    assert in_memory.send("ann", KIND, message(1, []))["rejected"] == {"no_fix": 2}


def test_what_waits_is_bounded():
    buffer = rules.Buffer()
    released = joined([message(0, [sound(second) for second in range(2000)])], buffer)
    joined([message(1, [fix(5000 + second) for second in range(2000)])], buffer)
    assert len(released) == 2000 - rules.MAX_WAITING
    assert len(buffer.seconds) == len(buffer.fixes) == rules.MAX_WAITING
    gaps = rules.Buffer()
    joined([message(2 * number, []) for number in range(400)], gaps)
    assert len(gaps.runs) == 256


@pytest.mark.both_stores
def test_the_join_survives_restarts_and_bytes_are_charged_once(open_in_memory):
    in_memory = open_in_memory(cost={"floor": 1e-9, "battery_price_per_wh": 0, "unit": 1})
    in_memory.enrol("ann", price_per_mb=1e6)
    messages = recording(3)
    accepted = 0
    for each in reversed(messages):
        in_memory.restart()
        replies = in_memory.send_all([("ann", KIND, each)] * 2)
        accepted += sum(body["accepted"] for _, _, body in replies)
    assert accepted == in_memory.trial.reading_count() == 3
    with in_memory.trial.database.read() as connection:
        user_id = users.named(connection, ["ann"])["ann"].id
        assert list(logger_buffers.read(connection, [user_id])[user_id].seconds) == [START + 3]
    quota = in_memory.close()["ann"]
    assert quota["contribution"] > 0
    assert quota["cost"] == pytest.approx(sum(len(json.dumps(each)) for each in messages))


def test_a_bad_item_costs_no_other(in_memory):
    other = {"name": "accelerometer", "time": "soon", "values": {"x": 1}}
    items = [other, 7, sound(0.1, "loud"), sound(0.2), fix(0.5), sound(1.2, 1e308), fix(1.5)]
    receipt = in_memory.send("ann", KIND, message(0, [*items, sound(2)]))
    assert (receipt["accepted"], receipt["rejected"]) == (1, {"malformed": 2, "bad_level": 1})
    assert receipt["notes"]["malformed"] == "payload[1] must be an object"


@pytest.mark.parametrize(
    ("payload", "reason", "words"),
    [
        (b"\xff", "bad_message", "UTF-8"),
        (b'{"payload": []}', "bad_message", "messageId"),
        (b"[" * 1000, "too_large", "nested 32"),
        (b" " * (2**21 + 1), "too_large", "2097152 bytes"),
        (json.dumps(message(0, list(map(sound, range(10_001))))).encode(), "too_large", "10000"),
    ],
    ids=["binary", "unnumbered", "deep", "big", "long"],
)
def test_a_bad_message_is_refused_by_name(payload, reason, words):
    with pytest.raises(MessageError, match=words) as refused:
        rules.decode_push(payload)
    assert refused.value.reason == reason


ANY = st.one_of(st.floats(), st.integers(), st.none(), st.text(max_size=2), st.just([]))
VALUES = dict.fromkeys(("dBFS", "latitude", "longitude", "horizontalAccuracy"), ANY)
ITEM = st.fixed_dictionaries(
    {
        "name": st.sampled_from(["microphone", "location", []]),
        "time": st.floats(0, 3).map(nanoseconds) | ANY,
        "values": st.fixed_dictionaries(VALUES) | ANY,
    }
)


@given(st.lists(ITEM, max_size=12))
def test_any_values_leave_nothing_waiting_for_ever(items):
    buffer = rules.Buffer()
    joined([message(0, items)], buffer)
    joined([message(1, [])], buffer, now=rules.WAIT_S)
    assert (buffer.seconds, buffer.fixes) == ({}, [])
