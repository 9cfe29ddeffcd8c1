"""Checks of the broker: the provider's login, the access rules, and a round trip.

Every message goes to a topic of the doctor's own, unretained and at QoS 0, so none is left behind.
"""

import dataclasses
import re
import secrets
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Self

from hubbub.protocol import topics
from hubbub.protocol.address import BrokerAddress
from provider.brokers.accounts import Accounts
from provider.brokers.connecting import provider_login
from provider.brokers.connection import BrokerConnection, BrokerLostError, Outgoing, RefusedError
from provider.brokers.nats import EmbeddedBroker
from provider.doctor.findings import Finding
from provider.doctor.problems import MEND_THE_BROKER
from provider.people.enrolment import Login, Roster
from provider.rules.rewards.cost import Profile
from provider.store.people import forgetting, users
from provider.system.network import LOOPBACK, free_port
from provider.trial.folder import Trial

CHECKS = ("broker login", "access rules", "round trip")
PATIENCE_S = 10.0
# How long a forbidden message gets to turn up after the allowed ones that were sent behind it.
_LINGER_S = 0.3
_RULES = "give the broker the rules in broker_config/, with anonymous logins off, and restart it"
_SEE_LOG = "see the log of `hubbub serve`, and check that it uses this broker"
_PROBE_NAME = re.compile(r"hubbub-doctor-(\d{10})-[0-9a-f]{8}")
# Older accounts are those of a doctor that was killed, and not of one that runs beside this one.
_STALE_S = 600


def check_broker(trial: Trial) -> Iterator[Finding]:
    """A finding for each of `CHECKS`, as far as they can be made."""
    served = trial.is_served()
    with ExitStack() as stack:
        addresses, logins, note = trial.broker_addresses, [], ""
        if trial.settings.broker.url == "embedded" and not served:
            logins = stack.enter_context(probe_accounts(trial))
            addresses = [stack.enter_context(_stand_in(trial, logins))]
            note = ", an embedded broker started for this check"
        addresses = [provider_login(trial, address) for address in addresses]
        faults = {address: _login_fault(address) for address in addresses}
        working = [address for address in addresses if not faults[address]]
        if fault := next(filter(None, faults.values()), None):
            cure = MEND_THE_BROKER
            if trial.settings.broker.password_file:
                cure = (
                    "check that Mosquitto runs at broker.url and follows broker.password_file; "
                    "in a new trial, start `hubbub serve` first, which writes that file"
                )
            yield Finding("failed", str(fault), cure)
        else:
            yield Finding("ok", f"the provider is let in at {', '.join(map(str, working))}{note}")
        if not working:
            return
        if not trial.keeps_accounts:
            yield _anonymous(working) or Finding(
                "warning",
                "anonymous clients are refused, but Hubbub has no accounts here to try the rest",
                "set broker.password_file, or compare the broker's rules with broker_config/",
            )
            yield _round_trip_without_account(working[0], served)
            return
        logins = logins or stack.enter_context(probe_accounts(trial))
        ann, bob = (
            dataclasses.replace(working[0], username=login.user, password=login.password)
            for login in logins
        )
        if not _waited(lambda: not _login_fault(ann), pause_s=0.25):
            yield _anonymous(working) or Finding(
                "failed",
                f"a new account was still refused after {PATIENCE_S:g} s",
                "have Mosquitto read broker.password_file, and send it SIGHUP when that changes",
            )
            return
        yield _anonymous(working) or _access_rules(working[0], ann, bob)
        yield _round_trip(working[0], ann, served)


class _Links(ExitStack):
    """Connections that are pumped together. A broker may answer a breach by hanging up."""

    def __enter__(self) -> Self:
        self._live: list[BrokerConnection] = []
        return self

    def open(self, address: BrokerAddress, subscription: str = topics.STATUS) -> BrokerConnection:
        link = BrokerConnection(
            address, f"doctor{secrets.token_hex(8)}", subscription, lasting=False
        )
        self.callback(lambda: link.leave() if link in self._live else link.abandon())
        self._live.append(link)
        return link

    def pump(self) -> None:
        for link in list(self._live):
            try:
                link.receive(0)
            except BrokerLostError:
                self._live.remove(link)

    def await_word(self, link: BrokerConnection, word: str) -> bool:
        def heard() -> bool:
            self.pump()
            return _heard(link, word)

        return _waited(heard)


