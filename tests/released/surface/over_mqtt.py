"""The topics and fields that a plain MQTT client meets in a running trial."""

import json
import random

from tests.released.surface.facts import keys
from tests.support.waiting import wait_until

_READING = {"lat": 45.7578, "lon": 4.832, "accuracy_m": 8, "laeq_db": 60, "duration_s": 1}


def walk(device, until, *, stuck):
    """Upload five minutes' brisk walk: far enough for a stuck microphone to be discounted."""
    # Ada's levels drift, since white noise would be discounted too.
    draw = random.Random(until)
    readings = [
        _READING
        | {
            "time": until - 300 + step,
            "lat": _READING["lat"] + step * 2.5e-5,
            "laeq_db": 70 if stuck else round(draw.gauss(60 + step / 30, 0.5), 1),
        }
        for step in range(300)
    ]
    assert device.ask("readings", {"id": f"walk{until}", "readings": readings})["accepted"] == 300


def fields_read(device, now):
    """A field is read if nonsense in it is complained of by name: an unknown one is ignored."""
    reading = _READING | {"time": now, "fix_time": now}
    sound = {
        "readings": {"id": "b", "network": "wifi", "readings": []},
        "demand": {"demand_s": 900, "standing": True},
        "service": {"id": "r", "bbox": [4, 45, 5, 46]},
    }
    for kind, body in sound.items():
        for field in body:
            if field in _complaints(device, kind, body | {field: {}}):
                yield f"up/{kind} {field}"
    for field in reading:
        batch = {"id": field, "readings": [reading | {field: {}}]}
        if f"readings[0].{field}" in _complaints(device, "readings", batch):
            yield f"up/readings readings[].{field}"
    if "unknown_topic" not in (said := _complaints(device, "sensor-logger", {})) and said:
        yield "up/sensor-logger"


def _complaints(device, kind, body):
    """Answers may come in another order within a group, so a second ping marks the end."""
    errors, receipts = len(device.heard("error")), len(device.heard("receipt"))
    device.send(kind, body)
    for _ in range(2):
        device.ask("readings", {"id": "ping", "readings": []})
    said = [f"{each['reason']} {each['detail']}" for each in device.heard("error")[errors:]]
    said += [str(each["notes"]) for each in device.heard("receipt")[receipts:] if "notes" in each]
    return " ".join(said)


def fields_heard(device, user):
    device.subscribe("hubbub/v1/status")
    wait_until(lambda: any(each.topic == "hubbub/v1/status" for each in device.messages))
    for message in list(device.messages):
        topic = message.topic.replace(f"/{user}/", "/USER/")
        if message.retain:
            yield f"{topic} is retained"
        yield from (f"{topic} {key}" for key in keys(json.loads(message.payload)))
