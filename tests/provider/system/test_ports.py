import socket
import subprocess
import sys

import pytest

from hubbub.errors import HubbubError
from provider.system import network
from provider.system.network import free_port

ASK = """
import sys
from provider.system import network
network._PORTS = [int(sys.argv[1])] * 1000
network.free_port()
"""


def test_no_outgoing_connection_can_take_a_port_before_its_server_starts():
    given = [free_port() for _ in range(5)]
    assert len(set(given)) == 5
    assert max(given) < 32_768
    for port in given:
        socket.create_server(("127.0.0.1", port)).close()


def test_another_process_is_not_given_a_port_that_is_not_yet_in_use():
    other = subprocess.run([sys.executable, "-c", ASK, str(free_port())], capture_output=True)
    assert b"is free: Address already in use" in other.stderr


def test_a_port_with_a_listener_is_not_given(monkeypatch):
    with socket.create_server(("127.0.0.1", 0)) as server:
        monkeypatch.setattr(network, "_PORTS", [server.getsockname()[1]] * 1000)
        with pytest.raises(HubbubError, match="already in use"):
            free_port()
