"""Tells systemd that the node is alive, so that one which hangs in a sound driver is restarted."""

import os
import socket
from contextlib import suppress


def reassure_systemd() -> None:
    if "WATCHDOG_USEC" in os.environ and (name := os.environ.get("NOTIFY_SOCKET")):
        with suppress(OSError), socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as channel:
            channel.setblocking(False)
            channel.sendto(b"WATCHDOG=1", "\0" + name[1:] if name.startswith("@") else name)
