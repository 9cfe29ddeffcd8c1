"""NATS takes no message after one failed write, so the provider must start it again."""

import resource
from contextlib import suppress

import psutil
import pytest

from hubbub.protocol.topics import EVERY_UP, up
from provider.brokers import nats
from provider.brokers.accounts import PROVIDER_USER
from provider.system.network import free_port
from tests.support.servers.plain_client import LoginRefusedError, PlainClient
from tests.support.waiting import wait_until


@pytest.fixture
def port():
    return free_port()


@pytest.fixture
def embedded(tmp_path, port, accounts):
    with nats.EmbeddedBroker(tmp_path, host="127.0.0.1", port=port, accounts=accounts) as broker:
        yield broker


def server_in(folder):
    (server,) = (
        child
        for child in psutil.Process().children()
        if child.name() == "nats-server" and folder.samefile(child.cwd())
    )
    return server


def test_messages_flow_again_after_a_failed_write(embedded, tmp_path, port, accounts):
    topic, log = up("ann", "readings"), tmp_path / "nats.log"
    provider = (port, PROVIDER_USER, accounts.provider_password)
    with PlainClient(*provider, session="provider") as listener:
        listener.subscribe(EVERY_UP, qos=1)
    server = server_in(tmp_path)
    usual = server.rlimit(resource.RLIMIT_FSIZE)
    with PlainClient(port, "ann", accounts.users["ann"]) as ann:
        ann.publish(topic, b"before")
        server.rlimit(resource.RLIMIT_FSIZE, (100_000, usual[1]))
        ann.paho.publish(topic, bytes(200_000), qos=1)
        wait_until(lambda: b"file too large" in log.read_bytes())
        server.rlimit(resource.RLIMIT_FSIZE, usual)

    embedded.ensure_running()
    with PlainClient(port, "ann", accounts.users["ann"]) as ann:
        ann.publish(topic, b"after")
    with PlainClient(*provider, session="provider") as listener:
        listener.wait_for(b"before")
        listener.wait_for(b"after")
    restarted = server_in(tmp_path)
    embedded.ensure_running()
    assert server_in(tmp_path) == restarted


def test_a_name_that_reads_like_a_failed_write_restarts_nothing(embedded, tmp_path, port):
    server = server_in(tmp_path)
    name = "\n[1] 2026/01/01 00:00:00.0 [ERR] Filestore [x] Critical write error"
    with suppress(LoginRefusedError), PlainClient(port, name, "wrong"):
        pytest.fail("the login was accepted")
    wait_until(lambda: b"Critical write error" in (tmp_path / "nats.log").read_bytes())
    embedded.ensure_running()
    assert server_in(tmp_path) == server
