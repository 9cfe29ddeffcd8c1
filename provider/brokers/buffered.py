"""paho's client with a buffer each way, and a short cut for messages and their answers.

By itself paho makes three system calls, a lock and a condition to read a message, which takes
longer than storing a small batch, and lets a flood outrun the provider. Every other packet is
still paho's. This rests on the three private methods through which it touches the socket, so
with a paho in which they differ, `UnbufferedClient` does the same work through the public API.
"""

import inspect
import io
from collections import deque
from contextlib import suppress
from functools import lru_cache
from itertools import chain, repeat
from struct import pack
from typing import Any

import paho.mqtt.client as mqtt
from paho.mqtt.enums import MQTTErrorCode

# The topic, the payload, the packet id (0 at QoS 0), and whether it is a retained copy.
Delivery = tuple[bytes, bytes, int, bool]

_REPLACED = {
    "_sock_recv": ["self", "bufsize"],
    "_sock_send": ["self", "buf"],
    "_sock_close": ["self"],
}
_CHUNK_BYTES = 256 * 1024
_PUBLISH = 0x30
_PUBACK = 0x40
_RETAINED_AT_QOS_1 = 0x03


def split_packets(
    data: bytes, deliveries: deque[Delivery], unconfirmed: set[int]
) -> tuple[bytes, int, int]:
    """Add each whole message to `deliveries`, and take each confirmed id out of `unconfirmed`.

    Returns the other whole packets, how many bytes were used, and how many the next packet needs.
    """
    others: list[bytes] = []
    at, size = 0, len(data)
    while (body := at + 2) <= size:
        length, shift = data[at + 1], 7
        # Seven bits to a byte, whose top bit says that another follows.
        while length >> shift:
            if shift > 21:
                raise ConnectionError("this is not MQTT")
            if body == size:
                return b"".join(others), at, 0
            length += (data[body] - 1) << shift
            body, shift = body + 1, shift + 7
        if (end := body + length) > size:
            return b"".join(others), at, end - at
        flags = data[at]
        if flags & 0xF0 == _PUBLISH:
            topic_end = body + 2 + (data[body] << 8 | data[body + 1] if length > 1 else 0)
            payload = topic_end + 2 if flags & 6 else topic_end
            if payload > end:
                raise ConnectionError("this is not MQTT")
            packet_id = data[topic_end] << 8 | data[topic_end + 1] if flags & 6 else 0
            deliveries.append(
                (data[body + 2 : topic_end], data[payload:end], packet_id, flags & 1 == 1)
            )
        elif flags == _PUBACK:
            unconfirmed.discard(int.from_bytes(data[body:end]))
        else:
            others.append(data[at:end])
        at = end
    return b"".join(others), at, 0


@lru_cache(maxsize=4096)
def _header(flags: int, topic_bytes: int, other_bytes: int) -> bytes:
    """All of a message's packet that comes before its topic."""
    header, left = [flags], 2 + topic_bytes + other_bytes
    while left > 127:
        header.append(left & 127 | 128)
        left >>= 7
    return bytes((*header, left)) + topic_bytes.to_bytes(2)


