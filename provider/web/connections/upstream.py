"""The relay's other end: a stream of bytes to a broker, over TCP or a WebSocket.

The login in a broker's URL is the provider's own, and is never sent from here.
"""

import asyncio
import functools
import ssl
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import AbstractAsyncContextManager, asynccontextmanager
from typing import NamedTuple

import aiohttp

from hubbub.protocol.address import BrokerAddress

_CHUNK_BYTES = 1 << 16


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
