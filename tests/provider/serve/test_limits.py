import json
import subprocess
import sys
from pathlib import Path

import pytest
from aiohttp import web
from msgspec.structs import asdict

from hubbub.errors import InputError
from hubbub.protocol import messages
from hubbub.recordings import noisecapture, sources
from hubbub.recordings.sensor_logger import MAX_SAMPLES
from hubbub.tables import workbooks
from provider.noisemap import replies
from provider.rules.readings import decoding, sensor_logger
from provider.settings.sections import LimitSettings
from provider.store.engine.database import StoreUnavailableError
from provider.web import app
from provider.web.connections import relay
from provider.web.connections.addresses import OpenConnections
from sensor_node.wav import WavFile
from tests.fuzz.exports import TRACK, zipped
from tests.support.in_memory import NOON, reading, walk
from tests.support.inputs.sounds import write_wav
from tests.support.pages import page

SMALL = {"burst_messages": 10, "messages_per_s": 2}


def pings(user, count):
    return [(user, "readings", {"id": f"p{number}", "readings": []}) for number in range(count)]


def kinds(replies):
    return [body.get("reason") if kind == "error" else kind for _, kind, body in replies]


def test_an_hours_backlog_of_single_readings_is_never_throttled(in_memory):
    backlog = [
        ("ann", "readings", {"id": str(number), "readings": [each]})
        for number, each in enumerate(walk(NOON - 1800, 3600))
    ]
    assert set(kinds(in_memory.send_all(backlog))) == {"receipt"}
    assert in_memory.trial.reading_count() == 3600


def test_a_throttled_batch_gets_a_time_to_retry_and_no_receipt(open_in_memory):
    in_memory = open_in_memory(limits=SMALL)
    in_memory.send_all(pings("ann", 10))
    batch = {"id": "late", "readings": walk(NOON, 5)}
    [(_, kind, error)] = in_memory.send_all([("ann", "readings", batch)])
    assert (kind, error["reason"], error["id"]) == ("error", "throttled", "late")
    assert "2 messages" in error["detail"]
    assert in_memory.trial.reading_count() == 0
    assert in_memory.metric("refused_messages_total", reason="throttled") == 1

    in_memory.now = error["retry_at"]
    assert in_memory.send("ann", "readings", batch)["accepted"] == 5


def test_a_flooder_gets_nothing_through_until_they_pause(open_in_memory):
    in_memory = open_in_memory(limits=SMALL)
    in_memory.send_all(pings("ann", 40))
    for _ in range(5):
        in_memory.now += 1
        replies = in_memory.send_all(pings("ann", 40))
        assert set(kinds(replies)) == {"throttled"}
    in_memory.now = replies[-1][2]["retry_at"]
    assert kinds(in_memory.send_all(pings("ann", 1))) == ["receipt"]


def test_a_flood_costs_others_nothing_and_earns_few_answers(open_in_memory):
    in_memory = open_in_memory(limits=SMALL)
    replies = in_memory.send_all([*pings("mallory", 5000), *pings("ann", 10)])
    assert kinds(reply for reply in replies if reply[0] == "ann") == ["receipt"] * 10
    assert len(replies) < 200


def test_a_backlog_far_beyond_the_burst_drains_at_the_lasting_rate(open_in_memory):
    in_memory = open_in_memory(limits={"burst_bytes": 100_000, "bytes_per_s": 10_000})
    began, throttled = in_memory.now, 0
    for hour in range(12):
        batch = {"id": f"h{hour}", "readings": walk(NOON - 86_400 + hour * 3600, 500)}
        while "retry_at" in (answer := in_memory.send("ann", "readings", batch)):
            in_memory.now, throttled = answer["retry_at"], throttled + 1
    assert in_memory.trial.reading_count() == 6000
    assert throttled
    assert in_memory.now - began < 12 * len(json.dumps(batch)) / 10_000


def test_waiting_for_the_store_uses_up_no_allowance(open_in_memory, monkeypatch):
    in_memory = open_in_memory(limits=SMALL)
    in_memory.enrol("ann")

    def away(**_):
        raise StoreUnavailableError("away")

    with monkeypatch.context() as patch:
        patch.setattr(in_memory.trial.database, "write", away)
        for _ in range(3):
            with pytest.raises(StoreUnavailableError):
                in_memory.send_all(pings("ann", 10))
    assert kinds(in_memory.send_all(pings("ann", 10))) == ["receipt"] * 10


def test_map_replies_count_against_the_rate(open_in_memory):
    in_memory = open_in_memory(limits={"burst_bytes": 20_000})
    replies = in_memory.send_all([("ann", "service", {"id": f"r{n}"}) for n in range(50)])
    assert 1 <= kinds(replies).count("service") <= 5
    assert kinds(replies)[-1] == "throttled"


@pytest.mark.parametrize(("opening", "closing"), [("[", "]"), ('{"a":', "}")])
@pytest.mark.parametrize("kind", ["readings", "demand", "service"])
def test_nesting_is_limited_to_32(in_memory, kind, opening, closing):
    def nested(depth):
        inner = opening * (depth - 1) + "0" + closing * (depth - 1)
        return f'{{"id":"n","demand_s":1,"readings":[],"extra":{inner}}}'.encode()

    assert "nested" not in (in_memory.send("ann", kind, nested(32)) or {}).get("detail", "")
    for depth in (33, 100_000):
        error = in_memory.send("ann", kind, nested(depth))
        assert (error["reason"], error["id"]) == ("too_large", "n")
        assert f"nested 32 deep, got {depth}" in error["detail"]


def test_brackets_in_text_are_no_nesting(in_memory):
    note = '\\"' + "[" * 100
    assert in_memory.upload("ann", [reading(NOON)], note=note)["accepted"] == 1


