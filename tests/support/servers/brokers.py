"""The system's Mosquitto run from the files in broker_config/."""

import getpass
import os
import shutil
import signal
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path

import pytest

from provider.brokers.mosquitto import write_password_file
from provider.system.child_process import tethered
from provider.system.network import free_port
from tests.support.waiting import wait_until


@dataclass(frozen=True)
class Host:
    """Where a server runs: on this machine's loopback, unless the soak has made a host for it."""

    address: str = "127.0.0.1"

    def inside(self) -> AbstractContextManager[None]:
        """Sockets and children that this thread makes meanwhile are the host's."""
        return nullcontext()


LOOPBACK = Host()


def system_program(name, package):
    """The path of a program, or a skip that names the Debian package which has it."""
    folders = [os.environ.get("PATH", ""), "/usr/sbin", "/usr/local/sbin", "/opt/homebrew/sbin"]
    path = shutil.which(name, path=os.pathsep.join(folders))
    if path is None:
        pytest.skip(f"{name} is not installed (Debian package {package})")
    return path


class Mosquitto:
    """Mosquitto on loopback. Without accounts, anyone may connect and use any topic.

    With `follows`, it reloads by itself when the password file changes.
    """

    def __init__(self, folder, accounts=None, *, host=LOOPBACK, follows=False):
        self._host, self._follows = host, follows
        self._program = system_program("mosquitto", "mosquitto")
        self._folder = Path(folder)
        self._accounts = accounts
        self._running = ExitStack()
        self.port = free_port()
        self.url = f"mqtt://{host.address}:{self.port}"
        self.password_file = self._folder / "passwords"
        self.log_file = self._folder / "mosquitto.log"

    def __enter__(self):
        shipped = files("broker_config") / "mosquitto"
        (self._folder / "conf.d").mkdir(parents=True, exist_ok=True)
        (self._folder / "acl").write_bytes((shipped / "acl").read_bytes())
        (self._folder / "conf.d/hubbub.conf").write_bytes((shipped / "mosquitto.conf").read_bytes())
        site = [
            "include_dir conf.d",
            # Started as root, it would become a user who cannot read the test's folder.
            f"user {getpass.getuser() if os.geteuid() else 'root'}",
            f"listener {self.port} {self._host.address}",
            "persistence_location ./",
        ]
        if self._accounts is None:
            site.append("allow_anonymous true")
        else:
            write_password_file(self.password_file, self._accounts)
            site += ["password_file passwords", "acl_file acl"]
        (self._folder / "site.conf").write_text("\n".join(site) + "\n")
        self.start()
        return self

    def __exit__(self, *exception):
        self.stop()

    def start(self):
        """Start on the same port and store as before, and return once it listens."""
        self.stop()
        with ExitStack() as running, self.log_file.open("ab") as log, self._host.inside():
            starts = self._logged(" running\n")
            argv = [self._program, "-c", "site.conf"]
            if self._follows:
                script = files("broker_config") / "mosquitto/follow-passwords.sh"
                argv = ["sh", str(script), self.password_file, *argv]
            self._process = running.enter_context(
                tethered(argv, cwd=self._folder, stdout=log, stderr=log)
            )
            wait_until(
                lambda: self._process.poll() is not None or self._logged(" running\n") > starts
            )
            assert self._process.poll() is None, self.log_file.read_text()
            self._running = running.pop_all()

    def stop(self):
        """Stop in order, which saves the store."""
        self._running.close()

    def kill(self):
        self._process.kill()
        self.stop()

    def reload(self):
        """Read the password file again. It has one thread, so later packets meet the new logins."""
        reloads = self._logged("Reloading config")
        self._process.send_signal(signal.SIGHUP)
        wait_until(lambda: self._logged("Reloading config") > reloads)

    def set_accounts(self, accounts):
        write_password_file(self.password_file, accounts)
        self.reload()

    def _logged(self, text):
        return self.log_file.read_bytes().count(text.encode())
