"""NATS takes no message after one failed write, so the provider must start it again."""

import resource
import threading
from contextlib import suppress

import psutil
import pytest
from prometheus_client import CollectorRegistry

from hubbub.protocol.topics import EVERY_UP, up
from provider.brokers import nats
from provider.brokers.accounts import PROVIDER_USER
from provider.engine import Engine
from provider.metrics import Metrics
from provider.trial import Trial
from tests.support.brokers import free_port
from tests.support.plain_client import LoginRefusedError, PlainClient
from tests.support.served import create_trial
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


def test_a_full_disk_raises_the_alert_even_if_the_store_has_nothing_to_write(tmp_path, monkeypatch):
    registry, stop = CollectorRegistry(), threading.Event()
    monkeypatch.setattr("gc.freeze", lambda: None)
    monkeypatch.setattr("gc.set_threshold", lambda _: None)
    with (
        Trial.open(create_trial(tmp_path)) as trial,
        trial.serving() as seat,
        Engine(trial, seat, Metrics(registry)) as engine,
    ):
        server = server_in(tmp_path / "broker")
        loop = threading.Thread(target=engine.run, args=(stop,))
        loop.start()
        try:
            wait_until(lambda: not engine.fault)
            with monkeypatch.context() as disk:
                disk.setattr(nats, "_free_bytes", lambda _: 4096)
                wait_until(lambda: registry.get_sample_value("hubbub_store_available") == 0)
                assert "is full; free at least 8 MiB" in engine.fault
            wait_until(lambda: not engine.fault)
            assert registry.get_sample_value("hubbub_store_available") == 1
            assert server_in(tmp_path / "broker") != server
        finally:
            stop.set()
            loop.join()
