"""One MQTT connection of a device. Everything that touches aiomqtt's insides is in this file.

aiomqtt spends a task on each message in and a wait on each message out, skips socket options on
WebSockets, and leaves the socket open when connecting fails or is cancelled. A device's proof of
delivery is the receipt, so this link sends without waiting and hands messages straight over.
"""

import asyncio
import contextlib
import logging
import secrets
import socket
import ssl
from collections.abc import AsyncIterator, Callable
from functools import cache
from typing import Any

import aiomqtt
from aiomqtt.exceptions import MqttConnectError
from paho.mqtt.client import Client as PahoClient
from paho.mqtt.client import MQTTMessage

from hubbub.errors import HubbubError
from hubbub.protocol.address import BrokerAddress

_REFUSED_LOGIN = (4, 5, 134, 135)  # bad name or password, not authorised; MQTT 3.1.1 and 5


class LoginRefusedError(HubbubError):
    """The password is wrong or the account is revoked, so trying again will not help."""


@cache
def _system_trust() -> ssl.SSLContext:
    return ssl.create_default_context()


class DeviceLink(aiomqtt.Client):
    """Good for one connection: an ack from an old one could be taken for a new message's."""

    def __init__(
        self,
        address: BrokerAddress,
        user: str,
        password: str | None,
        tls_context: ssl.SSLContext | None,
        on_message: Callable[[str, bytes], None],
        on_lost: Callable[[], None],
    ) -> None:
        super().__init__(
            address.host,
            address.port,
            username=user,
            password=password,
            # Whoever guesses a client id can throw its owner off the broker.
            identifier=f"{user}-{secrets.token_hex(8)}",
            clean_session=True,
            transport=address.transport,
            websocket_path=address.path or None,
            tls_context=(tls_context or _system_trust()) if address.tls else None,
            logger=logging.getLogger("hubbub.mqtt"),
            max_queued_outgoing_messages=1000,
        )
        self._client.disable_logger()
        self._address, self._user = address, user
        self._deliver, self._on_lost = on_message, on_lost
        self._disconnected.add_done_callback(self._note_loss)

    @property
    def lost(self) -> bool:
        return self._disconnected.done()

    def send(self, topic: str, payload: bytes) -> None:
        """Queue a message at QoS 1. Raises MqttError if the link is down or choked."""
        code = self._client.publish(topic, payload, qos=1).rc
        if code:
            raise aiomqtt.MqttCodeError(code, "could not publish")

    def listen(self, *topics: str) -> None:
        """Subscribe at QoS 0. The broker handles this before anything sent after it."""
        code, _ = self._client.subscribe([(topic, 0) for topic in topics])
        if code:
            raise aiomqtt.MqttCodeError(code, "could not subscribe")

    @contextlib.asynccontextmanager
    async def opened(self) -> AsyncIterator[None]:
        """Raises LoginRefusedError for a refused login, and MqttError for what may pass."""
        try:
            await self._open()
            yield
        finally:
            if self._client.is_connected():
                self._client.disconnect()
                with contextlib.suppress(OSError):
                    self._client.loop_write()
            self._client._sock_close()

    async def _open(self) -> None:
        dialling = self._loop.run_in_executor(None, self._client_connect)
        try:
            await asyncio.shield(dialling)
            async with asyncio.timeout(self.timeout):
                await self._connected
        except asyncio.CancelledError:
            # A thread cannot be cancelled; its socket can be closed only once it has one.
            await asyncio.gather(dialling, return_exceptions=True)
            raise
        except MqttConnectError as error:
            if getattr(error.rc, "value", error.rc) not in _REFUSED_LOGIN:
                raise
            raise LoginRefusedError(
                f"the broker at {self._address} refused the login of {self._user}: check the "
                "password, and that `hubbub user list` shows the account as not revoked"
            ) from None
        except (OSError, UnicodeError) as error:
            raise aiomqtt.MqttError(str(error) or "no answer") from None

    def _note_loss(self, disconnected: asyncio.Future[None]) -> None:
        disconnected.exception()  # asyncio logs an exception that nobody looked at
        self._on_lost()

    def _on_disconnect(self, *_: Any, **__: Any) -> None:
        if not self._connected.done():
            self._connected.set_exception(aiomqtt.MqttError("closed before the login"))
            self._connected.exception()
        if not self._disconnected.done():
            self._disconnected.set_result(None)

    def _on_subscribe(self, *_: Any, **__: Any) -> None:
        """Nothing waits for this: the retained status is the proof of a subscription."""

    def _on_message(self, client: PahoClient, userdata: Any, message: MQTTMessage) -> None:
        self._deliver(message.topic, bytes(message.payload))

    def _on_socket_open(self, client: PahoClient, userdata: Any, sock: Any) -> None:
        tcp = getattr(sock, "_socket", sock)  # a WebSocket wraps the real one
        tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        super()._on_socket_open(client, userdata, sock)

    def _on_socket_register_write(self, client: PahoClient, userdata: Any, sock: Any) -> None:
        fileno = sock.fileno()

        def write() -> None:
            try:
                client.loop_write()
            except OSError:
                self._on_disconnect()

        def watch() -> None:
            # By now the socket may be closed, and its number given to another phone's.
            if client.socket() is sock:
                self._loop.add_writer(fileno, write)

        self._loop.call_soon_threadsafe(watch)
