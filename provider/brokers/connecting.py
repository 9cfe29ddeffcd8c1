"""As whom the provider connects, to which of its brokers, and which logins those refuse."""

import dataclasses
import secrets
import time
from contextlib import suppress

from hubbub.errors import InputError
from hubbub.protocol import topics
from hubbub.protocol.address import BrokerAddress
from provider.brokers.accounts import PROVIDER_USER
from provider.brokers.connection import (
    BadLoginError,
    BrokerConnection,
    BrokerLostError,
    Outgoing,
    RefusedError,
)
from provider.trial.folder import Trial

_PROBE_S = 3
_LOGIN_PATIENCE_S = 5


class Connector:
    """Alone or standing by, providers use one lasting session, which queues while they are away.

    Sharing, each has a session that ends with its connection, or a dead provider's would go on
    taking its share of the messages.
    """

    def __init__(self, trial: Trial, will: Outgoing) -> None:
        self._will = will
        self._shared = trial.settings.broker.shared
        self._client_id = trial.keys.provider_client_id
        self._addresses = [provider_login(trial, address) for address in trial.broker_addresses]

    def connect(self) -> BrokerConnection:
        """Try the broker whose turn it is. After a failure or a loss, the next has its turn."""
        address = self._next_address()
        if not self._shared:
            return BrokerConnection(
                address, self._client_id, topics.EVERY_UP, will=self._will, lasting=True
            )
        # The group's name is as secret as the client id, so that no stranger can join it.
        shared = f"$share/{self._client_id}/{topics.EVERY_UP}"
        return BrokerConnection(address, _new_client_id(), shared, will=self._will, lasting=False)

    def first_link(self, *, wanted: bool) -> BrokerConnection | None:
        """Check that a broker can be used, and stay connected if that is `wanted`."""
        for tries_left in reversed(range(len(self._addresses))):
            with suppress(*(BrokerLostError,) if tries_left else ()):
                if self._shared:
                    self._prepare_sharing(self._addresses[0])
                if wanted:
                    return self.connect()
                check = BrokerConnection(
                    self._next_address(), _new_client_id(), topics.STATUS, lasting=False
                )
                check.leave()
                return None
        raise AssertionError("there is always an address")

    def _next_address(self) -> BrokerAddress:
        self._addresses.append(self._addresses.pop(0))
        return self._addresses[-1]

    def _prepare_sharing(self, address: BrokerAddress) -> None:
        try:
            shares = _shares(address)
        except BrokerLostError:
            self._next_address()
            raise
        if not shares:
            raise InputError(
                f"broker.shared needs $share subscriptions, and the broker at {address} has none "
                f"or forbids {topics.PROBE}; use Mosquitto, or unset it so that providers stand by"
            )
        # A lasting session from before the trial shared would queue every message for ever.
        BrokerConnection(address, self._client_id, topics.STATUS, lasting=False).leave()


def provider_login(trial: Trial, address: BrokerAddress) -> BrokerAddress:
    if not trial.keeps_accounts or address.username:
        return address
    password = trial.keys.provider_password
    return dataclasses.replace(address, username=PROVIDER_USER, password=password)


def _shares(address: BrokerAddress) -> bool:
    """A broker without `$share` may accept the subscription, so only a message proves it."""
    name = _new_client_id()
    try:
        link = BrokerConnection(address, name, f"$share/{name}/{topics.PROBE}", lasting=False)
    except RefusedError:
        return False
    try:
        link.publish([Outgoing(topics.PROBE, b"{}")])
        deadline = time.monotonic() + _PROBE_S
        while not link.inbox and time.monotonic() < deadline:
            link.receive(0.05)
        return bool(link.inbox)
    finally:
        link.leave()


def _new_client_id() -> str:
    return f"hubbub{secrets.token_hex(8)}"


def refuses_strangers(trial: Trial) -> bool:
    """Whether the broker keeps its own accounts and is seen to insist on them."""
    if trial.keeps_accounts:
        return False
    return _refuses(trial.broker_address, "hubbub-check", trial.keys.new_salt())


def wait_for_login(trial: Trial, user: str, password: str) -> bool:
    """False if a broker that can be reached still refuses it. A cluster's nodes reload apart."""
    deadline = time.monotonic() + _LOGIN_PATIENCE_S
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
