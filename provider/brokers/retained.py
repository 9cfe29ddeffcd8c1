"""Taking what a broker keeps of a user out of it."""

import fcntl
import secrets
import shutil
import time
from collections.abc import Iterable
from contextlib import closing, suppress
from pathlib import Path

from hubbub.errors import HubbubError
from hubbub.protocol import topics
from hubbub.protocol.address import BrokerAddress
from provider.brokers.connection import BrokerConnection, Outgoing
from provider.brokers.nats_config import MAIN_FILE

# While this file is in the embedded broker's folder, the broker is due to start afresh.
WIPE_REQUEST = "wipe"
_PATIENCE_S = 10


class _ClearingConnection(BrokerConnection):
    """A short connection that notes the topics of the retained messages it is sent."""

    def __init__(self, address: BrokerAddress, subscription: str) -> None:
        self.found: set[str] = set()
        super().__init__(address, f"hubbub{secrets.token_hex(8)}", subscription, lasting=False)

    def clear(self, names: Iterable[str]) -> None:
        """Return once the broker has confirmed, and so has sent all that it had for us before."""
        self.publish(Outgoing(topic, b"", retain=True) for topic in names)
        deadline = time.monotonic() + _PATIENCE_S
        while self._is_publishing or self._client.deliveries:
            if time.monotonic() > deadline:
                raise self._lost(f"no answer in {_PATIENCE_S} s")
            self.receive(0.01)

    def close(self) -> None:
        self.leave()

    def _take(self, name: bytes, payload: bytes, packet_id: int, retained: bool) -> None:
        self._client.acknowledge(packet_id)
        if retained and (topic := name.decode(errors="replace")) != topics.STATUS:
            self.found.add(topic)


def clear_quota(provider: BrokerAddress, name: str) -> set[str]:
    """Clear a user's quota, and return the topics on which their own device has retained some."""
    uploads = topics.EVERY_UP.replace("+", name)
    with closing(_ClearingConnection(provider, uploads)) as connection:
        connection.clear([topics.down(name, "quota")])
        return connection.found


def clear_uploads(login: BrokerAddress, retained: Iterable[str]) -> None:
    """A broker may confirm what its rules made it drop, so look again afterwards."""
    with closing(_ClearingConnection(login, topics.STATUS)) as connection:
        connection.clear(retained)


def request_wipe(folder: Path) -> None:
    """Empty the embedded broker's folder now, or if it runs, leave word for its provider.

    NATS leaves deleted messages in its files, so nothing less removes them. Devices send again
    what has had no receipt, and the provider publishes the quotas on every connection.
    """
    if not (folder / MAIN_FILE).exists():
        return
    try:
        (folder / WIPE_REQUEST).touch(mode=0o600)
        with (folder / "server.lock").open("ab") as lock, suppress(BlockingIOError):
            fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
            wipe_if_requested(folder)
    except OSError as error:
        raise HubbubError(f"cannot empty {error.filename or folder}: {error.strerror}") from error


def wipe_if_requested(folder: Path) -> None:
    """Call while holding `server.lock`."""
    if (folder / WIPE_REQUEST).exists():
        with suppress(FileNotFoundError):
            shutil.rmtree(folder / "store")
        for name in ("site.conf", "nats.log", "nats.log.1", WIPE_REQUEST):
            (folder / name).unlink(missing_ok=True)
