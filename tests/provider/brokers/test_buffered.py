from collections import deque

import paho.mqtt.client as mqtt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hubbub.protocol.address import BrokerAddress
from hubbub.protocol.topics import EVERY_UP, down, up
from provider.brokers.accounts import PROVIDER_USER
from provider.brokers.buffered import BufferedClient, UnbufferedClient, client_class, split_packets
from provider.brokers.connection import BrokerConnection, Outgoing
from tests.support.waiting import wait_until

PINGRESP = b"\xd0\x00"
PUBACK_OF_258 = b"\x40\x02\x01\x02"


def test_the_pinned_paho_is_buffered():
    assert client_class() is BufferedClient


@pytest.fixture(params=["another method", "another argument"])
def changed_paho(request, monkeypatch):
    send = mqtt.Client._sock_send
    name = "_sock_send" if request.param == "another argument" else "_sock_send_many"
    monkeypatch.setattr(
        mqtt.Client, name, lambda self, buf, flags=0: send(self, buf), raising=False
    )


def test_with_a_changed_paho_messages_still_flow_and_wait_for_their_acknowledgement(
    changed_paho, broker, accounts, log_in
):
    password = accounts.logins()[PROVIDER_USER]
    address = BrokerAddress(
        "mqtt", "127.0.0.1", broker.port, username=PROVIDER_USER, password=password
    )

    def connect_and_take(count):
        link = BrokerConnection(address, "provider", EVERY_UP, lasting=True)
        assert isinstance(link._client, UnbufferedClient)
        wait_until(lambda: link.receive(0.01) or len(link.inbox) >= count)
        return link

    connect_and_take(0).leave()
    ann = log_in("ann")
    ann.subscribe(down("ann", "#"))
    ann.publish(up("ann", "readings"), b"first")
    connect_and_take(1).leave()

    link = connect_and_take(1)
    assert link.inbox == [(up("ann", "readings"), b"first")]
    link.settle([Outgoing(down("ann", "receipt"), b"receipt")])
    # More than the window, so the last goes only once others are confirmed.
    link.leave(*(Outgoing(down("ann", "quota"), b"%d" % n, retain=True) for n in range(210)))
    ann.wait_for(b"receipt")
    ann.wait_for(b"209")

    ann.publish(up("ann", "readings"), b"second")
    link = connect_and_take(1)
    assert [message.payload for message in link.inbox] == [b"second"]
    link.leave()


def as_paho_writes(topic, payload, packet_id, retained):
    client, written = mqtt.Client(mqtt.CallbackAPIVersion.VERSION2), []
    client._sock = object()
    client._packet_queue = lambda _, packet, *rest: written.append(bytes(packet))
    client._send_publish(packet_id, topic, payload, qos=min(packet_id, 1), retain=retained)
    client._sock = None
    return written[0]


SIZES = st.sampled_from([0, 1, 100, 127, 128, 16_380, 16_384]) | st.integers(0, 300)
MESSAGES = st.tuples(
    st.text(min_size=1).map(str.encode),
    SIZES.map(lambda size: b"\x30" * size),
    st.integers(0, 65_535),
    st.booleans(),
)


@given(st.lists(MESSAGES, max_size=5), st.integers(1, 400))
def test_messages_come_out_whole_however_the_stream_is_cut(messages, chunk):
    stream = b"".join(as_paho_writes(*message) + PINGRESP for message in messages) + PUBACK_OF_258
    unconfirmed = {2, 258}
    deliveries, unread, others, needed = deque(), b"", b"", 0
    for at in range(0, len(stream), chunk):
        unread += stream[at : at + chunk]
        if len(unread) >= needed:
            more, used, needed = split_packets(unread, deliveries, unconfirmed)
            unread, others = unread[used:], others + more
    assert (list(deliveries), others, unread) == (messages, PINGRESP * len(messages), b"")
    assert unconfirmed == {2}


@pytest.mark.parametrize("data", [b"\x30\xff\xff\xff\xff\x01", b"\x30\x03\x00\x09a", b"\x30\x00"])
def test_a_stream_that_is_not_mqtt_ends_the_connection(data):
    with pytest.raises(ConnectionError, match="not MQTT"):
        split_packets(data, deque(), set())
