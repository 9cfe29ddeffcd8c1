"""The names of this machine's own addresses."""

import ipaddress

_LOOPBACK_FOR = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}


def reachable(host: str) -> str:
    """Where this machine finds its own listener, which may be bound to every address."""
    return _LOOPBACK_FOR.get(host, host)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
