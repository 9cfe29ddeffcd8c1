"""Clocks, scales and scratch trials. The last release's code imports this too, through `jobs`."""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from provider.brokers.connection import Incoming
from provider.trial.folder import Trial

HUBBUB = (sys.executable, "-m", "testbed")
_MB_PER_KIB = 1024 / 1e6


def cpu_s(work: Callable[..., object], *arguments: Any) -> float:
    began = time.process_time()
    work(*arguments)
    return time.process_time() - began


def peak_mb(pid: int | str = "self") -> float:
    """Unlike `ru_maxrss`, this does not start from the parent's peak."""
    status = Path(f"/proc/{pid}/status").read_text()
    return int(status.partition("VmHWM:")[2].split()[0]) * _MB_PER_KIB


def apart(work: Callable[..., Any], *arguments: Any) -> Any:
    """The result of the work, done in a new process that holds nothing else."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as fresh:
        return fresh.submit(work, *arguments).result()


class TimedCommand(NamedTuple):
    said: Any
    wall_s: float
    cpu_s: float
    megabytes: float

    def __str__(self) -> str:
        return f"{self.wall_s:.0f} s, {self.cpu_s:.0f} s of CPU, {self.megabytes:.0f} MB at most"


def timed_command(*words: str | Path) -> TimedCommand:
    """Runs `hubbub WORDS --json`, as a user would."""
    began = time.monotonic()
    with subprocess.Popen([*HUBBUB, *words, "--json"], stdout=subprocess.PIPE) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        raise RuntimeError(f"hubbub {words[0]} failed")
    took_s = time.monotonic() - began, usage.ru_utime + usage.ru_stime
    return TimedCommand(json.loads(output), *took_s, usage.ru_maxrss * _MB_PER_KIB)


@contextmanager
def new_trial(values: dict[str, Any] | None = None) -> Iterator[Trial]:
    with tempfile.TemporaryDirectory() as name:
        Trial.create(Path(name), values or {})
        with Trial.open(Path(name)) as trial:
            trial.fix_resolution()
            yield trial


def handle(
    transactions: Any, messages: Sequence[tuple[str, bytes]], now: float, at_once: int = 500
) -> None:
    """Gives a provider the messages in groups, as its loop does, with no broker."""
    for at in range(0, len(messages), at_once):
        transactions.handle([Incoming(*message) for message in messages[at : at + at_once]], now)
