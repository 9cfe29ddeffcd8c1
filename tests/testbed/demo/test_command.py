"""`hubbub demo` as a user runs it: real processes, a real broker, and a fast clock."""

import asyncio
import json
import os
import shutil
import signal
import ssl
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from urllib.parse import parse_qsl, urlsplit

import aiomqtt
import psutil
import pytest
from sqlalchemy import text

from hubbub.errors import HubbubError, InputError
from hubbub.protocol import topics
from provider.noisemap.operator_map import street_levels
from provider.system.network import free_port
from provider.trial.folder import Trial
from testbed.commands.audit import audit
from testbed.commands.demo import demo
from testbed.demo import run
from tests.released.surface.facts import assert_keeps_released_keys
from tests.support.in_memory import walk
from tests.support.recordings import recording
from tests.support.servers.brokers import Mosquitto
from tests.support.servers.plain_client import PlainClient
from tests.support.servers.served import hubbub
from tests.support.waiting import wait_until

# Any faster, and on a busy machine a slot ends before its phones have spent their quotas.
SMALL = ("--phones", 8, "--slots", 2, "--speed", 900)


@contextmanager
def started(folder, *flags):
    (folder / "tmp").mkdir()
    with subprocess.Popen(
        [sys.executable, "-m", "testbed", "demo", *map(str, flags)],
        cwd=folder,
        env=os.environ | {"TMPDIR": str(folder / "tmp")},
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            yield process
        finally:
            process.kill()


def ran(folder, *flags, **environment):
    (folder / "tmp").mkdir()
    done = hubbub("demo", *flags, cwd=folder, env={"TMPDIR": str(folder / "tmp"), **environment})
    assert done.returncode == 0, done.stderr
    return done.stdout


def finished(folder, *flags, **environment):
    """The outcome of a run, kept in `folder / "kept"`, whose counts and ledger are sound."""
    outcome = json.loads(ran(folder, "--json", "--dir", "kept", *flags, **environment))
    assert_keeps_released_keys("demo", outcome)
    counts = [outcome[f"readings_{name}"] for name in ("stored", "rejected", "duplicate")]
    assert outcome["readings_sent"] == sum(counts)
    for slot in outcome["slots"]:
        assert slot["granted_s"] + slot["burst_s"] <= slot["total_s"] + 1e-6
        assert slot["used_s"] <= slot["granted_s"] + 1e-6
    assert (folder / outcome["picture"]).read_bytes().startswith(b"\x89PNG")
    assert not list((folder / "tmp").iterdir())
    audit(folder / "kept")
    return outcome


def assert_an_altered_quota_fails_the_audit(folder, slot_start):
    with Trial.open(folder) as trial:
        best = max(trial.ledger(slot_start), key=lambda entry: entry.quota_s)
        with trial.database.write() as connection:
            change = "UPDATE quotas SET quota_s = quota_s + 1 WHERE slot = :at AND user_id = :user"
            connection.execute(text(change), {"at": slot_start, "user": best.user_id})
    with pytest.raises(HubbubError, match=f"slot {slot_start} .*{best.user}'s quota_s is stored"):
        audit(folder)


def test_a_kept_trial_on_the_embedded_broker_holds_what_was_reported(tmp_path):
    elsewhere = tmp_path / "a-real-trial.db"
    outcome = finished(tmp_path, *SMALL, HUBBUB_STORE_URL=f"sqlite:///{elsewhere}")
    assert len(outcome["slots"]) == 2
    assert all(slot["used_s"] > 0 for slot in outcome["slots"])
    assert any(slot["burst_s"] > 0 for slot in outcome["slots"])
    with Trial.open(tmp_path / "kept") as trial:
        assert trial.reading_count() == outcome["readings_stored"] > 0
        with trial.database.read() as connection:
            along = street_levels(connection, trial.settings)
        assert "Grand Avenue" in along.streets.ways.name
        assert 0 < along.measured.mean() < 1
        closed = {slot.start: slot.granted_s for slot in trial.slots() if slot.closed}
    assert all(closed[slot["start"]] == slot["granted_s"] for slot in outcome["slots"])
    assert not elsewhere.exists()
    assert_an_altered_quota_fails_the_audit(tmp_path / "kept", outcome["slots"][0]["start"])


def test_a_scheme_of_ones_own_is_named_and_its_failure_is_told(tmp_path):
    (tmp_path / "own.py").write_text("def share(*, demand): return 1 / 0")
    flags = ("--preset", "field", "--phones", 2, "--slots", 1, "--speed", 7200, "--dir", "kept")
    output = ran(tmp_path, *flags, HUBBUB_QUOTA_SCHEME="own:share")
    assert "The scheme is own:share" in output
    assert "first because own:share raised ZeroDivisionError" in output
    assert '\nscheme = "own:share"\n' in (tmp_path / "kept/hubbub.toml").read_text()


def test_the_tiles_are_the_only_web_settings_that_the_demo_heeds(monkeypatch):
    monkeypatch.setenv("HUBBUB_HTTP_TILES_URL", "")
    monkeypatch.setenv("HUBBUB_HTTP_PORT", "80")
    run._drop_own_settings()
    assert [name for name in os.environ if name.startswith("HUBBUB_")] == ["HUBBUB_HTTP_TILES_URL"]


def test_a_seed_gives_the_same_first_quotas_at_any_speed(tmp_path):
    def first_quotas(speed):
        (folder := tmp_path / str(speed)).mkdir()
        [slot] = finished(folder, "--phones", 8, "--slots", 1, "--speed", speed)["slots"]
        with Trial.open(folder / "kept") as trial:
            ledger = trial.ledger(slot["start"])
        return [figure for e in ledger for figure in (e.contribution, e.cost, e.quota_s)]

    with ThreadPoolExecutor() as pool:
        brisk, frantic = pool.map(first_quotas, (2400, 7200))
    assert any(brisk[2::3])
    assert frantic == pytest.approx(brisk)


def test_on_mosquitto_stale_messages_are_ignored_and_none_is_left(tmp_path):
    with Mosquitto(tmp_path / "mosquitto") as broker:
        with PlainClient(broker.port) as earlier:
            earlier.publish(topics.STATUS, '{"online":true,"slot_s":60,"speed":1}', retain=True)
        outcome = finished(tmp_path, *SMALL, "--broker", broker.url)
        assert len(outcome["slots"]) == 2
        assert all(slot["used_s"] > 0 for slot in outcome["slots"])
        assert any(slot["burst_s"] > 0 for slot in outcome["slots"])

        with Trial.open(tmp_path / "kept") as trial:
            provider_id = trial.keys.provider_client_id
        with PlainClient(broker.port) as device:
            device.publish(topics.up("ada", "demand"), "would wait in a session left behind")
        with PlainClient(broker.port, session=provider_id) as later:
            later.subscribe("#")
            later.publish("marker", "last")
            later.wait_for(b"last")
            assert later.payloads() == [b"last"]


def test_the_lyon_day_is_stored_and_rewarded(tmp_path):
    outcome = finished(tmp_path, "--replay", recording("lyon-day"), "--speed", 12_000)
    assert (outcome["readings_sent"], outcome["readings_stored"]) == (11_055, 7_419)
    assert outcome["rejected"] == {"no_fix": 82, "poor_fix": 3_554}
    assert (outcome["phones"], outcome["cells"]) == (24, 26)
    # The last track ends at 23:30 on 2017-09-12, and earns quota for the hour after midnight.
    assert outcome["slots"][-1]["start"] >= 1_505_260_800
    # A slot lasts 0.3 s here, so a busy machine can bring any one demand too late for its quota.
    assert outcome["slots"][-1]["total_s"] > 0
    assert any(slot["granted_s"] > 0 for slot in outcome["slots"])
    with Trial.open(tmp_path / "kept") as trial:
        entries = [entry for slot in trial.slots() for entry in trial.ledger(slot.start)]
    assert len({entry.user for entry in entries if entry.contribution > 0}) == 20
    assert_an_altered_quota_fails_the_audit(tmp_path / "kept", outcome["slots"][-1]["start"])


@pytest.mark.parametrize("preset", ["paper", "field"])
def test_a_replay_skips_idle_years_and_counts_a_copied_track_as_duplicate(tmp_path, preset):
    (tmp_path / "tracks").mkdir()
    for name, copy in (("two-dimensional", "a"), ("two-dimensional", "b"), ("recent-version", "c")):
        shutil.copy(recording(f"noisecapture/{name}.zip"), tmp_path / "tracks" / f"{copy}.zip")
    outcome = finished(tmp_path, "--replay", "tracks", "--speed", 4800, "--preset", preset)
    assert (outcome["readings_stored"], outcome["readings_duplicate"]) == (23 + 11, 23)
    assert all(slot["total_s"] > 0 for slot in outcome["slots"])
    assert {time.gmtime(slot["start"]).tm_year for slot in outcome["slots"]} == {2017, 2022}
    assert (outcome["payoff"] is not None) == (preset == "field")


@pytest.mark.parametrize(
    ("stop", "moment"), [(signal.SIGINT, "playing"), (signal.SIGTERM, "starting")]
)
def test_a_signal_leaves_no_process_and_no_folder(tmp_path, stop, moment):
    with started(tmp_path, "--phones", 4, "--slots", 1000, "--speed", 3600) as process:
        if moment == "playing":
            assert any("minutes on offer" in line for line in process.stdout)
        children = wait_until(lambda: psutil.Process(process.pid).children(recursive=True), 90)
        assert list((tmp_path / "tmp").iterdir())
        process.send_signal(stop)
        _, words = process.communicate()
    assert (process.returncode, words) == (130, "")
    assert not list((tmp_path / "tmp").iterdir())
    wait_until(lambda: not any(map(is_running, children)))


def is_running(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def test_an_absent_broker_gets_one_line_without_its_password(tmp_path):
    url = f"mqtt://ada:secret@127.0.0.1:{free_port()}"
    with started(tmp_path, "--phones", 1, "--broker", url, "--dir", "kept") as process:
        _, words = process.communicate()
    [line] = words.splitlines()
    assert process.returncode == 1
    assert "cannot use the broker at mqtt://127.0.0.1" in line
    assert "secret" not in line
    assert not (tmp_path / "kept").exists()


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ({"phones": 0}, "--phones must be from 1 to 5000, got 0"),
        ({"slots": -1}, "--slots must be from 1 to 10000, got -1"),
        ({"speed": float("nan")}, "--speed must be from 1 to 20000, got nan"),
        ({"seed": -1}, "--seed must be from 0 to"),
        ({"preset": "feild"}, "one of paper, field, got 'feild'"),
        ({"crowd": "town"}, "--crowd must be one of city, field"),
        ({"broker": "localhost"}, "--broker: a broker URL is .* got 'localhost'"),
        ({"phones": 3, "replay": "a.zip"}, "--phones 3 cannot go with --replay"),
        ({"replay": "a.zip"}, r"cannot read .*a\.zip"),
        ({"streets": "town.osm"}, "--streets goes with --replay"),
        ({"out": "map.jpg"}, r"--out must name a \.png file, got .*map\.jpg"),
        ({"out": "absent/map.png"}, "--out must be in a folder that exists"),
        ({"folder": "."}, "already holds a trial"),
    ],
)
def test_a_bad_flag_is_named_with_its_value_and_the_rule(tmp_path, monkeypatch, flags, message):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(signal, "signal", lambda *_: None)
    Trial.create(tmp_path)
    paths = {name: tmp_path / flags[name] for name in flags.keys() & {"replay", "out", "folder"}}
    with pytest.raises(InputError, match=message):
        demo(**flags | paths)


