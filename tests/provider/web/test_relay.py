"""The relay in process, between a WebSocket client and brokers that the test plays itself."""

import asyncio
import ssl
from contextlib import AsyncExitStack, asynccontextmanager
from ipaddress import IPv4Address

import aiohttp
import pytest
from aiohttp import WSCloseCode, web
from aiohttp.test_utils import make_mocked_request

from provider.settings.file import build
from provider.settings.sections import HttpSettings
from provider.system.network import free_port
from provider.trial.folder import Trial
from provider.web.app import RELAY, build_app
from provider.web.connections import listening, relay
from provider.web.connections.addresses import client_address
from provider.web.connections.lan import certificate_pin

CONNECT = b"\x10\x0c\x00\x04MQTT\x04\x02\x00\x3c\x00\x00"


class Site:
    def __init__(self, folder, stack):
        self.folder, self.stack, self.port = folder, stack, free_port()
        self.url = f"http://127.0.0.1:{self.port}"

    async def broker(self, serve, tls=None):
        async def visit(reader, writer):
            try:
                await serve(reader, writer)
            finally:
                writer.close()

        server = await asyncio.start_server(visit, "127.0.0.1", 0, ssl=tls)
        self.stack.callback(server.close)
        port = server.sockets[0].getsockname()[1]
        return f"{'mqtts' if tls else 'mqtt'}://boss:secret@127.0.0.1:{port}"

    async def open(self, *brokers, socket_limits=None, **sections):
        urls = ",".join(brokers or [await self.broker(echo)])
        Trial.create(self.folder, {"broker": {"url": urls}, **sections})
        self.app = build_app(self.stack.enter_context(Trial.open(self.folder)), lambda: True)
        await self.stack.enter_async_context(
            listening.listening(
                self.app,
                "127.0.0.1",
                self.port,
                socket_limits=socket_limits or listening.SocketLimits(),
            )
        )
        self.session = await self.stack.enter_async_context(aiohttp.ClientSession())

    async def device(self, **options):
        return await self.session.ws_connect(f"{self.url}/mqtt", protocols=["mqtt"], **options)

    async def connected(self, **options):
        device = await self.device(**options)
        await device.send_bytes(CONNECT[:1])
        await device.send_bytes(CONNECT[1:])
        assert await device.receive_bytes() == CONNECT
        return device

    async def emptied(self):
        while self.app[RELAY].places.taken:
            await asyncio.sleep(0.01)


@asynccontextmanager
async def new_site(folder):
    async with asyncio.timeout(60), AsyncExitStack() as stack:
        yield Site(folder, stack)


@pytest.fixture
def run(tmp_path):
    async def within(story):
        async with new_site(tmp_path) as site:
            await story(site)

    return lambda story: asyncio.run(within(story))


async def echo(reader, writer):
    while data := await reader.read(65536):
        writer.write(data)
        await writer.drain()


async def say_nothing(reader, _):
    await reader.read()


def test_a_dead_and_a_frozen_broker_are_passed_over_and_no_login_is_added(run, monkeypatch):
    monkeypatch.setattr(relay, "BROKER_PATIENCE_S", 1)

    async def story(site):
        dead = f"mqtt://127.0.0.1:{free_port()}"
        await site.open(dead, await site.broker(say_nothing), await site.broker(echo))
        device = await site.connected()
        assert device.protocol == "mqtt"
        await device.close()
        await site.emptied()

    run(story)


def test_only_a_tls_broker_with_a_trusted_certificate_is_used(run, tmp_path, monkeypatch):
    def served_as(name):
        certificate_pin(tmp_path / name, IPv4Address("127.0.0.1"))
        return listening.tls_context(HttpSettings(certificate=name, private_key=name), tmp_path)

    async def impostor(_, writer):
        writer.write(b"impostor")

    known, unknown = served_as("known.pem"), served_as("unknown.pem")
    trust = ssl.create_default_context(cafile=tmp_path / "known.pem")
    monkeypatch.setattr(relay, "_system_trust", lambda: trust)

    async def story(site):
        await site.open(await site.broker(impostor, unknown), await site.broker(echo, known))
        await site.connected()

    run(story)


