"""Both brokers behind one fixture, and plain MQTT clients to try them with."""

import secrets
from contextlib import ExitStack
from types import SimpleNamespace

import pytest

from provider.brokers.accounts import PROVIDER_USER, Accounts
from provider.brokers.nats import EmbeddedBroker
from provider.system.network import free_port
from tests.support.servers.brokers import Mosquitto
from tests.support.servers.plain_client import PlainClient


@pytest.fixture
def accounts():
    return Accounts(
        secrets.token_urlsafe(), {name: secrets.token_urlsafe() for name in ("ann", "ann-2", "bob")}
    )


@pytest.fixture
def folder(tmp_path):
    return tmp_path / """Zoë's "trial" $HOME #1"""


@pytest.fixture(params=["nats", "mosquitto"])
def broker(request, folder, accounts):
    if request.param == "mosquitto":
        with Mosquitto(folder, accounts) as mosquitto:
            yield mosquitto
    else:
        port = free_port()
        with EmbeddedBroker(folder, host="127.0.0.1", port=port, accounts=accounts) as nats:
            yield SimpleNamespace(port=port, set_accounts=nats.set_accounts)


@pytest.fixture
def log_in(broker, accounts):
    with ExitStack() as clients:

        def log_in(user, password=None, **options):
            password = password or accounts.logins()[user]
            return clients.enter_context(PlainClient(broker.port, user, password, **options))

        yield log_in


@pytest.fixture
def provider(log_in):
    return log_in(PROVIDER_USER)
