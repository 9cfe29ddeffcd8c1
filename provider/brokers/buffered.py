"""paho's client with a buffer each way.

By itself paho makes three system calls to read a message and one to write each answer, which takes
longer than checking and storing a small batch. This rests on the three private methods
through which it touches the socket.
"""

import io
from contextlib import suppress
from struct import pack

import paho.mqtt.client as mqtt

_CHUNK_BYTES = 256 * 1024
_PUBLISH = 0x30
_PUBACK = 0x40


class BufferedClient(mqtt.Client):
    """For MQTT 3.1.1 and an external loop. Nothing is written until `flush`."""

    _unread = io.BytesIO()
    _unread_end = 0
    _unsent: bytearray | None = None

    def start_buffering(self) -> None:
        self._unsent = bytearray()

    @property
    def has_unread(self) -> bool:
        return self._unread.tell() < self._unread_end

    @property
    def unsent_bytes(self) -> int:
        return len(self._unsent or b"")

    def post(self, topic: str, payload: bytes) -> None:
        """`publish` at QoS 0, without the lock and the condition that paho makes to track it."""
        assert self._unsent is not None
        name = topic.encode()
        left = 2 + len(name) + len(payload)
        header = [_PUBLISH]
        while left > 127:
            header.append(left & 127 | 128)
            left >>= 7
        self._unsent += bytes((*header, left, len(name) >> 8, len(name) & 255)) + name + payload

    def acknowledge(self, message: mqtt.MQTTMessage) -> None:
        """The subscription is at QoS 1, so no message comes at 2."""
        assert self._unsent is not None
        if message.qos:
            self._unsent += pack("!BBH", _PUBACK, 2, message.mid)

    def flush(self) -> None:
        """Write as much as the socket takes, or raise OSError."""
        with suppress(BlockingIOError):
            while self._unsent and (sent := super()._sock_send(self._unsent[:_CHUNK_BYTES])):
                del self._unsent[:sent]

    def _sock_recv(self, bufsize: int) -> bytes:
        if data := self._unread.read(bufsize):
            return data
        data = super()._sock_recv(_CHUNK_BYTES)
        self._unread, self._unread_end = io.BytesIO(data), len(data)
        return self._unread.read(bufsize)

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
