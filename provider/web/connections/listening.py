"""A listening port: its certificate, and the limits that hold before a request is read."""

import asyncio
import errno
import logging
import math
import os
import resource
import ssl
from collections import Counter
from collections.abc import AsyncIterator, Callable, Iterator
from contextlib import asynccontextmanager, contextmanager, suppress
from dataclasses import dataclass, field
from pathlib import Path

from aiohttp import web
from aiohttp.http_exceptions import HttpProcessingError
from aiohttp.typedefs import Handler

from hubbub.errors import HubbubError, InputError, os_errors_as
from provider.settings.sections import HttpSettings, Settings
from provider.web.connections.addresses import network_of

_request_log = logging.getLogger(f"{__name__}.requests")
# aiohttp quotes a malformed request, with any secret in it, and anyone can send one.
_request_log.addFilter(
    lambda record: not (record.exc_info and isinstance(record.exc_info[1], HttpProcessingError))
)

REQUEST_WITHIN_S = 15.0
# Beside the relay's: for pages, health checks, and telling a device which limit it met.
SPARE_CONNECTIONS = 200
_OTHER_FILES = 200


@dataclass
class SocketLimits:
    """How many sockets a port may hold, in all and from one peer."""

    most: int = SPARE_CONNECTIONS
    most_per_peer: int = SPARE_CONNECTIONS
    warning: str = ""
    by_peer: Counter[str] = field(default_factory=Counter)
    held: dict[asyncio.BaseTransport, "_CountedSocket"] = field(default_factory=dict)

    @classmethod
    def for_devices(cls, settings: Settings) -> "SocketLimits":
        limits = settings.limits
        # A relayed device takes two files: its own socket and the broker's.
        needed = 2 * limits.connections + 2 * SPARE_CONNECTIONS + _OTHER_FILES
        allowed = _allow_open_files(needed)
        most = limits.connections + SPARE_CONNECTIONS
        warning = ""
        if allowed < needed:
            # The store and the broker's link must never be short of a file.
            most = max(16, (allowed - _OTHER_FILES) // 2)
            warning = (
                f"the system allows {allowed} open files, enough for about {most} connections; "
                f"raise `ulimit -Hn` to {needed}, or lower limits.connections"
            )
        if settings.http.trusted_proxies:
            return cls(most, most, warning)
        # A browser loads the page over six sockets, so 300 people who scan at once hold 2,100.
        return cls(most, 2 * limits.connections_per_address + SPARE_CONNECTIONS, warning)


class _CountedSocket(asyncio.Protocol):
    """Stands before aiohttp's protocol, which neither counts sockets nor hurries a silent one."""

    def __init__(self, socket_limits: SocketLimits, serve: Callable[[], asyncio.Protocol]) -> None:
        self._socket_limits, self._serve = socket_limits, serve
        self._inner = asyncio.Protocol()
        self._transport: asyncio.Transport | None = None
        self.ration_bytes = math.inf

    def connection_made(self, transport: asyncio.BaseTransport) -> None:
        assert isinstance(transport, asyncio.Transport)
        socket_limits = self._socket_limits
        self._peer = network_of((transport.get_extra_info("peername") or [""])[0]) or ""
        if (
            len(socket_limits.held) >= socket_limits.most
            or socket_limits.by_peer[self._peer] >= socket_limits.most_per_peer
        ):
            transport.abort()
            return
        socket_limits.held[transport] = self
        socket_limits.by_peer[self._peer] += 1
        self.deadline = asyncio.get_running_loop().call_later(REQUEST_WITHIN_S, transport.abort)
        self._transport, self._inner = transport, self._serve()
        self._inner.connection_made(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._transport:
            self.deadline.cancel()
            del self._socket_limits.held[self._transport]
            self._socket_limits.by_peer[self._peer] -= 1
            if not self._socket_limits.by_peer[self._peer]:
                del self._socket_limits.by_peer[self._peer]
        self._inner.connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        self._inner.data_received(data)
        self.ration_bytes -= len(data)
        if self.ration_bytes < 0 and self._transport:
            self._transport.pause_reading()

    def eof_received(self) -> bool | None:
        return self._inner.eof_received()

    def pause_writing(self) -> None:
        self._inner.pause_writing()

    def resume_writing(self) -> None:
        self._inner.resume_writing()


@contextmanager
def rationed(transport: asyncio.Transport | None, size_bytes: int) -> Iterator[None]:
    """Inside, a socket is not read far past this size, so a stranger cannot fill the memory."""
    if transport is None or not isinstance(counted := transport.get_protocol(), _CountedSocket):
        yield
        return
    counted.ration_bytes = size_bytes
    yield
    # After an error the ration stays, since the socket is about to be closed.
    if counted.ration_bytes < 0 and not transport.is_closing():
        transport.resume_reading()
    counted.ration_bytes = math.inf


@asynccontextmanager
async def listening(
    app: web.Application,
    host: str,
    port: int,
    *,
    socket_limits: SocketLimits,
    tls: ssl.SSLContext | None = None,
    host_setting: str = "http.host",
    port_setting: str = "http.port",
) -> AsyncIterator[None]:
    @web.middleware
    async def in_time(request: web.Request, handler: Handler) -> web.StreamResponse:
        if request.transport and (counted := socket_limits.held.get(request.transport)):
            counted.deadline.cancel()
        return await handler(request)

    app.middlewares.insert(0, in_time)
    runner = web.AppRunner(
        app,
        access_log=None,
        logger=_request_log,
        shutdown_timeout=1,
        keepalive_timeout=2 * REQUEST_WITHIN_S,
    )
    await runner.setup()
    serve = runner.server
    assert serve is not None
    try:
        try:
            server = await asyncio.get_running_loop().create_server(
                lambda: _CountedSocket(socket_limits, serve),
                host,
                port,
                backlog=1024,
                ssl=tls,
                ssl_handshake_timeout=REQUEST_WITHIN_S if tls else None,
            )
        except (OSError, UnicodeError) as error:
            number = getattr(error, "errno", None) or 0
            if number == errno.EADDRINUSE:
                raise HubbubError(
                    f"port {port} on {host} is in use; stop the program that has it, "
                    f"or set {port_setting} to a free port"
                ) from error
            raise HubbubError(
                f"cannot listen on {host!r}, port {port} "
                f"({os.strerror(number) if number > 0 else error}); set {host_setting} to an "
                f"address of this machine and {port_setting} to a port from 1024 up"
            ) from error
        try:
            yield
        finally:
            server.close()
    finally:
        await runner.cleanup()


def tls_context(http: HttpSettings, folder: Path) -> ssl.SSLContext | None:
    if not http.certificate:
        return None
    paths = {name: folder / getattr(http, name) for name in ("certificate", "private_key")}
    for name, path in paths.items():
        with os_errors_as(InputError, f"http.{name}: cannot read {path}"):
            path.open("rb").close()

    def no_passphrase() -> str:
        raise InputError("http.private_key has a passphrase; remove it with `openssl pkey`")

    context = ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    try:
        context.load_cert_chain(paths["certificate"], paths["private_key"], no_passphrase)
    except ssl.SSLError:
        raise InputError(
            "http.certificate and http.private_key must be a PEM certificate and its own PEM key; "
            f"check {paths['certificate']} and {paths['private_key']}"
        ) from None
    return context


def _allow_open_files(needed: int) -> int:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return needed
    wanted = needed if hard == resource.RLIM_INFINITY else min(needed, hard)
    with suppress(ValueError, OSError):
        resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
    return resource.getrlimit(resource.RLIMIT_NOFILE)[0]