def test_a_large_frame_is_read_only_after_the_broker_has_answered(run, monkeypatch):
    monkeypatch.setattr(relay, "CONNECT_WITHIN_S", 1)
    large = bytes(1_000_000)

    async def story(site):
        await site.open()
        hasty, stranger = await site.device(), await site.device()
        await hasty.send_bytes(CONNECT)
        await hasty.send_bytes(large)
        echoed = b""
        while len(echoed) < len(CONNECT + large):
            echoed += await hasty.receive_bytes()
        assert echoed == CONNECT + large
        await stranger.send_bytes(CONNECT + large)
        assert (await stranger.receive()).data == WSCloseCode.POLICY_VIOLATION

    run(story)


def test_a_websocket_broker_gets_the_bytes_and_not_the_providers_login(run):
    seen = []

    async def broker(request):
        seen.append(dict(request.headers))
        socket = web.WebSocketResponse(protocols=["mqtt"])
        await socket.prepare(request)
        async for frame in socket:
            await socket.send_bytes(frame.data)
        return socket

    async def story(site):
        app, port = web.Application(), free_port()
        app.router.add_get("/ws", broker)
        await site.stack.enter_async_context(
            listening.listening(app, "127.0.0.1", port, socket_limits=listening.SocketLimits())
        )
        await site.open(f"ws://boss:secret@127.0.0.1:{port}/ws")
        await site.connected()

    run(story)
    assert seen[0]["Sec-WebSocket-Protocol"] == "mqtt"
    assert "Authorization" not in seen[0]


@pytest.mark.parametrize(
    ("frame", "code", "words"),
    [
        (None, WSCloseCode.POLICY_VIOLATION, "CONNECT must come within"),
        ("hello", WSCloseCode.UNSUPPORTED_DATA, "binary"),
        (b"\x30\x00", WSCloseCode.PROTOCOL_ERROR, "first packet"),
        (b"\x10\xff\x7f", WSCloseCode.MESSAGE_TOO_BIG, "8192 bytes"),
        (CONNECT, WSCloseCode.TRY_AGAIN_LATER, "broker did not answer"),
        (CONNECT + bytes(2000), WSCloseCode.MESSAGE_TOO_BIG, ""),
    ],
    ids=["silent", "text", "publish", "long-connect", "no-broker", "long-frame"],
)
def test_a_bad_start_is_closed_with_its_cause(run, monkeypatch, frame, code, words):
    monkeypatch.setattr(relay, "MAX_FRAME_BYTES", 1000)
    if frame is None:
        monkeypatch.setattr(relay, "CONNECT_WITHIN_S", 0.05)

    async def story(site):
        await site.open(f"mqtt://127.0.0.1:{free_port()}")
        device = await site.device()
        if frame:
            await (device.send_str if isinstance(frame, str) else device.send_bytes)(frame)
        closing = await device.receive()
        assert closing.data == code
        assert words in closing.extra
        await site.emptied()

    run(story)


def test_a_device_that_never_reads_stalls_both_ways_and_is_dropped(run, monkeypatch):
    monkeypatch.setattr(relay, "STALLED_AFTER_S", 1)
    monkeypatch.setattr(relay, "_CLOSE_WITHIN_S", 0.1)

    async def flood(device):
        # Far more than the sockets' buffers hold, so only a relay that queues could take it all.
        for _ in range(2000):
            await device.send_bytes(bytes(100_000))

    async def story(site):
        await site.open()
        device = await site.connected()
        with pytest.raises(ConnectionError):
            await flood(device)
        await site.emptied()

    run(story)


