"""Trying a login on a broker that the provider does not run itself."""

import dataclasses
import secrets
import time
from contextlib import suppress

from hubbub.protocol import topics
from hubbub.protocol.address import BrokerAddress
from provider.brokers.connection import BadLoginError, BrokerConnection, BrokerLostError
from provider.trial.folder import Trial

_PATIENCE_S = 5


def refuses_strangers(trial: Trial) -> bool:
    """Whether the broker keeps its own accounts and is seen to insist on them."""
    if trial.keeps_accounts:
        return False
    return _refuses(trial.broker_address, "hubbub-check", trial.keys.new_salt())


def wait_for_login(trial: Trial, user: str, password: str) -> bool:
    """False if a broker that can be reached still refuses it. A cluster's nodes reload apart."""
    deadline = time.monotonic() + _PATIENCE_S
    for address in trial.broker_addresses if trial.settings.broker.url != "embedded" else ():
        while _refuses(address, user, password):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.1)
    return True


def _refuses(address: BrokerAddress, user: str, password: str) -> bool:
    login = dataclasses.replace(address, username=user, password=password)
    with suppress(BrokerLostError):
        try:
            BrokerConnection(login, secrets.token_hex(8), topics.STATUS, lasting=False).leave()
        except BadLoginError:
            return True
    return False
