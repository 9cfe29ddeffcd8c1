"""`hubbub serve` on a machine that is short of open files and of a browser library."""

import socket
import subprocess
import sys

import pytest

from provider.system.child_process import tethered
from provider.system.network import free_port
from tests.support.servers.served import create_trial, one_line_error
from tests.support.waiting import wait_until

SCRIPT = """
import resource
from provider.web import pages
from testbed.cli import main
resource.setrlimit(resource.RLIMIT_NOFILE, (512, 512))
pages._LIBRARIES += ("absent.js",)
main()
"""
SERVE = [sys.executable, "-c", SCRIPT, "serve", "--dir"]


def test_a_start_that_succeeds_gives_both_warnings(tmp_path):
    log_file = create_trial(tmp_path) / "serve.log"
    with log_file.open("ab") as log, tethered([*SERVE, str(tmp_path)], stderr=log) as process:
        wait_until(lambda: process.poll() is not None or "Ctrl-C" in log_file.read_text())
    assert "the system allows 512 open files" in log_file.read_text()
    assert "lacks its browser libraries" in log_file.read_text()


@pytest.mark.parametrize("section", ["http", "broker"])
def test_a_start_that_fails_gives_its_error_alone(tmp_path, section):
    port = free_port()
    create_trial(tmp_path, **{section: {"port": port}})
    with socket.create_server(("127.0.0.1", port)):
        done = subprocess.run(
            [*SERVE, tmp_path], capture_output=True, text=True, check=False, timeout=60
        )
    assert f"{section}.port" in one_line_error(done, 1)
