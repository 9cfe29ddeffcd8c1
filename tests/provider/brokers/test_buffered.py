from collections import deque

import paho.mqtt.client as mqtt
import pytest
from hypothesis import given
from hypothesis import strategies as st

from provider.brokers.buffered import BufferedClient, split_packets

PINGRESP = b"\xd0\x00"
PUBACK_OF_258 = b"\x40\x02\x01\x02"


def test_paho_still_has_the_private_methods_that_the_buffers_replace():
    """Without one, paho's packets could land in the middle of ours, but only under load."""
    replaced = {name for name in vars(BufferedClient) if name.startswith("_sock_")}
    assert replaced == {name for name in dir(mqtt.Client) if name.startswith("_sock_")}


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
