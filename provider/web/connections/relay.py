"""`/mqtt`: MQTT over a WebSocket, passed to the broker byte for byte.

The device logs in at the broker itself, so the broker's access rules hold and the relay has no
rights of its own. Each direction reads only after its last write was taken, so nothing queues here.
The login in a broker's URL is the provider's own, and is never sent from here.
"""

import asyncio
import functools
import logging
import math
import ssl
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager, suppress
from typing import NamedTuple

import aiohttp
from aiohttp import ClientError, WSCloseCode, WSMsgType, web

from hubbub.protocol.address import BrokerAddress
from hubbub.protocol.messages import MAX_MESSAGE_BYTES
from provider.settings.sections import Settings
from provider.web.connections.addresses import OpenConnections, client_address
from provider.web.connections.listening import rationed

_CHUNK_BYTES = 1 << 16

log = logging.getLogger(__name__)

# Above a message's limit, so that one a little too large gets its answer on `down/error`.
MAX_FRAME_BYTES = 2 * MAX_MESSAGE_BYTES
MAX_CONNECT_BYTES = 8192
CONNECT_WITHIN_S = 10.0
BROKER_PATIENCE_S = 8.0
STALLED_AFTER_S = 120.0
_BYTES_BEFORE_LOGIN = 65_536
_CLOSE_WITHIN_S = 2.0
_WARN_EVERY_S = 60
_CONNECT = 0x10
# Clients that fall back to MQTT 3.1 offer the second.
_SUBPROTOCOLS = ("mqtt", "mqttv3.1")


class Stream(NamedTuple):
    """`read` gives no bytes at the end. `write` waits while the other side is behind."""

    read: Callable[[], Awaitable[bytes]]
    write: Callable[[bytes], Awaitable[None]]


def dial(address: BrokerAddress) -> AbstractAsyncContextManager[Stream]:
    return _over_websocket(address) if address.transport == "websockets" else _over_tcp(address)


@functools.cache
def _system_trust() -> ssl.SSLContext:
    return ssl.create_default_context()


@asynccontextmanager
async def _over_tcp(address: BrokerAddress) -> AsyncIterator[Stream]:
    reader, writer = await asyncio.open_connection(
        address.host, address.port, ssl=_system_trust() if address.tls else None
    )

    async def write(data: bytes) -> None:
        writer.write(data)
        await writer.drain()

    try:
        yield Stream(lambda: reader.read(_CHUNK_BYTES), write)
    finally:
        # A close waits for what is unsent, which a stalled broker would never take.
        if writer.transport.get_write_buffer_size():
            writer.transport.abort()
        else:
            writer.close()


@asynccontextmanager
async def _over_websocket(address: BrokerAddress) -> AsyncIterator[Stream]:
    async with aiohttp.ClientSession() as session:
        socket = await session.ws_connect(
            str(address), protocols=["mqtt"], ssl=_system_trust() if address.tls else True
        )

        async def read() -> bytes:
            while (frame := await socket.receive()).type is aiohttp.WSMsgType.BINARY:
                if frame.data:
                    return bytes(frame.data)
            return b""

        # The session drops the connection, without waiting for a broker that may be stalled.
        yield Stream(read, socket.send_bytes)


class _RefusedError(Exception):
    def __init__(self, code: WSCloseCode, reason: str) -> None:
        super().__init__(reason)
        self.code = code


