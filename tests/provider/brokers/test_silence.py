"""A broker that falls silent is given up in seconds, and a busy loop is not taken for one."""

import time

import pytest

from hubbub.protocol.address import BrokerAddress
from hubbub.protocol.topics import EVERY_UP
from provider.brokers import connection
from provider.brokers.accounts import PROVIDER_USER
from provider.brokers.connection import BrokerConnection, BrokerLostError
from provider.system.network import free_port
from soak.proxy import Proxy
from tests.support.waiting import wait_until


def test_only_a_broker_that_does_not_answer_a_ping_is_given_up(broker, accounts, monkeypatch):
    monkeypatch.setattr(connection, "_QUIET_S", 0)
    monkeypatch.setattr(connection, "_ANSWER_S", 0.2)
    login = {"username": PROVIDER_USER, "password": accounts.provider_password}
    with Proxy(free_port(), ("127.0.0.1", broker.port)) as line:
        address = BrokerAddress("mqtt", "127.0.0.1", line.port, **login)
        link = BrokerConnection(address, "provider", EVERY_UP, lasting=True)
        wait_until(lambda: link.receive(0) or link._pinged_at)
        # The answer comes while the loop is busy, for longer than the broker is given.
        wait_until(lambda: link._ready(0))
        time.sleep(0.3)
        link.receive(0)
        assert link._pinged_at is None

        line.stall()
        with pytest.raises(BrokerLostError, match="no answer to a ping"):
            wait_until(lambda: link.receive(0.01), timeout_s=10)
        link.abandon()
