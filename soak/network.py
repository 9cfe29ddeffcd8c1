"""Test hosts in network namespaces, joined by one switch that has no way out.

The namespaces have no names. Only open files and processes hold them, so the kernel removes them,
with every address and rule, however the soak ends.
"""

# The servers come from tests/support, which has no annotations.
# mypy: disable-error-code="no-untyped-call"

import ctypes
import os
import subprocess
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import pytest

from tests.support.servers.brokers import Host, system_program

_CLONE_NEWNET = 0x40000000
_THIS_THREADS = Path("/proc/thread-self/ns/net")
_NOBODYS_CARD = "02:00:00:00:00:00"


@dataclass(frozen=True)
class NetworkHost(Host):
    """`namespace` is a path by which the soak's children can enter it too."""

    namespace: str = ""

    @contextmanager
    def inside(self) -> Iterator[None]:
        with _coming_back(), Path(self.namespace).open("rb") as there:
            _call("setns", there.fileno(), _CLONE_NEWNET)
            yield

    def ip(self, *commands: str) -> None:
        """The only way by which the soak changes a network, so it cannot change the machine's."""
        with self.inside():
            argv = [system_program("ip", "iproute2"), "-batch", "-"]
            subprocess.run(argv, input="\n".join(commands), text=True, check=True, timeout=30)


class Network:
    """Entering moves this thread, and the threads and children that it starts, onto a test host."""

    def __enter__(self) -> Self:
        self._hosts = 0
        with ExitStack() as self._held:
            self._switch = NetworkHost(namespace=self._new_namespace())
            self._switch.ip("link add name switch up type bridge")
            self._held.enter_context(self.new_host().inside())
            self._held = self._held.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._held.close()

    def new_host(self) -> NetworkHost:
        self._hosts += 1
        host = NetworkHost(address=f"10.0.0.{self._hosts}", namespace=self._new_namespace())
        port = f"name port{self._hosts} master switch up"
        self._switch.ip(f"link add {port} type veth peer name eth0 netns {host.namespace}")
        host.ip(f"address add {host.address}/24 dev eth0", "link set eth0 up", "link set lo up")
        return host

    def _new_namespace(self) -> str:
        try:
            with _coming_back():
                _call("unshare", _CLONE_NEWNET)
                held = os.open(_THIS_THREADS, os.O_RDONLY)
        except OSError as error:
            pytest.skip(f"splits need root, to make network namespaces ({error.strerror})")
        self._held.callback(os.close, held)
        return f"/proc/{os.getpid()}/fd/{held}"


@contextmanager
def losing(ways: Iterable[tuple[Host, Host]]) -> Iterator[None]:
    """Lose every packet from the first host of each pair to the second, and tell neither."""
    with ExitStack() as mending:
        for sender, receiver in ways:
            assert isinstance(sender, NetworkHost)
            entry = f"{receiver.address} dev eth0"
            sender.ip(f"neighbour replace {entry} lladdr {_NOBODYS_CARD} nud permanent")
            mending.callback(sender.ip, f"neighbour delete {entry}")
        yield


@contextmanager
def _coming_back() -> Iterator[None]:
    with _THIS_THREADS.open("rb") as home:
        try:
            yield
        finally:
            _call("setns", home.fileno(), _CLONE_NEWNET)


def _call(function: str, *arguments: int) -> None:
    """Python has these two from 3.12."""
    if getattr(ctypes.CDLL(None, use_errno=True), function)(*arguments):
        raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()))