class Relay:
    def __init__(self, brokers: list[BrokerAddress], settings: Settings) -> None:
        self._brokers = brokers
        self._settings = settings
        self._first = 0
        self._warned = -math.inf
        self._open: set[asyncio.Task[None]] = set()
        self.places = OpenConnections(settings.limits)

    async def handle(self, request: web.Request) -> web.StreamResponse:
        # Compression would keep some 300 kB for each connection.
        socket = web.WebSocketResponse(
            protocols=_SUBPROTOCOLS, max_msg_size=MAX_FRAME_BYTES, compress=False
        )
        offered = request.headers.get("Sec-WebSocket-Protocol", "").replace(",", " ").split()
        if set(offered).isdisjoint(_SUBPROTOCOLS) or not socket.can_prepare(request):
            raise web.HTTPBadRequest(text='connect by WebSocket, with the subprotocol "mqtt"\n')
        with self.places.one_for(client_address(request, self._settings)):
            try:
                await socket.prepare(request)
            except ConnectionError:
                raise web.HTTPBadRequest(text="the device left during the handshake\n") from None
            task = asyncio.create_task(self._relay_one(socket, request.transport))
            self._open.add(task)
            try:
                await asyncio.wait([task])
            finally:
                self._open.discard(task)
                task.cancel()
                if (transport := request.transport) and transport.get_write_buffer_size():
                    transport.abort()
        return socket

    async def shut_down(self, _: web.Application) -> None:
        for task in self._open:
            task.cancel()

    async def _relay_one(
        self, socket: web.WebSocketResponse, wire: asyncio.Transport | None
    ) -> None:
        async def read() -> bytes:
            while (frame := await socket.receive()).type is WSMsgType.BINARY:
                if frame.data:
                    return bytes(frame.data)
            if frame.type is WSMsgType.TEXT:
                raise _RefusedError(WSCloseCode.UNSUPPORTED_DATA, "MQTT needs binary frames")
            return b""

        device = Stream(read, socket.send_bytes)
        code, reason = WSCloseCode.GOING_AWAY, ""
        try:
            async with AsyncExitStack() as held:
                with rationed(wire, _BYTES_BEFORE_LOGIN):
                    opening, rest = await _opening(device)
                    broker, answer = await self._reach_broker(opening, held)
                await _join(device, broker, answer, rest)
        except _RefusedError as error:
            code, reason = error.code, str(error)
        except (OSError, ClientError):
            pass  # One side has gone, and the other learns it from the close.
        finally:
            with suppress(OSError):
                async with asyncio.timeout(_CLOSE_WITHIN_S):
                    await socket.close(code=code, message=reason.encode())

    async def _reach_broker(self, opening: bytes, held: AsyncExitStack) -> tuple[Stream, bytes]:
        """The first broker to answer this CONNECT, starting from the last one that did."""
        count, start = len(self._brokers), self._first
        faults = []
        for index in ((start + step) % count for step in range(count)):
            try:
                async with AsyncExitStack() as attempt, asyncio.timeout(BROKER_PATIENCE_S):
                    broker = await attempt.enter_async_context(dial(self._brokers[index]))
                    await broker.write(opening)
                    if answer := await broker.read():
                        self._first = index
                        held.push_async_exit(attempt.pop_all())
                        return broker, answer
            except (OSError, ClientError) as error:
                faults.append(f"{self._brokers[index]} ({str(error) or 'no answer'})")
        if faults and time.monotonic() > self._warned + _WARN_EVERY_S:
            self._warned = time.monotonic()
            log.warning("/mqtt cannot reach %s; devices will try again", ", ".join(faults))
        raise _RefusedError(WSCloseCode.TRY_AGAIN_LATER, "the broker did not answer; try again")


async def _opening(device: Stream) -> tuple[bytes, bytes]:
    """The CONNECT packet, and what came after it. Until then a client costs the broker nothing."""
    data = b""
    try:
        async with asyncio.timeout(CONNECT_WITHIN_S):
            while len(data) < (size := _connect_size(data)):
                if not (more := await device.read()):
                    raise ConnectionResetError
                data += more
    except TimeoutError:
        reason = f"CONNECT must come within {CONNECT_WITHIN_S:g} s"
        raise _RefusedError(WSCloseCode.POLICY_VIOLATION, reason) from None
    return data[:size], data[size:]


def _connect_size(data: bytes) -> int:
    """The first packet's size, or more than there is while its header is incomplete."""
    if data and data[0] != _CONNECT:
        raise _RefusedError(WSCloseCode.PROTOCOL_ERROR, "the first packet must be MQTT's CONNECT")
    remaining = 0
    for place, byte in enumerate(data[1:5]):
        remaining |= (byte & 0x7F) << 7 * place
        if remaining > MAX_CONNECT_BYTES or (place == 3 and byte & 0x80):
            reason = f"CONNECT may be {MAX_CONNECT_BYTES} bytes"
            raise _RefusedError(WSCloseCode.MESSAGE_TOO_BIG, reason)
        if not byte & 0x80:
            return 2 + place + remaining
    return len(data) + 1


async def _join(device: Stream, broker: Stream, to_device: bytes, to_broker: bytes) -> None:
    pumps = [
        asyncio.create_task(_pump(device, broker, to_broker)),
        asyncio.create_task(_pump(broker, device, to_device)),
    ]
    try:
        done, _ = await asyncio.wait(pumps, return_when=asyncio.FIRST_COMPLETED)
    finally:
        for pump in pumps:
            pump.cancel()
        await asyncio.gather(*pumps, return_exceptions=True)
    done.pop().result()


async def _pump(source: Stream, sink: Stream, first: bytes) -> None:
    data = first or await source.read()
    while data:
        async with asyncio.timeout(STALLED_AFTER_S):
            await sink.write(data)
        data = await source.read()
