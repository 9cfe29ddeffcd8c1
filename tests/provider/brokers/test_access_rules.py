"""Who may do what, on both brokers. A permitted message follows each forbidden one as a marker."""

import pytest

from hubbub.protocol.topics import EVERY_UP, STATUS, down, is_user_name, up
from provider.brokers.accounts import PROVIDER_USER, Accounts
from tests.support.servers.plain_client import LoginRefusedError, PlainClient
from tests.support.waiting import wait_until


def test_nobody_logs_in_without_their_own_password(broker, accounts):
    for user, password in [
        (None, None),
        ("ann", None),
        ("ann", ""),
        ("ann", accounts.users["bob"]),
        ("nobody", accounts.users["ann"]),
        (PROVIDER_USER, None),
        (PROVIDER_USER, accounts.users["ann"]),
    ]:
        with pytest.raises(LoginRefusedError), PlainClient(broker.port, user, password):
            pass


def test_no_participant_can_have_the_providers_name():
    assert not is_user_name(PROVIDER_USER)


@pytest.mark.parametrize("qos", [0, 1])
def test_nobody_reads_anothers_topics(log_in, provider, qos):
    provider.subscribe(EVERY_UP, 1)
    provider.publish(down("ann-2", "quota"), b"retained secret", retain=True)
    ann, other = log_in("ann"), log_in("ann-2")
    other.subscribe(down("ann-2", "#"), 1)
    for topic in [
        down("ann-2", "#"),
        down("ann-2", "quota"),
        down("+", "quota"),
        EVERY_UP,
        "hubbub/#",
        "#",
        # Where NATS keeps and delivers MQTT messages.
        "$MQTT/#",
        "$MQTT/sub/#",
        "$MQTT/sub/+",
        "$MQTT/msgs/#",
        "$MQTT/JSA/#",
        "$MQTT/deliver/pubrel/#",
        "$JS/#",
        "$SYS/#",
    ]:
        ann.subscribe(topic, qos)
    assert ann.subscribe(down("ann", "#"), qos)

    other.publish(up("ann-2", "readings"), b"secret position")
    provider.wait_for(b"secret position")
    provider.publish(down("ann-2", "quota"), b"secret quota", retain=True)
    other.wait_for(b"secret quota")
    provider.publish(down("ann", "receipt"), b"marker")

    ann.wait_for(b"marker")
    assert set(ann.payloads()) == {b"marker"}


@pytest.mark.parametrize("qos", [0, 1, 2])
def test_nobody_publishes_as_another(log_in, provider, qos):
    provider.subscribe(EVERY_UP, 1)
    for topic in [up("bob", "readings"), up("ann-2", "demand"), up("nobody", "service")]:
        log_in("ann").publish(topic, b"forged", qos)
        log_in("ann").publish(f"$MQTT/msgs/{topic}", b"forged", qos)
    log_in("ann").publish(up("ann", "readings"), b"marker", qos)

    provider.wait_for(b"marker")
    assert provider.payloads() == [b"marker"]


@pytest.mark.parametrize("topic", [down("bob", "quota"), down("ann", "quota"), STATUS])
def test_nobody_forges_or_erases_a_quota_or_the_status(log_in, provider, topic):
    reader = "ann" if topic == down("ann", "quota") else "bob"
    provider.publish(topic, b"true", retain=True)
    live = log_in(reader)
    live.subscribe(topic, 1)
    live.wait_for(b"true")

    log_in("ann").publish(topic, b"forged", retain=True)
    log_in("ann").publish(topic, b"", retain=True)
    try:
        liar = log_in("ann", will=(topic, b"forged will"))
        liar.vanish()
        wait_until(lambda: liar.dropped)
    except LoginRefusedError:
        pass

    late = log_in(reader)
    late.subscribe(topic)
    wait_until(late.payloads)
    provider.publish(topic, b"marker")
    for client in (live, late):
        client.wait_for(b"marker")
        assert set(client.payloads()) == {b"true", b"marker"}


def test_a_reload_drops_the_revoked_admits_the_new_and_disturbs_nobody_else(
    broker, accounts, log_in, provider
):
    provider.subscribe(EVERY_UP, 1)
    provider.publish(down("ann", "quota"), b"quota", retain=True)
    ann, bob, renewed = log_in("ann"), log_in("bob"), log_in("ann-2")
    ann.subscribe(down("ann", "#"), 1)

    users = {"ann": accounts.users["ann"], "ann-2": "renewed", "cy": "new"}
    broker.set_accounts(Accounts(accounts.provider_password, users))

    log_in("cy", "new").publish(up("cy", "readings"), b"from cy")
    log_in("ann-2", "renewed")
    for user in ("bob", "ann-2"):
        with pytest.raises(LoginRefusedError):
            log_in(user)
    wait_until(lambda: bob.dropped and renewed.dropped)
    provider.wait_for(b"from cy")
    provider.publish(down("ann", "service"), b"still here")
    ann.wait_for(b"still here")
    late = log_in("ann")
    late.subscribe(down("ann", "quota"))
    late.wait_for(b"quota")


def test_names_and_passwords_stay_text(broker, accounts, log_in):
    users = {"true": "1e3", "007": "-_-", "4MB": "include", "x": "a\"b'\\ $USERS %name\n}é:#"}
    broker.set_accounts(Accounts(accounts.provider_password, users))
    for user, password in users.items():
        client = log_in(user, password)
        assert client.subscribe(down(user, "#"))


def test_taking_anothers_client_id_does_not_reveal_their_messages(log_in, provider):
    bob = log_in("bob", session="guessed")
    bob.subscribe(down("bob", "#"), 1)
    bob.close()
    provider.publish(down("bob", "quota"), b"queued secret")

    ann = log_in("ann", session="guessed")
    ann.subscribe(down("ann", "#"), 1)
    provider.publish(down("bob", "quota"), b"live secret")
    provider.publish(down("ann", "quota"), b"marker")

    ann.wait_for(b"marker")
    assert set(ann.payloads()) == {b"marker"}
