import fcntl
import signal
import socket
import subprocess
import sys

import psutil
import pytest

from hubbub.errors import HubbubError
from hubbub.protocol.topics import EVERY_UP, up
from provider.brokers.accounts import PROVIDER_USER, Accounts
from provider.brokers.nats import EmbeddedBroker
from provider.system.child_process import tethered
from provider.system.network import free_port
from tests.support.servers.plain_client import PlainClient
from tests.support.waiting import has_ended, wait_until

ACCOUNTS = Accounts("secret", {"ann": "hers"})
PARENT = """
import pathlib, signal, sys
from provider.brokers.accounts import Accounts
from provider.brokers.nats import EmbeddedBroker
folder, port = pathlib.Path(sys.argv[1]), int(sys.argv[2])
accounts = Accounts("secret", {"ann": "hers"})
with EmbeddedBroker(folder, host="127.0.0.1", port=port, accounts=accounts):
    print(flush=True)
    signal.pause()
"""


@pytest.fixture
def port():
    return free_port()


def embedded(folder, port, host="127.0.0.1"):
    return EmbeddedBroker(folder, host=host, port=port, accounts=ACCOUNTS)


def servers(folder, parent=None):
    return [
        child
        for child in psutil.Process(parent).children()
        if not has_ended(child) and child.name() == "nats-server" and folder.samefile(child.cwd())
    ]


def provider_on(port):
    return PlainClient(port, PROVIDER_USER, "secret", session="provider")


def upload(port, payload):
    with PlainClient(port, "ann", "hers") as ann:
        ann.publish(up("ann", "readings"), payload)


def test_after_kill_9_the_server_ends_and_the_next_starts_with_its_backlog(folder, port):
    argv = [sys.executable, "-c", PARENT, folder, str(port)]
    with tethered(argv, stdout=subprocess.PIPE) as parent:
        assert parent.stdout.readline()
        [old] = servers(folder, parent.pid)
        with provider_on(port) as provider:
            provider.subscribe(EVERY_UP, 1)
        upload(port, b"queued")
        parent.kill()

        with embedded(folder, port), provider_on(port) as provider:
            wait_until(lambda: has_ended(old))
            provider.wait_for(b"queued")
    assert servers(folder) == []


def test_a_start_waits_for_a_predecessor_that_is_slow_to_die(folder, port):
    folder.mkdir()
    with (folder / "server.lock").open("w") as lock, socket.socket() as listener:
        fcntl.flock(lock, fcntl.LOCK_EX)
        listener.bind(("127.0.0.1", port))
        listener.listen()
        with tethered(["sleep", "0.5"], pass_fds=[listener.fileno(), lock.fileno()]):
            listener.close()
            lock.close()
            with embedded(folder, port):
                assert len(servers(folder)) == 1


def test_a_running_server_holds_the_lock_that_its_successor_waits_for(folder, port):
    with (
        embedded(folder, port),
        (folder / "server.lock").open() as lock,
        pytest.raises(BlockingIOError),
    ):
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)


def test_a_dead_server_is_started_again_with_the_latest_accounts(folder, port):
    with embedded(folder, port) as broker:
        [first] = servers(folder)
        broker.set_accounts(Accounts("secret", {"bob": "his"}))
        broker.ensure_running()
        assert servers(folder) == [first]

        first.send_signal(signal.SIGKILL)
        wait_until(lambda: broker.ensure_running() or servers(folder) not in ([], [first]))
        with PlainClient(port, "bob", "his") as bob:
            assert not bob.dropped
    broker.ensure_running()
    assert servers(folder) == []


def test_a_busy_port_names_the_setting_and_leaves_the_folder_usable(folder, port):
    with (
        socket.create_server(("127.0.0.1", port)),
        pytest.raises(HubbubError, match=rf"^port {port} .* in use; .*broker\.port[^\n]*$"),
        embedded(folder, port),
    ):
        pass
    with embedded(folder, port):
        assert len(servers(folder)) == 1


def test_a_second_provider_on_one_folder_is_refused_and_changes_nothing(folder, port):
    with embedded(folder, port):
        before = (folder / "site.conf").read_text()
        with pytest.raises(HubbubError, match="already running"), embedded(folder, free_port()):
            pass
        assert (folder / "site.conf").read_text() == before


def test_a_file_in_place_of_the_folder_is_a_plain_error(folder, port):
    folder.touch()
    with pytest.raises(HubbubError, match="File exists"), embedded(folder, port):
        pass


def test_the_native_port_is_on_loopback_and_takes_no_account(folder, port):
    with embedded(folder, port):
        [server] = servers(folder)
        listeners = [c.laddr for c in server.net_connections() if c.status == psutil.CONN_LISTEN]
        [native] = [address for address in listeners if address.port != port]
        assert native.ip == "127.0.0.1"
        for login in (b"{}", b'{"user":"ann","pass":"hers"}'):
            with socket.create_connection(native, 10) as link, link.makefile("rb") as replies:
                replies.readline()
                link.sendall(b"CONNECT %s\r\nPING\r\n" % login)
                assert b"Authorization Violation" in replies.readline()


def test_the_folder_is_private_and_the_log_holds_no_password(folder, port):
    folder.mkdir(mode=0o755)
    with embedded(folder, port):
        upload(port, b"{}")
    assert folder.stat().st_mode & 0o777 == 0o700
    assert (folder / "site.conf").stat().st_mode & 0o777 == 0o600
    log = (folder / "nats.log").read_text()
    assert "secret" not in log
    assert "hers" not in log


def test_a_long_log_is_set_aside_and_reloads_still_work(folder, port):
    with embedded(folder, port) as broker:
        with (folder / "nats.log").open("ab") as log:
            log.write(b"\n" * 9 * 2**20)
        broker.ensure_running()
        broker.set_accounts(Accounts("secret", {}))
    assert (folder / "nats.log").stat().st_size < 10_000
    assert (folder / "nats.log.1").exists()


def test_a_reload_that_the_log_could_not_tell_of_ends_in_a_restart(folder, port, monkeypatch):
    monkeypatch.setattr("provider.brokers.nats._RELOAD_S", 0.3)
    more = Accounts("secret", {"bob": "his"})
    with embedded(folder, port) as broker:
        [server] = servers(folder)
        server.rlimit(psutil.RLIMIT_FSIZE, (0, 0))
        with pytest.raises(HubbubError, match="confirmed no reload"):
            broker.set_accounts(more)
        monkeypatch.undo()
        broker.ensure_running()
        broker.set_accounts(more)
        with PlainClient(port, "bob", "his"):
            assert has_ended(server)


def test_the_store_lets_go_of_acknowledged_readings(folder, port):
    def stored():
        try:
            blocks = list((folder / "store").rglob("*.blk"))
            return any(b"where ann was" in block.read_bytes() for block in blocks)
        except FileNotFoundError:
            return True

    with embedded(folder, port), provider_on(port) as provider:
        provider.subscribe(EVERY_UP, 1)
        for _ in range(5):
            upload(port, b"where ann was")
        wait_until(lambda: len(provider.messages) >= 5)
        wait_until(stored)
        for message in provider.messages:
            provider.paho.ack(message.mid, 1)
        wait_until(lambda: not stored())
