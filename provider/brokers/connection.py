"""One connection from the provider to its broker, driven by the caller's loop.

Messages are acknowledged by hand, after their commit. An acknowledgement means something only on
the connection that brought the message, so a lost link is thrown away whole and never reconnected.
"""

import selectors
import socket
import time
from collections import deque
from collections.abc import Iterable
from typing import Any, NamedTuple, cast

import paho.mqtt.client as mqtt
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from hubbub.errors import HubbubError
from hubbub.protocol import topics
from hubbub.protocol.address import BrokerAddress
from provider.brokers.buffered import BufferedClient, UnbufferedClient, client_class

GROUP_MESSAGES = 1000
GROUP_BYTES = 8 * 2**20
_RETAINED_WINDOW = 200
_CONGESTED_BYTES = 256 * 1024
# The broker hangs up on a loop that is busy for half as long again, so this cannot be short.
_KEEPALIVE_S = 20
# A broker that has been quiet is pinged, and is given up if nothing at all comes after that.
_QUIET_S = 2
_ANSWER_S = 5
_HANDSHAKE_S = 10


class Incoming(NamedTuple):
    topic: str
    payload: bytes | bytearray


class Outgoing(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


class BrokerLostError(HubbubError):
    """The broker cannot be reached, or has gone away."""


class RefusedError(BrokerLostError):
    """The broker refused the subscription."""


class BadLoginError(BrokerLostError):
    """The broker answered, and refused the login."""


class BrokerConnection:
    """Connected and subscribed once it is made. `inbox` holds what has come and is not settled."""

    def __init__(
        self,
        address: BrokerAddress,
        client_id: str,
        subscription: str,
        *,
        lasting: bool,
        will: Outgoing | None = None,
    ) -> None:
        """A `lasting` session keeps its subscription, and queues messages, between connections."""
        self.inbox: list[Incoming] = []
        self.heard_offline = False
        self.heard_at = time.monotonic()
        self._pinged_at: float | None = None
        self._unsettled: list[int] = []
        self._inbox_bytes = 0
        self._subscription = subscription
        self._address = address
        self._retained: deque[Outgoing] = deque()
        self._subscribed = False
        self._refusal: BrokerLostError | None = None
        self._client = self._new_client(client_id, will, lasting)
        self._selector = selectors.DefaultSelector()
        try:
            self._connect()
        except BaseException:
            self.abandon()
            raise

    def receive(
        self, timeout_s: float, *, reading: bool = True, most: int = GROUP_MESSAGES
    ) -> None:
        """Send what waits, and fill the inbox with a group of up to `most` messages.

        Leaving the socket unread is the only back-pressure that every broker respects.
        """
        self._send()
        asked_at = time.monotonic()
        if not reading:
            time.sleep(timeout_s)
        elif self._ready(0 if self.inbox else timeout_s):
            self.heard_at, self._pinged_at = time.monotonic(), None
            deliveries = self._client.deliveries
            # Not only messages count, or a stream of others could keep the caller waiting.
            for _ in range(2 * GROUP_MESSAGES):
                if len(self.inbox) >= most or self._inbox_bytes >= GROUP_BYTES:
                    break
                if deliveries:
                    self._take(*deliveries.popleft())
                elif self._ready(0):
                    self._check(self._client.read())
                else:
                    break
        elif self._subscribed:
            self._mind_silence(asked_at)
        self._check(self._client.loop_misc())

    def settle(self, replies: Iterable[Outgoing]) -> None:
        """Answer the inbox, and acknowledge it."""
        self.publish(replies)
        self._client.acknowledge(*self._unsettled)
        self._empty_inbox()
        self._send()

    def publish(self, publications: Iterable[Outgoing]) -> None:
        """Replies go at once, at QoS 0: a device asks again. What is retained takes its turn."""
        for publication in publications:
            topic, payload, retain = publication
            if retain:
                self._retained.append(publication)
            else:
                self._client.post(topic, payload)

    def drop_unpublished(self) -> None:
        self._retained.clear()

    @property
    def is_congested(self) -> bool:
        """Whether the broker is taking replies more slowly than they are made."""
        return self._client.unsent_bytes > _CONGESTED_BYTES

    def leave(self, *farewell: Outgoing) -> None:
        """Finish publishing, for a few seconds at most, and disconnect without the last will."""
        deadline = time.monotonic() + 3
        try:
            self.publish(farewell)
            while self._is_publishing and time.monotonic() < deadline:
                # Whatever comes now is left unacknowledged, for the next provider.
                self._empty_inbox()
                self.receive(0.02)
            if not self._is_publishing:
                self._client.disconnect()
                self._client.loop_write()
        except BrokerLostError:
            pass
        finally:
            self.abandon()

    def abandon(self) -> None:
        self._selector.close()
        if connection := self._client.socket():
            connection.close()

    @property
    def _is_publishing(self) -> bool:
        return bool(self._retained or self._client.unconfirmed)

    def _empty_inbox(self) -> None:
        self.inbox, self._unsettled, self._inbox_bytes = [], [], 0

    def _new_client(
        self, client_id: str, will: Outgoing | None, lasting: bool
    ) -> BufferedClient | UnbufferedClient:
        address = self._address
        client = client_class()(
            CallbackAPIVersion.VERSION2,
            client_id,
            clean_session=not lasting,
            transport=address.transport,
            reconnect_on_failure=False,
            manual_ack=True,
        )
        if will:
            client.will_set(will.topic, will.payload, qos=1, retain=True)
        if address.username:
            client.username_pw_set(address.username, address.password)
        if address.tls:
            client.tls_set()
        if address.path:
            client.ws_set_options(address.path)
        client.on_connect = self._on_connect
        client.on_subscribe = self._on_subscribe
        # With this set, paho queues packets and writes them only when `_send` asks.
        client.on_socket_register_write = lambda *_: None
        return client

    def _connect(self) -> None:
        try:
            self._client.connect(self._address.host, self._address.port, _KEEPALIVE_S)
        except (OSError, UnicodeError) as error:
            raise self._lost(getattr(error, "strerror", None) or str(error)) from error
        self._client.start()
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
            cause = f"it refused the login ({str(code).lower()})"
            self._refusal = BadLoginError(self._lost(cause))
        else:
            client.subscribe(list({topics.STATUS: 0, self._subscription: 1}.items()))

    def _on_subscribe(self, _: Any, __: Any, ___: int, codes: list[ReasonCode], ____: Any) -> None:
        self._subscribed = not codes[-1].is_failure
        if not self._subscribed:
            wanted = self._subscription[self._subscription.index("hubbub/v1/") :]
            self._refusal = RefusedError(self._lost(f"it refused the subscription to {wanted}"))

    def _take(self, name: bytes, payload: bytes, packet_id: int, retained: bool) -> None:
        try:
            topic = name.decode()
        except UnicodeDecodeError:
            topic = ""
        # The flag marks a copy that the broker replays at every subscription, not a new message.
        if retained or not topic:
            self._client.acknowledge(packet_id)
        elif topic == topics.STATUS:
            self._client.acknowledge(packet_id)
            self.heard_offline = b'"online":false' in payload
        else:
            self.inbox.append(Incoming(topic, payload))
            self._unsettled.append(packet_id)
            self._inbox_bytes += len(payload)

    def _mind_silence(self, empty_at: float) -> None:
        """The socket was empty at that time, so a loop that was busy does not blame the broker."""
        if self._pinged_at is not None:
            if empty_at > self._pinged_at + _ANSWER_S:
                raise self._lost(f"no answer to a ping in {_ANSWER_S} s")
        # With a paho that lacks this private method, the keepalive alone notices, later.
        elif empty_at > self.heard_at + _QUIET_S and hasattr(self._client, "_send_pingreq"):
            self._check(self._client._send_pingreq())
            self._send()
            self._pinged_at = time.monotonic()

    def _send(self) -> None:
        while self._retained and len(self._client.unconfirmed) < _RETAINED_WINDOW:
            topic, payload, _ = self._retained.popleft()
            self._client.post(topic, payload, retain=True)
        if self._client.want_write():
            self._check(self._client.loop_write())
        try:
            self._client.flush()
        except OSError as error:
            raise self._lost("the connection was lost") from error

    def _ready(self, timeout_s: float) -> bool:
        # TLS may hold decrypted bytes that the system no longer knows of.
        if self._client.deliveries or (hasattr(self._socket, "pending") and self._socket.pending()):
            return True
        writing = self._client.unsent_bytes
        return bool(self._selector.select(min(timeout_s, 0.002) if writing else timeout_s))

    def _check(self, code: int) -> None:
        if self._refusal or code != mqtt.MQTT_ERR_SUCCESS or self._client.socket() is None:
            raise self._refusal or self._lost("the connection was lost")

    def _lost(self, cause: str) -> BrokerLostError:
        return BrokerLostError(f"cannot use the broker at {self._address}: {cause}")
