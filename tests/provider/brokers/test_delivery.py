"""What the provider and the devices rely on works under the access rules, on both brokers."""

import pytest

from hubbub.protocol.messages import MAX_MESSAGE_BYTES
from hubbub.protocol.topics import EVERY_UP, STATUS, down, up
from provider.brokers.accounts import PROVIDER_USER, Accounts
from tests.support.waiting import wait_until


@pytest.mark.parametrize("qos", [0, 1])
@pytest.mark.parametrize("kinds", [["#"], ["quota", "receipt"]])
def test_a_participant_gets_retained_and_live_messages(log_in, provider, qos, kinds):
    provider.publish(STATUS, b"online", retain=True)
    provider.publish(down("ann", "quota"), b"quota", retain=True)
    ann = log_in("ann")
    for topic in [STATUS, *(down("ann", kind) for kind in kinds)]:
        assert ann.subscribe(topic, qos)
    provider.publish(down("ann", "receipt"), b"receipt", qos=0)
    provider.publish(down("ann", "quota"), b"next quota", retain=True)

    wait_until(lambda: len(ann.messages) >= 4)
    assert {message.payload: message.retain for message in ann.messages} == {
        b"online": True,
        b"quota": True,
        b"receipt": False,
        b"next quota": False,
    }


def test_the_providers_last_will_is_sent_and_retained(log_in):
    provider, ann = log_in(PROVIDER_USER, will=(STATUS, b"offline")), log_in("ann")
    ann.subscribe(STATUS)
    provider.vanish()
    ann.wait_for(b"offline")

    def a_newcomer_hears_it():
        bob = log_in("bob")
        bob.subscribe(STATUS)
        bob.subscribe(down("bob", "#"))  # answered after the retained message, if there is one
        return bob.payloads() == [b"offline"]

    wait_until(a_newcomer_hears_it)


def queue_for_absent_provider(log_in, payloads):
    """The provider, back again after `payloads` were sent in its absence."""
    provider = log_in(PROVIDER_USER, session="provider")
    assert provider.subscribe(EVERY_UP, 1)
    provider.close()
    ann = log_in("ann")
    sent = [ann.paho.publish(up("ann", "readings"), payload, 1) for payload in payloads]
    wait_until(lambda: all(message.is_published() for message in sent))
    return log_in(PROVIDER_USER, session="provider")


def test_a_deep_backlog_arrives_in_groups_of_a_thousand(log_in):
    payloads = [b"%d" % number for number in range(3000)]
    provider = queue_for_absent_provider(log_in, payloads)
    for end in (1000, 2000, 3000):
        wait_until(lambda end=end: len(provider.messages) >= end)
        for message in provider.messages[end - 1000 : end]:
            provider.paho.ack(message.mid, 1)
    wait_until(lambda: set(provider.payloads()) == set(payloads))


def test_a_backlog_of_the_largest_batches_does_not_cut_the_provider_off(log_in):
    payloads = [bytes([number]) * MAX_MESSAGE_BYTES for number in range(48)]
    provider = queue_for_absent_provider(log_in, payloads)
    wait_until(lambda: provider.dropped or len({data[0] for data in provider.payloads()}) == 48)
    assert not provider.dropped


def test_an_oversized_batch_reaches_the_provider_until_the_hard_limit(log_in, provider):
    provider.subscribe(EVERY_UP, 1)
    large = b"x" * (2 * MAX_MESSAGE_BYTES - 1024)
    greedy = log_in("bob")
    greedy.paho.publish(up("bob", "readings"), large + b"x" * 2048, 1)
    wait_until(lambda: greedy.dropped)

    log_in("ann").publish(up("ann", "readings"), large)
    wait_until(provider.payloads)
    assert [len(payload) for payload in provider.payloads()] == [len(large)]


@pytest.mark.parametrize("count", [0, 5000])
def test_any_number_of_accounts_works(broker, accounts, log_in, count):
    users = {f"user-{number}": f"password-{number}" for number in range(count)}
    broker.set_accounts(Accounts(accounts.provider_password, users))
    provider = log_in(PROVIDER_USER)
    assert provider.subscribe(EVERY_UP, 1)
    for user in list(users)[::999]:
        log_in(user, users[user]).publish(up(user, "demand"), user)
        provider.wait_for(user.encode())