def _access_rules(provider: BrokerAddress, ann: BrokerAddress, bob: BrokerAddress) -> Finding:
    name = ann.username or ""
    up, quota = topics.up(name, "readings"), topics.down(name, "quota")
    # A topic that no real user has, so that even a broken broker shows the doctor nobody's data.
    down = topics.down(name, "#").replace("#", "doctor")
    with _Links() as links:
        try:
            as_provider, own = links.open(provider, up), links.open(ann, topics.down(name, "#"))
        except RefusedError as error:
            return Finding("failed", str(error), _RULES)
        spies = []
        for subscription in (up, topics.down(name, "#"), down.replace(name, "+")):
            with suppress(BrokerLostError):
                spies.append(links.open(bob, subscription))
        for sender, topic, word in (
            (bob, up, "posed"),
            (bob, quota, "forged"),
            (ann, quota, "own"),
        ):
            links.open(sender).publish([_ping(topic, word)])
        links.pump()
        # Silence proves something only if allowed messages do arrive.
        own.publish([_ping(up, "allowed")])
        as_provider.publish([_ping(down, "allowed")])
        if not (links.await_word(as_provider, "allowed") and links.await_word(own, "allowed")):
            return Finding("failed", "a user and the provider cannot reach each other", _RULES)
        time.sleep(_LINGER_S)
        links.pump()
        breaches = {
            "read another's topics": any(spy.inbox for spy in spies),
            "publish as another": _heard(as_provider, "posed"),
            "forge a quota": any(message.topic == quota for message in own.inbox),
        }
    if found := [breach for breach, happened in breaches.items() if happened]:
        return Finding("failed", f"a user can {' and '.join(found)}", _RULES)
    return Finding("ok", f"refused: {', '.join(['log in anonymously', *breaches])}")


def _round_trip(provider: BrokerAddress, user: BrokerAddress, served: bool) -> Finding:
    name = user.username or ""
    up, receipt = topics.up(name, "readings"), topics.down(name, "receipt")
    with _Links() as links:
        device = links.open(user, receipt)
        as_provider = None if served else links.open(provider, up)
        began = time.monotonic()
        device.publish([_ping(up, "trip")])
        if as_provider and links.await_word(as_provider, "trip"):
            as_provider.publish([_ping(receipt, "trip")])
        if not links.await_word(device, "trip"):
            detail = f"a ping got no receipt in {PATIENCE_S:g} s"
            return Finding("failed", detail, _SEE_LOG if served else _RULES)
        took_ms = 1000 * (time.monotonic() - began)
    answerer = "the provider" if served else "the doctor, in the provider's place,"
    return Finding("ok", f"{answerer} answered a user's ping in {took_ms:.0f} ms")


def _round_trip_without_account(address: BrokerAddress, served: bool) -> Finding:
    if not served:
        return Finding("skipped", "with no account of its own, the doctor needs `hubbub serve`")
    # No user's name has a dot, so the provider answers with an error and enrols nobody.
    name = f"doctor.{secrets.token_hex(4)}"
    with _Links() as links, suppress(RefusedError):
        device = links.open(address, topics.down(name, "error"))
        device.publish([_ping(topics.up(name, "readings"), "trip")])
        if links.await_word(device, "not_enrolled"):
            return Finding("ok", "the provider answered a message")
    detail = "no answer came, but the login in broker.url may not be allowed to act as a user"
    return Finding("warning", detail, f"try with a real device; if that fails, {_SEE_LOG}")


def _anonymous(addresses: Sequence[BrokerAddress]) -> Finding | None:
    for address in addresses:
        fault = _login_fault(dataclasses.replace(address, username=None, password=None))
        if fault is None or isinstance(fault, RefusedError):
            return Finding("failed", f"{address} lets anonymous clients in", _RULES)
    return None


def _login_fault(address: BrokerAddress) -> BrokerLostError | None:
    try:
        with _Links() as links:
            links.open(address)
    except BrokerLostError as error:
        return error
    return None


@contextmanager
def _stand_in(trial: Trial, logins: Sequence[Login]) -> Iterator[BrokerAddress]:
    """On a port and in a folder of its own, so that it meets no real device and no real queue."""
    host, port = LOOPBACK, free_port()
    accounts = Accounts(trial.keys.provider_password, {one.user: one.password for one in logins})
    with (
        tempfile.TemporaryDirectory(prefix="hubbub-doctor-") as folder,
        EmbeddedBroker(Path(folder), host=host, port=port, accounts=accounts),
    ):
        yield BrokerAddress("mqtt", host, port)


def _ping(topic: str, word: str) -> Outgoing:
    return Outgoing(topic, f'{{"id":"{word}","readings":[]}}'.encode())


def _heard(link: BrokerConnection, word: str) -> bool:
    return any(f'"{word}"'.encode() in message.payload for message in link.inbox)


def _waited(condition: Callable[[], bool], pause_s: float = 0.002) -> bool:
    deadline = time.monotonic() + PATIENCE_S
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(pause_s)
    return True


@contextmanager
def probe_accounts(trial: Trial) -> Iterator[list[Login]]:
    """Two throw-away accounts on the trial's broker, gone from the store when the checks end."""
    began = int(time.time())
    names = [f"hubbub-doctor-{began:010d}-{secrets.token_hex(4)}" for _ in range(2)]
    try:
        yield Roster(trial).enrol(dict.fromkeys(names, Profile()), as_tests=True)
    finally:
        with trial.database.read() as connection:
            gone = {
                user.name: user.id
                for user in users.everyone(connection)
                if (match := _PROBE_NAME.fullmatch(user.name))
                and (user.name in names or int(match[1]) < began - _STALE_S)
            }
        try:
            Roster(trial).revoke(gone)
        finally:
            # They sent only pings, so no slot has valued them and no quota is theirs.
            with trial.database.write() as connection:
                forgetting.drop_unvalued_users(connection, list(gone.values()))