def under_caps(story, folder):
    """What a story of `tests.support.inputs.extremes` returns, from a process of its own."""
    done = subprocess.run(
        [sys.executable, "-m", "tests.support.inputs.extremes", story, str(folder)],
        cwd=Path(__file__).parents[3],
        capture_output=True,
        text=True,
        check=False,
    )
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


def test_the_worst_messages_are_refused_by_name_under_caps_on_memory_and_time(tmp_path):
    limits = ["2097152 bytes", "nested 32", *["10000 readings"] * 3]
    limits += ["2097152 bytes", "nested 32", "50000 items", "10000 seconds"]
    errors = under_caps("past_the_limits", tmp_path)
    assert [error.get("id") for error in errors[:5]] == ["b"] * 5
    for error, limit in zip(errors, limits, strict=True):
        assert error["reason"] == "too_large"
        assert limit in error["detail"]


def test_the_costliest_legal_messages_are_answered_under_caps_on_memory_and_time(tmp_path):
    *receipts, reply = under_caps("costliest", tmp_path)
    counts = [each["accepted"] + sum(each["rejected"].values()) for each in receipts]
    assert counts == [10_000, 10_000, 10_000, 10_000, 0, 50_000]
    assert receipts[1]["accepted"] == 10_000
    assert reply["truncated"]
    assert 0 < len(reply["cells"]) <= 5000


def test_the_worst_files_are_refused_by_name_under_caps_on_memory_and_time(tmp_path):
    limits = [
        "limit is 256 MB",
        "100 times its size",
        "262,144 characters",
        "1,048,576 characters",
        "field limit (131072)",
    ]
    *refused, padded_id, padded_cell = under_caps("worst_files", tmp_path)
    for report, limit in zip(refused, limits, strict=True):
        assert limit in report["error"]
    assert padded_id["accepted"] == 3
    assert padded_cell["rejected"] == {"bad_level": 1}


def test_the_worst_archives_are_refused_by_name_under_caps_on_memory_and_time(tmp_path):
    limits = ["limit is 128 MB", "250,000 rows", "2 MB", "2 MB", "1,000,000 different texts"]
    limits += ["declares entities", "100 times its size", "100 times its size"]
    for report, limit in zip(under_caps("worst_archives", tmp_path), limits, strict=True):
        assert limit in report["error"]


def test_a_track_of_too_many_features_is_refused_by_name(tmp_path, monkeypatch):
    monkeypatch.setattr(noisecapture, "MAX_FEATURES", 2)
    (path := tmp_path / "a.zip").write_bytes(zipped(json.dumps(TRACK)))
    with pytest.raises(InputError, match="past the limit of 2 features"):
        list(noisecapture.read_tracks(path))


def test_a_wav_of_too_many_channels_is_refused_by_name(tmp_path):
    with pytest.raises(InputError, match="33 channels, and 1 to 32"):
        WavFile(write_wav(tmp_path / "a.wav", [[0] * 33]), paced=False)


def test_an_id_may_be_128_characters(in_memory):
    assert in_memory.request("ann", "x" * 128)["id"] == "x" * 128
    assert "1 to 128 printable" in in_memory.request("ann", "x" * 129)["detail"]


def test_a_full_relay_names_the_setting():
    places = OpenConnections(LimitSettings(connections=2, connections_per_address=1))
    with places.one_for("first"):
        with pytest.raises(web.HTTPTooManyRequests) as crowded, places.one_for("first"):
            pass
        with (
            places.one_for("second"),
            pytest.raises(web.HTTPServiceUnavailable) as full,
            places.one_for("third"),
        ):
            pass
    assert "1 connections (limits.connections_per_address)" in crowded.value.text
    assert "2 connections are in use (limits.connections)" in full.value.text


@pytest.mark.parametrize(
    ("limit", "value"),
    [
        ("A message", f"{messages.MAX_MESSAGE_BYTES // 2**20} MiB"),
        ("Nesting", f"{decoding.MAX_NESTING} deep"),
        ("A batch", f"{messages.MAX_BATCH_READINGS:,} readings"),
        ("An id", f"{decoding.MAX_ID_LENGTH} characters"),
        ("A Sensor Logger message", f"{sensor_logger.MAX_ITEMS:,} items"),
        ("A map reply", f"{replies.MAX_CELLS:,} cells"),
        ("A request's body", f"{app.MAX_REQUEST_BYTES // 2**10} KiB"),
        ("A WebSocket message", f"{relay.MAX_FRAME_BYTES // 2**20} MiB"),
        ("A zip", f"{noisecapture.MAX_UNPACKED_BYTES // 2**20} MiB"),
        ("A NoiseCapture track", f"{noisecapture.MAX_FEATURES:,} features"),
        ("A Sensor Logger export", f"{MAX_SAMPLES:,} samples"),
        (
            "A workbook",
            f"{workbooks.MAX_UNPACKED_BYTES // 2**20} MiB unpacked, {workbooks.MAX_TEXTS:,} texts, "
            f"{workbooks.MAX_HELD_BYTES // 2**20} MiB of styles",
        ),
        ("A sheet", f"{workbooks.MAX_ROWS:,} rows and {workbooks.MAX_CELLS:,} cells"),
        ("A gzip file", f"{sources.MAX_GUNZIPPED_BYTES // 2**20:,} MiB"),
        *((f"`limits.{name}`", f"{value:,}") for name, value in asdict(LimitSettings()).items()),
    ],
)
def test_the_page_gives_each_limit_as_the_code_has_it(limit, value):
    pages = page("protocol.md") + page("settings.md") + page("data.md")
    [row] = [row for row in pages.splitlines() if f"| {limit} |" in row]
    assert f"| {limit} | {value}" in row
