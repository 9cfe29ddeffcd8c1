"""One connection from the provider to its broker, driven by the caller's loop.

Messages are acknowledged by hand, after their commit. An acknowledgement means something only on
the connection that brought the message, so a lost link is thrown away whole and never reconnected.
"""

import logging
import selectors
import socket
import time
from collections import deque
from collections.abc import Iterable
from typing import Any, cast

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from hubbub.errors import HubbubError
from hubbub.protocol import topics
from hubbub.protocol.address import BrokerAddress

log = logging.getLogger(__name__)

Publication = tuple[str, bytes, bool]

GROUP_MESSAGES = 1000
GROUP_BYTES = 4 * 2**20
_RETAINED_WINDOW = 200
_KEEPALIVE_S = 20
_HANDSHAKE_S = 10


class LinkLostError(HubbubError):
    """The broker cannot be reached, or has gone away."""


class Link:
    """Connected and subscribed once it is made. `inbox` holds what has come and is not settled."""

    def __init__(self, address: BrokerAddress, client_id: str, will: Publication) -> None:
        self.inbox: list[mqtt.MQTTMessage] = []
        self._inbox_bytes = 0
        self._address = address
        self._retained: deque[Publication] = deque()
        self._unconfirmed: deque[mqtt.MQTTMessageInfo] = deque()
        self._subscribed = False
        self._refusal = ""
        self._client = self._new_client(client_id, will)
        self._selector = selectors.DefaultSelector()
        try:
            self._connect()
        except BaseException:
            self.abandon()
            raise

    def receive(self, timeout_s: float, *, reading: bool = True) -> None:
        """Send what waits, and fill the inbox with up to a group of messages.

        Leaving the socket unread is the only back-pressure that every broker respects.
        """
        self._send()
        if not reading:
            time.sleep(timeout_s)
        elif self._ready(0 if self.inbox else timeout_s):
            while len(self.inbox) < GROUP_MESSAGES and self._inbox_bytes < GROUP_BYTES:
                before = len(self.inbox)
                self._check(self._client.loop_read())
                if len(self.inbox) == before and not self._ready(0):
                    break
        self._check(self._client.loop_misc())

    def settle(self, replies: Iterable[Publication]) -> None:
        """Answer and acknowledge everything in the inbox."""
        self.publish(replies)
        for message in self.inbox:
            self._client.ack(message.mid, message.qos)
        self.inbox, self._inbox_bytes = [], 0
        self._send()

    def publish(self, publications: Iterable[Publication]) -> None:
        """Replies go at once, at QoS 0: a device asks again. What is retained takes its turn."""
        for publication in publications:
            topic, payload, retain = publication
            if retain:
                self._retained.append(publication)
            else:
                self._check(self._client.publish(topic, payload).rc)

    @property
    def is_congested(self) -> bool:
        """Whether the broker is taking replies more slowly than they are made."""
        return self._client.want_write()

    def leave(self, farewell: Publication) -> None:
        """Finish publishing, for a few seconds at most, and disconnect without the last will."""
        deadline = time.monotonic() + 3
        try:
            self.publish([farewell])
            while (self._retained or self._unconfirmed) and time.monotonic() < deadline:
                # Whatever comes now is left unacknowledged, for the next provider.
                self.inbox, self._inbox_bytes = [], 0
                self.receive(0.02)
            if not (self._retained or self._unconfirmed):
                self._client.disconnect()
                self._client.loop_write()
        except LinkLostError:
            pass
        finally:
            self.abandon()

    def abandon(self) -> None:
        self._selector.close()
        if connection := self._client.socket():
            connection.close()

    def _new_client(self, client_id: str, will: Publication) -> mqtt.Client:
        address = self._address
        client = mqtt.Client(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=False,
            transport=address.transport,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        client.max_inflight_messages = 0  # `_send` keeps the window
        client.will_set(will[0], will[1], qos=1, retain=True)
        if address.username:
            client.username_pw_set(address.username, address.password)
        if address.tls:
            client.tls_set()
        if address.path:
            client.ws_set_options(address.path)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        client.on_message = self._on_message
        # With this set, paho queues packets and writes them only when `_send` asks.
        client.on_socket_register_write = lambda *_: None
        return client

    def _connect(self) -> None:
        try:
            self._client.connect(self._address.host, self._address.port, _KEEPALIVE_S)
        except (OSError, UnicodeError) as error:
            raise self._lost(getattr(error, "strerror", None) or str(error)) from error
        self._socket = cast(socket.socket, self._client.socket())
        with socket.fromfd(self._socket.fileno(), socket.AF_INET, socket.SOCK_STREAM) as raw:
            raw.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self._selector.register(self._socket, selectors.EVENT_READ)
        deadline = time.monotonic() + _HANDSHAKE_S
        # A waiting backlog may come ahead of the answer, and shows just as well that it holds.
        while not self._subscribed and not self.inbox:
            if time.monotonic() > deadline:
                raise self._lost(f"no MQTT answer in {_HANDSHAKE_S} s")
            self.receive(0.05)

    def _on_connect(self, client: mqtt.Client, _: Any, __: Any, code: ReasonCode, ___: Any) -> None:
        if code.is_failure:
            self._refusal = f"it refused the login ({str(code).lower()})"
        else:
            client.subscribe(topics.EVERY_UP, qos=1)

    def _on_subscribe(self, _: Any, __: Any, ___: int, codes: list[ReasonCode], ____: Any) -> None:
        self._subscribed = not codes[0].is_failure
        if not self._subscribed:
            self._refusal = f"it refused the subscription to {topics.EVERY_UP}"

    def _on_message(self, client: mqtt.Client, _: Any, message: mqtt.MQTTMessage) -> None:
        # The flag marks a copy that the broker replays at every subscription, not a new message.
        if message.retain:
            client.ack(message.mid, message.qos)
        else:
            self.inbox.append(message)
            self._inbox_bytes += len(message.payload)

    def _send(self) -> None:
        while self._unconfirmed and self._unconfirmed[0].is_published():
            self._unconfirmed.popleft()
        while self._retained and len(self._unconfirmed) < _RETAINED_WINDOW:
            topic, payload, _ = self._retained.popleft()
            sent = self._client.publish(topic, payload, qos=1, retain=True)
            self._check(sent.rc)
            self._unconfirmed.append(sent)
        if self._client.want_write():
            self._check(self._client.loop_write())

    def _ready(self, timeout_s: float) -> bool:
        # TLS may hold decrypted bytes that the system no longer knows of.
        if hasattr(self._socket, "pending") and self._socket.pending():
            return True
        return bool(
            self._selector.select(min(timeout_s, 0.002) if self.is_congested else timeout_s)
        )

    def _check(self, code: int) -> None:
        if self._refusal or code != mqtt.MQTT_ERR_SUCCESS or self._client.socket() is None:
            raise self._lost(self._refusal or "the connection was lost")

    def _lost(self, cause: str) -> LinkLostError:
        return LinkLostError(f"cannot use the broker at {self._address}: {cause}")
