import json
import os
import socket
import subprocess
import sys
import time

import pytest
from typer.testing import CliRunner

from hubbub.client.participant import Participant
from hubbub.errors import HubbubError, InputError
from hubbub.protocol.join import JoinLink
from hubbub.protocol.messages import Reading
from provider.people.enrolment import Roster
from provider.system.child_process import tethered
from provider.system.network import free_port
from sensor_node.disk_outbox import DiskOutbox, Stamp
from sensor_node.troubles import Troubles
from testbed.cli import build_app
from tests.support.inputs.sounds import tone, write_wav
from tests.support.recordings import recording
from tests.support.servers.served import HUBBUB, Served, create_trial
from tests.support.waiting import wait_until

LYON = ("--at", "45.7578,4.832")


@pytest.fixture
def node(tmp_path):
    """Runs the command in this process, and returns what it printed."""

    def run(*arguments, **options):
        words = ["node", "--state", tmp_path / "state", *arguments]
        app = build_app(["node"])
        done = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False, **options)
        assert done.exit_code == 0, done.output
        return done

    return run


@pytest.fixture
def wav(tmp_path):
    return write_wav(tmp_path / "tone.wav", tone(2, dbfs=-32))


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    limits = {"burst_bytes": 200_000, "bytes_per_s": 200_000}
    with Served(create_trial(tmp_path_factory.mktemp("trial"), limits=limits)) as served:
        yield served


def printed(done):
    return [json.loads(line) for line in done.stdout.splitlines()]


def user_row(served, user):
    return next(row for row in Roster(served.trial).listing() if row["user"] == user)


def test_prints_readings_from_files_without_the_providers_packages(tmp_path):
    script = "import sys; sys.modules.update(h3=None, provider=None, sqlalchemy=None)\n"
    script += "from testbed.cli import main; import sensor_node.agent; main()"
    files = ["--audio", recording("speech.wav"), "--gps", recording("gps/mt3339.nmea")]
    command = [sys.executable, "-c", script, "node", "--state", tmp_path, "--print", *files]
    readings = printed(subprocess.run(command, stdout=subprocess.PIPE, check=True))
    assert [reading["time"] for reading in readings] == list(range(1428956800, 1428956810))
    assert (readings[0]["lat"], readings[0]["lon"]) == (44.0688433, -121.3141917)


def test_one_command_calibrates_it(node, wav):
    def level_db(*options):
        return printed(node("--audio", wav, "--print", *options))[-1]["laeq_db"]

    assert level_db() == pytest.approx(88, abs=0.02)
    assert "+6.0 dB" in node("--audio", wav, "--calibrate", 94).stdout
    assert level_db() == pytest.approx(94, abs=0.02)
    assert level_db("--sensitivity", -20) == pytest.approx(82, abs=0.02)


def test_a_muted_microphone_gives_a_sentence_and_a_count(node, tmp_path, caplog):
    done = node("--audio", write_wav(tmp_path / "muted.wav", 0 * tone(3)), "--print", *LYON)
    assert (done.stdout, done.stderr) == ("", "seconds muted: 3\n")
    assert caplog.text.count("unmute it") == 1


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ([], "has not joined"),
        (["--join", "noise.example"], "neither a link"),
        (["--print", "--at", "4,8,45"], "latitude and a longitude"),
        (["--print", "--at", "nan,4"], "latitude and a longitude"),
        (["--print", "--gps", "gpsd", *LYON], "leave one out"),
        (["--print", "--gps", "absent.nmea"], "cannot read absent.nmea"),
    ],
)
def test_bad_input_is_named(node, wav, arguments, cause):
    with pytest.raises(InputError, match=cause):
        node("--audio", wav, *arguments)


def test_a_link_that_a_power_cut_emptied_is_named(node, wav, tmp_path):
    (tmp_path / "state").mkdir()
    (tmp_path / "state/link").touch()
    with pytest.raises(InputError, match=r"state/link: .*--join"):
        node("--audio", wav, *LYON)


def test_joins_by_a_link_which_it_keeps_private(node, wav, served, tmp_path, caplog):
    login = served.enrol("sill")
    node("--audio", wav, *LYON, "--demand", 600, "--join", "-", input=login.join_url)
    assert "measured: 2, stored: 2, waiting: 0" in caplog.text
    assert login.password not in caplog.text
    assert (tmp_path / "state/link").stat().st_mode & 0o077 == 0
    wait_until(lambda: user_row(served, "sill")["demand_s"] == 600)
    Roster(served.trial).revoke(["sill"])
    with pytest.raises(HubbubError, match="revoked: ask for a new one"):
        node("--audio", wav, *LYON)


def test_killed_with_the_broker_away_it_delivers_all_it_had_once(
    node, wav, served, tmp_path, caplog
):
    login, state = served.enrol("killed"), tmp_path / "state"
    long_wav = write_wav(tmp_path / "long.wav", tone(60))
    away = ["--broker", f"mqtt://127.0.0.1:{free_port()}", "--join", login.join_url]
    command = [*HUBBUB, "node", "--state", state, "--audio", long_wav, *LYON, *away]

    def queued():
        return sum(file.read_bytes().count(b"\n") for file in state.glob("*/*.jsonl"))

    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{tmp_path.name}{os.getpid()}")
        env = {"NOTIFY_SOCKET": f"@{tmp_path.name}{os.getpid()}", "WATCHDOG_USEC": "180000000"}
        with tethered(list(map(str, command)), env=os.environ | env) as process:
            wait_until(lambda: queued() >= 2)
            process.kill()
        assert systemd.recv(100, socket.MSG_DONTWAIT) == b"WATCHDOG=1"
    total, before = queued() + 2, served.trial.reading_count()
    node("--audio", wav, *LYON)
    assert f"stored: {total}, waiting: 0" in caplog.text
    assert (queued(), served.trial.reading_count() - before) == (0, total)


async def test_a_backlog_drains_through_the_throttle(served, tmp_path):
    link = JoinLink.parse(served.enrol("away").join_url)
    with DiskOutbox(tmp_path, most_readings=10**6, boot="b", troubles=Troubles()) as outbox:
        for second in range(7000):
            outbox.record(Reading(time=second, lat=45.7, lon=4.8, laeq_db=50 + second % 9))
        outbox.set_clock(Stamp(time.time() - 7 * 86_400, 1))
        async with Participant(link.relay, link.user, link.password, outbox=outbox) as away:
            await away.flush()
    assert (away.totals.accepted, away.totals.duplicate) == (7000, 0)
    assert served.metric("refused_messages_total", reason="throttled") > 0
