"""Where a request comes from, and how many connections each such address may hold."""

import ipaddress
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager

from aiohttp import web

from provider.settings.sections import LimitSettings, Settings

_RETRY = {"Retry-After": "30"}


def client_address(request: web.Request, settings: Settings) -> str:
    """The address to count a request against. An IPv6 one is its /64, which one home holds.

    Each proxy appends its peer to X-Forwarded-For, so only the last `http.trusted_proxies` entries
    are not the client's own words.
    """
    peer = request.remote or ""
    hops = [
        hop.strip()
        for header in request.headers.getall("X-Forwarded-For", ())
        for hop in header.split(",")
    ]
    trusted = settings.http.trusted_proxies
    believed = hops[-trusted] if 0 < trusted <= len(hops) else peer
    return network_of(believed) or network_of(peer) or peer


def network_of(text: str) -> str | None:
    # Some proxies add the port.
    if text.startswith("["):
        text = text[1:].partition("]")[0]
    elif text.count(":") == 1:
        text = text.partition(":")[0]
    try:
        address = ipaddress.ip_address(text)
    except ValueError:
        return None
    if isinstance(address, ipaddress.IPv4Address):
        return str(address)
    return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))


class OpenConnections:
    """The relay's open connections, in all and by address."""

    def __init__(self, limits: LimitSettings) -> None:
        self._limits = limits
        self._by_address: Counter[str] = Counter()
        self.taken = 0

    @contextmanager
    def one_for(self, address: str) -> Iterator[None]:
        limits = self._limits
        if self.taken >= limits.connections:
            raise web.HTTPServiceUnavailable(
                text=f"all {limits.connections} connections are in use (limits.connections); "
                "try again later\n",
                headers=_RETRY,
            )
        if self._by_address[address] >= limits.connections_per_address:
            raise web.HTTPTooManyRequests(
                text=f"one address may hold {limits.connections_per_address} connections "
                "(limits.connections_per_address); try again later\n",
                headers=_RETRY,
            )
        self.taken += 1
        self._by_address[address] += 1
        try:
            yield
        finally:
            self.taken -= 1
            self._by_address[address] -= 1
            if not self._by_address[address]:
                del self._by_address[address]
