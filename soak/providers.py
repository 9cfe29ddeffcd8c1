"""A provider under the soak's control, started again when it ends as a service manager would."""

# The servers come from tests/support, which has no annotations.
# mypy: disable-error-code="no-untyped-call"

import json
import multiprocessing
import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import psutil

from provider.system.network import free_port
from soak import wrapper
from soak.wrapper import Launch, Levers
from tests.support.servers.served import get

_FORKS = multiprocessing.get_context("forkserver")
_FORKS.set_forkserver_preload([wrapper.__name__])


class SoakError(Exception):
    """The trial did not behave, or did not recover in time."""


def failure_of(log_file: Path, *arguments: object) -> str:
    """Run a `hubbub` command. If it fails, the end of what it said."""
    log_file.write_text("")
    command = _FORKS.Process(target=wrapper.command, args=(log_file, *map(str, arguments)))
    command.start()
    command.join()
    return f"status {command.exitcode}, {log_file.read_text()[-600:]}" if command.exitcode else ""


class Provider:
    def __init__(self, launch: Launch) -> None:
        self._port, self._metrics_port = free_port(), free_port()
        ports = {"HUBBUB_HTTP_PORT": self._port, "HUBBUB_HTTP_METRICS_PORT": self._metrics_port}
        self._launch = replace(launch, environment={k: str(v) for k, v in ports.items()})
        self.host, self.url = launch.host, f"http://127.0.0.1:{self._port}"
        self.levers: Levers = _FORKS.RawValue(Levers)
        self._process: multiprocessing.process.BaseProcess | None = None

    @property
    def process(self) -> psutil.Process:
        assert self._process is not None
        return psutil.Process(self._process.pid)

    def keep_running(self) -> None:
        """It may refuse to start while its broker or store is away, but once started never end."""
        if self._process and self._process.is_alive():
            return
        if self._process and self.levers.started:
            raise SoakError(f"a provider ended by itself; see {self._launch.log_file}")
        self.levers.started = False
        self._process = _FORKS.Process(target=wrapper.serve, args=(self._launch, self.levers))
        self._process.start()

    def kill(self, how: signal.Signals = signal.SIGKILL) -> None:
        if self._process:
            self.signal(how)
            self._process.join(30)
            if self._process.is_alive():
                self.signal(wrapper.SHOW_THREADS)
                self._process.join(1)
                self.kill()
                raise SoakError(f"a provider outlasted {how.name} by 30 s; its log shows where")
            self._process = None

    def signal(self, number: signal.Signals) -> None:
        if self._process and self._process.pid and self._process.is_alive():
            with suppress(ProcessLookupError):
                os.kill(self._process.pid, number)

    def readiness(self) -> int:
        """The status of /readyz, or 0 if nothing listens."""
        return self._get(self._port, "readyz")[0]

    def shows(self, sample: str) -> bool:
        return sample in self._get(self._metrics_port, "metrics")[1].splitlines()

    def finds_clock_wrong(self) -> bool:
        return "disagree" in self._get(self._port, "readyz")[1]

    @contextmanager
    def overheard(self) -> Iterator[list[tuple[str, str, Any]]]:
        """Afterwards the list has the user, kind and body of all that it tried to send them."""
        said: list[tuple[str, str, Any]] = []
        self._launch.said_file.write_text("")
        self.levers.overheard = True
        yield said
        self.levers.overheard = False
        said += map(json.loads, self._launch.said_file.read_text().split("\n")[:-1])

    def _get(self, port: int, path: str) -> tuple[int, str]:
        with self.host.inside():
            status, text = get(f"http://127.0.0.1:{port}/{path}")
        return status, text