def test_connections_are_limited_in_all_and_by_address_until_one_closes(run):
    def behind(address):
        return {"headers": {"X-Forwarded-For": address}}

    async def story(site):
        limits = {"connections": 2, "connections_per_address": 1}
        await site.open(limits=limits, http={"trusted_proxies": 1})
        first = await site.connected(**behind("192.0.2.1"))
        with pytest.raises(aiohttp.WSServerHandshakeError, match="429"):
            await site.device(**behind("192.0.2.9, 192.0.2.1"))
        second = await site.connected(**behind("192.0.2.2"))
        with pytest.raises(aiohttp.WSServerHandshakeError, match="503"):
            await site.device(**behind("192.0.2.3"))
        await first.close()
        await second.close()
        await site.emptied()
        await site.connected(**behind("192.0.2.1"))

    run(story)


def test_a_silent_socket_and_one_too_many_are_dropped_but_a_device_stays(run, monkeypatch):
    monkeypatch.setattr(listening, "REQUEST_WITHIN_S", 1)

    async def story(site):
        socket_limits = listening.SocketLimits(most_per_peer=2)
        await site.open(socket_limits=socket_limits)
        device = await site.connected()
        silent, extra = [await asyncio.open_connection("127.0.0.1", site.port) for _ in range(2)]
        assert await extra[0].read() == b""
        assert len(socket_limits.held) == 2
        assert await silent[0].read() == b""
        silent[1].close()
        extra[1].close()
        await device.send_bytes(b"still here")
        assert await device.receive_bytes() == b"still here"

    run(story)


def test_a_phone_that_leaves_during_the_handshake_is_no_error(run, caplog):
    async def story(site):
        await site.open()
        _, writer = await asyncio.open_connection("127.0.0.1", site.port)
        writer.write(
            b"GET /mqtt HTTP/1.1\r\nHost: x\r\nUpgrade: websocket\r\nConnection: Upgrade\r\n"
            b"Sec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\nSec-WebSocket-Version: 13\r\n"
            b"Sec-WebSocket-Protocol: mqtt\r\n\r\n"
        )
        writer.transport.abort()
        await (await site.connected()).close()
        await site.emptied()

    run(story)
    assert not caplog.text


def test_requests_are_small_and_every_answer_has_safe_headers(run, caplog):
    async def story(site):
        await site.open()
        for method, path, body, status, words in (
            ("GET", "/mqtt", None, 400, "subprotocol"),
            ("POST", "/healthz", bytes(20_000), 413, "16384 bytes"),
            ("GET", "/healthz", None, 200, "alive"),
        ):
            async with site.session.request(method, site.url + path, data=body) as response:
                assert (response.status, words in await response.text()) == (status, True)
                assert response.headers["X-Content-Type-Options"] == "nosniff"
                assert "frame-ancestors 'none'" in response.headers["Content-Security-Policy"]
        reader, writer = await asyncio.open_connection("127.0.0.1", site.port)
        writer.write(b"GET /#password=hush hush HTTP/1.1\r\n\r\n")
        assert b"400" in await reader.readline()
        writer.close()

    run(story)
    assert "hush" not in caplog.text


@pytest.mark.parametrize(
    ("proxies", "header", "expected"),
    [
        (0, "192.0.2.1", "127.0.0.1"),
        (1, "192.0.2.1, 192.0.2.2:4000", "192.0.2.2"),
        (2, "192.0.2.1, 192.0.2.2, 192.0.2.3", "192.0.2.2"),
        (2, "192.0.2.1", "127.0.0.1"),
        (1, "unknown", "127.0.0.1"),
        (1, "[2001:db8::7]:443", "2001:db8::/64"),
        (1, "::ffff:192.0.2.1", "192.0.2.1"),
    ],
)
def test_forwarded_addresses_are_believed_only_as_far_as_the_proxies(proxies, header, expected):
    request = make_mocked_request("GET", "/", {"X-Forwarded-For": header}).clone(remote="127.0.0.1")
    assert client_address(request, build({"http": {"trusted_proxies": proxies}})) == expected
