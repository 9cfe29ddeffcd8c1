"""Changes to the roster reach a running broker by themselves, on both brokers."""

import fcntl
import os
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from importlib.resources import files
from pathlib import Path

import pytest

from hubbub.errors import HubbubError
from provider.brokers import mosquitto
from provider.brokers.accounts import Accounts
from provider.people.enrolment import Roster
from provider.rules.rewards.cost import Profile
from provider.system.child_process import tethered
from provider.trial.folder import Trial
from tests.support.servers.brokers import Mosquitto, system_program
from tests.support.servers.following import following
from tests.support.servers.plain_client import LoginRefusedError, PlainClient
from tests.support.servers.served import Served, create_trial
from tests.support.waiting import wait_until


@pytest.fixture
def stopped(folder):
    with Mosquitto(folder, Accounts("unused", {})) as broker:
        broker.stop()
        yield broker


@pytest.fixture
def roster(stopped, tmp_path):
    settings = {"url": stopped.url, "password_file": str(stopped.password_file)}
    with Trial.open(create_trial(tmp_path / "trial", broker=settings)) as trial:
        yield Roster(trial)


@pytest.fixture(params=["nats", "mosquitto"])
def running(request, tmp_path):
    """A roster, and the port of the broker that follows it."""
    if request.param == "nats":
        with Served(create_trial(tmp_path / "trial")) as served:
            yield Roster(served.trial), served.trial.broker_address.port
    else:
        broker = request.getfixturevalue("stopped")
        with following(broker):
            yield request.getfixturevalue("roster"), broker.port


def test_a_change_is_in_force_on_return_and_the_revoked_are_dropped_in_five_seconds(running):
    roster, port = running
    ann, bob = roster.enrol({"ann": Profile(), "bob": Profile()})
    with PlainClient(port, *ann[:2]) as revoked, PlainClient(port, *bob[:2]) as other:
        asked = time.monotonic()
        roster.revoke(["ann"])
        with pytest.raises(LoginRefusedError), PlainClient(port, *ann[:2]):
            pass
        wait_until(lambda: revoked.dropped)
        assert time.monotonic() - asked < 5
        assert other.subscribe("hubbub/v1/status")


def test_changes_made_at_once_are_each_in_force_on_return(stopped, roster):
    def join(name):
        [login] = roster.enrol({name: Profile()})
        with PlainClient(stopped.port, *login[:2]) as client:
            return client.subscribe("hubbub/v1/status")

    with following(stopped), ThreadPoolExecutor(4) as pool:
        assert all(pool.map(join, [f"user{number}" for number in range(8)]))


def test_a_change_made_after_a_crash_warns_and_holds_from_the_next_start(stopped, roster, caplog):
    with following(stopped) as process:
        process.kill()
    [ann] = roster.enrol({"ann": Profile()})
    assert "No running Mosquitto follows" in caplog.text
    Path(f"{stopped.password_file}.loaded").write_text("")
    with following(stopped), PlainClient(stopped.port, *ann[:2]) as client:
        assert not client.dropped


def test_a_mosquitto_that_does_not_reload_is_an_error(stopped, roster, monkeypatch):
    monkeypatch.setattr(mosquitto, "_RELOAD_PATIENCE_S", 0.1)
    with Path(f"{stopped.password_file}.loaded").open("w") as notice:
        fcntl.flock(notice, fcntl.LOCK_EX)
        with pytest.raises(HubbubError, match=r"stored, but Mosquitto has not read .* restart it"):
            roster.enrol({"ann": Profile()})
    assert [row["user"] for row in roster.listing()] == ["ann"]


def test_on_debian_hubbub_and_mosquitto_are_strangers_who_share_one_folder(stopped):
    if os.geteuid():
        pytest.skip("only root can run Hubbub and Mosquitto as two users")
    as_mosquitto = ["setpriv", "--reuid=mosquitto", "--regid=mosquitto", "--clear-groups"]
    # It imports as root, since Python may be in root's home.
    change = """
import os, pathlib, sys
from provider.brokers import accounts, mosquitto
os.setgroups([]); os.setgid(10001); os.setuid(10001); os.umask(0o077)
mosquitto.write_password_file(pathlib.Path(sys.argv[1]), accounts.Accounts("p", {"ann": "a"}))
assert mosquitto.wait_for_reload(pathlib.Path(sys.argv[1]))
"""
    with tempfile.TemporaryDirectory() as temporary:
        shared, passwords = Path(temporary), Path(temporary, "passwords")
        passwords.touch()
        for path, mode in ((shared, 0o3770), (passwords, 0o640)):
            shutil.chown(path, 10001, "mosquitto")
            path.chmod(mode)
        script = shutil.copy(files("broker_config") / "mosquitto/follow-passwords.sh", shared)
        site = f"listener {stopped.port} 127.0.0.1\npassword_file {passwords}\n"
        (shared / "site.conf").write_text(site)
        program = system_program("mosquitto", "mosquitto")
        argv = [*as_mosquitto, "sh", script, passwords, program, "-c", "site.conf"]
        with tethered(argv, cwd=shared):
            wait_until(lambda: mosquitto._is_locked(shared / "passwords.loaded"))
            subprocess.run([sys.executable, "-c", change, passwords], check=True)
            with PlainClient(stopped.port, "ann", "a") as client:
                assert not client.dropped
            assert subprocess.run([*as_mosquitto, "rm", "-f", passwords]).returncode != 0