class BufferedClient(mqtt.Client):
    """For MQTT 3.1.1 and an external loop. Nothing is written until `flush`."""

    _unsent: bytearray | None = None

    def start(self) -> None:
        """Call once `connect` has returned."""
        self.deliveries: deque[Delivery] = deque()
        self.unconfirmed: set[int] = set()
        # paho gives 1 to the subscription, and has no use for another.
        self._packet_ids = chain.from_iterable(repeat(range(2, 65_536)))
        self._unsent = bytearray()
        self._unread = bytearray()
        self._needed = 0
        self._for_paho = io.BytesIO()

    def read(self) -> MQTTErrorCode:
        """In place of `loop_read`. Messages go to `deliveries`, never to `on_message`."""
        try:
            if not (chunk := super()._sock_recv(_CHUNK_BYTES)):
                return MQTTErrorCode.MQTT_ERR_CONN_LOST
            if len(self._unread) + len(chunk) < self._needed:
                self._unread += chunk
                return MQTTErrorCode.MQTT_ERR_SUCCESS
            data = b"".join((self._unread, chunk))
            others, used, self._needed = split_packets(data, self.deliveries, self.unconfirmed)
        except BlockingIOError:
            return MQTTErrorCode.MQTT_ERR_SUCCESS
        except OSError:
            return MQTTErrorCode.MQTT_ERR_CONN_LOST
        self._unread = bytearray(data[used:])
        self._for_paho = io.BytesIO(others)
        while self._for_paho.tell() < len(others):
            if code := self.loop_read():
                return code
        return MQTTErrorCode.MQTT_ERR_SUCCESS

    @property
    def unsent_bytes(self) -> int:
        return len(self._unsent or b"")

    def post(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        """In place of `publish`. What is retained goes at QoS 1, and the rest at 0."""
        assert self._unsent is not None
        name = topic.encode()
        flags = _PUBLISH
        if retain:
            flags |= _RETAINED_AT_QOS_1
            self.unconfirmed.add(packet_id := next(self._packet_ids))
            payload = packet_id.to_bytes(2) + payload
        self._unsent += _header(flags, len(name), len(payload)) + name + payload

    def acknowledge(self, *packet_ids: int) -> None:
        """The subscription is at QoS 1, so no message comes at 2."""
        assert self._unsent is not None
        packets = [_PUBACK << 24 | 2 << 16 | each for each in packet_ids if each]
        self._unsent += pack(f"!{len(packets)}I", *packets)

    def flush(self) -> None:
        """Write as much as the socket takes, or raise OSError."""
        with suppress(BlockingIOError):
            while self._unsent and (sent := super()._sock_send(self._unsent[:_CHUNK_BYTES])):
                del self._unsent[:sent]

    def _sock_recv(self, bufsize: int) -> bytes:
        if data := self._for_paho.read(bufsize):
            return data
        raise BlockingIOError

    def _sock_send(self, buf: bytes | bytearray) -> int:
        if self._unsent is None:
            return super()._sock_send(buf)
        self._unsent += buf
        return len(buf)

    def _sock_close(self) -> None:
        # paho closes as soon as it thinks that DISCONNECT is written.
        with suppress(OSError):
            self.flush()
        super()._sock_close()


class UnbufferedClient(mqtt.Client):
    """What `BufferedClient` offers, more slowly."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **options)
        # The caller keeps a window of its own.
        self.max_inflight_messages = 0
        self.deliveries: deque[Delivery] = deque()
        self.unconfirmed: set[int] = set()
        # paho does not tell, so this counts all that was posted since its queue was last empty.
        self.unsent_bytes = 0

    def start(self) -> None:
        self.on_message = self._deliver
        self.on_publish = lambda _, __, packet_id, *___: self.unconfirmed.discard(packet_id)

    def read(self) -> MQTTErrorCode:
        return self.loop_read()

    def post(self, topic: str, payload: bytes, *, retain: bool = False) -> None:
        self.unsent_bytes += len(topic) + len(payload)
        sent = self.publish(topic, payload, qos=int(retain), retain=retain)
        if retain:
            self.unconfirmed.add(sent.mid)

    def acknowledge(self, *packet_ids: int) -> None:
        for packet_id in filter(None, packet_ids):
            self.ack(packet_id, qos=1)

    def flush(self) -> None:
        if not self.want_write():
            self.unsent_bytes = 0

    def _deliver(self, _: Any, __: Any, message: mqtt.MQTTMessage) -> None:
        topic = b""
        with suppress(UnicodeDecodeError):
            topic = message.topic.encode()
        self.deliveries.append((topic, bytes(message.payload), message.mid, message.retain))


def client_class() -> type[BufferedClient | UnbufferedClient]:
    """With a socket method that we do not replace, paho's packets could land inside ours."""
    found = {
        name: list(inspect.signature(method).parameters)
        for name, method in inspect.getmembers(mqtt.Client, inspect.isfunction)
        if name.startswith("_sock_")
    }
    return BufferedClient if found == _REPLACED else UnbufferedClient
