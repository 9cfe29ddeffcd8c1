"""This machine's own addresses, and a free port for a server that starts a while later."""

import ipaddress
import random
import socket

from hubbub.errors import HubbubError

_LOOPBACK_FOR = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}
LOOPBACK = "127.0.0.1"
# Port 0 would give one from the range in which Linux and macOS number outgoing connections, and
# any of those could take it before the server does. These lie below that range.
_PORTS = range(20_000, 32_000)


def reachable(host: str) -> str:
    """Where this machine finds its own listener, which may be bound to every address."""
    return _LOOPBACK_FOR.get(host, host)


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"


def free_port() -> int:
    """A loopback TCP port that is free now, and that no other caller in any process is given.

    The claim is the UDP port of the same number, held until this process ends.
    """
    for port in random.SystemRandom().sample(_PORTS, 1000):
        try:
            with socket.socket(type=socket.SOCK_DGRAM) as claim, socket.socket() as trial:
                claim.bind((LOOPBACK, port))
                trial.bind((LOOPBACK, port))
                claim.detach()
                return port
        except OSError as error:
            cause = error.strerror
    raise HubbubError(f"no port from {_PORTS[0]} to {_PORTS[-1]} on {LOOPBACK} is free: {cause}")