def test_a_guest_takes_part_by_the_printed_link_and_is_counted_apart(tmp_path):
    async def take_part(link):
        login = dict(parse_qsl(link.fragment))
        async with aiomqtt.Client(
            link.hostname,
            link.port,
            username=login["user"],
            password=login["password"],
            transport="websockets",
            websocket_path="/mqtt",
            tls_context=ssl.create_default_context(
                cafile=tmp_path / "kept/secrets/lan-127.0.0.1.pem"
            ),
        ) as client:
            with Trial.open(tmp_path / "kept") as trial:
                batch = {"id": "g", "readings": walk(trial.now() - 10, 5)}
            await client.publish(topics.up("guest", "readings"), json.dumps(batch), qos=1)

    flags = ("--phones", 2, "--slots", 1, "--speed", 2400, "--lan", "--address", "127.0.0.1")
    with started(tmp_path, "--json", "--dir", "kept", *flags) as process:
        asyncio.run(take_part(urlsplit(next(w for w in process.stderr if "#user=" in w).strip())))
        output, words = process.communicate()
    assert process.returncode == 0, words
    outcome = json.loads(output)
    assert outcome["guest_readings"] == 5
    with Trial.open(tmp_path / "kept") as trial:
        assert trial.reading_count() == outcome["readings_stored"] + 5
