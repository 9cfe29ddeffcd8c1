"""`hubbub serve`, patched from outside so that the soak can stop it at a moment and step its clock.

The product has no fault hooks. This module is loaded once, and each provider is forked from it.
"""

import ctypes
import faulthandler
import json
import multiprocessing
import os
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import psycopg
import sqlalchemy.dialects.postgresql  # noqa: F401 (loaded before the fork, like those below)

from hubbub.protocol import topics
from hubbub.protocol.messages import encode
from provider.brokers.connection import BrokerConnection, Outgoing
from provider.close import audit  # noqa: F401
from provider.people import erasure
from provider.records import clock_repair  # noqa: F401
from provider.serve import daemon, transactions  # noqa: F401
from provider.serve.loop import ProviderLoop
from provider.store.engine import scrubbing
from provider.store.engine.database import Database
from provider.store.ledger import stored_leases, stored_slots
from provider.store.people import forgetting
from provider.store.study import draws
from provider.trial.folder import Trial
from soak.reviews import fork_reviews
from testbed import cli
from tests.support.servers.brokers import Host

COMMITS = tuple(
    f"{side} the commit of {what}"
    for what in ("readings", "a lease", "a draw", "a close")
    for side in ("before", "after")
)
MOMENTS = (*COMMITS, "between receipts and acks", "halfway through the quotas")
IN_A_COPY = "in the middle of a COPY"
_ERASING = {
    "before the broker is told": (erasure, "_erase_users"),
    "before the rows go": (forgetting, "drop_slot_of"),
    "before the map is made again": (erasure, "_publish_map"),
    "before the name goes": (forgetting, "drop_name"),
    "after the name has gone": (erasure, "_what_remains"),
    "before the files are rewritten": (scrubbing, "scrub"),
}
IN_AN_ERASURE = tuple(_ERASING)
TRAPS = (*MOMENTS, IN_A_COPY, *IN_AN_ERASURE)
SHOW_THREADS = signal.SIGUSR2


class Levers(ctypes.Structure):
    """Memory that the soak shares with a provider. `trap` is 1 + an index into TRAPS, or 0."""

    _fields_ = (
        ("trap", ctypes.c_int),
        ("caught", ctypes.c_bool),
        ("started", ctypes.c_bool),
        ("overheard", ctypes.c_bool),
        ("clock_step_s", ctypes.c_double),
    )


@dataclass(frozen=True)
class Launch:
    """With `detour_port`, the provider reaches its embedded broker through that proxy."""

    folder: Path
    log_file: Path
    environment: dict[str, str]
    detour_port: int | None
    early_receipts: bool
    host: Host

    @property
    def said_file(self) -> Path:
        """What it publishes to users while it is overheard, a JSON array a line."""
        return self.log_file.with_suffix(".said")


def serve(launch: Launch, levers: Levers) -> None:
    with launch.host.inside():
        _serve(launch, levers)


def command(log_file: Path, *arguments: str) -> None:
    """Any other `hubbub` command, as it is."""
    _log_to(log_file)
    sys.argv = ["hubbub", *arguments]
    cli.main()


def _log_to(file: Path) -> None:
    with file.open("ab") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)


def _serve(launch: Launch, levers: Levers) -> None:
    _log_to(launch.log_file)
    os.environ.update(launch.environment)
    fork_reviews(launch.folder)
    faulthandler.register(SHOW_THREADS)
    threading.Thread(target=_end_with_the_soak, daemon=True).start()
    real_time = time.time
    time.time = lambda: real_time() + float(levers.clock_step_s)
    _Traps(levers).lay()
    _around(BrokerConnection, "publish", partial(_overhear, levers, launch.said_file))
    if launch.detour_port:
        direct = vars(Trial)["broker_addresses"].fget
        detour = property(lambda trial: [replace(direct(trial)[0], port=launch.detour_port)])
        Trial.broker_addresses = detour  # type: ignore[assignment,method-assign]
    if launch.early_receipts:
        _send_receipts_early()
    sys.argv = ["hubbub", "serve", "--dir", str(launch.folder)]
    cli.main()


def _end_with_the_soak() -> None:
    if soak := multiprocessing.parent_process():
        soak.join()
        os.kill(os.getpid(), signal.SIGKILL)


def _around(owner: Any, name: str, patch: Callable[..., Any]) -> None:
    """Replace a function by `patch`, which gets the original as its first argument."""
    original = getattr(owner, name)
    setattr(owner, name, lambda *args, **named: patch(original, *args, **named))


def _overhear(levers: Levers, file: Path, publish: Any, link: Any, publications: Any) -> None:
    publications = list(publications)
    if levers.overheard and publications:
        with file.open("a") as said:
            for topic, payload, _ in publications:
                if payload and topic != topics.STATUS:
                    *_, user, _, kind = topic.split("/")
                    print(json.dumps([user, kind, json.loads(payload)]), file=said, flush=True)
    publish(link, publications)


class _Traps(threading.local):
    def __init__(self, levers: Levers) -> None:
        self._levers = levers
        self._written: set[str] = set()

    def lay(self) -> None:
        _around(ProviderLoop, "run", self._run)
        _around(Database, "write", self._write)
        _around(transactions, "take_batches", self._take_batches)
        _around(stored_leases, "add_lease", self._noting("a lease"))
        _around(stored_leases, "shorten_lease", self._noting("a lease"))
        _around(stored_slots, "begin_slot", self._noting("a close"))
        _around(draws, "add", self._noting("a draw"))
        _around(BrokerConnection, "publish", self._publish)
        _around(psycopg.Copy, "write_row", self._write_row)
        for moment, (owner, step) in _ERASING.items():
            _around(owner, step, partial(self._before, moment))

    def _before(self, moment: str, step: Any, *args: Any) -> Any:
        self._reach(moment)
        return step(*args)

    def _is_set(self, moment: str) -> bool:
        return bool(self._levers.trap == TRAPS.index(moment) + 1)

    def _reach(self, moment: str) -> None:
        if self._is_set(moment):
            self._levers.caught = True
        while self._is_set(moment):
            time.sleep(0.01)

    def _run(self, run: Any, *args: Any) -> None:
        self._levers.started = True
        run(*args)

    @contextmanager
    def _write(self, write: Any, *args: Any, **named: Any) -> Iterator[Any]:
        written = self._written = set()
        with write(*args, **named) as connection:
            yield connection
            for what in written:
                self._reach(f"before the commit of {what}")
        for what in written:
            self._reach(f"after the commit of {what}")

    def _write_row(self, write_row: Any, *args: Any) -> None:
        write_row(*args)
        self._reach(IN_A_COPY)

    def _noting(self, what: str) -> Callable[..., Any]:
        def patch(original: Any, *args: Any, **named: Any) -> Any:
            self._written.add(what)
            return original(*args, **named)

        return patch

    def _take_batches(self, take: Any, *args: Any, **named: Any) -> Any:
        intake = take(*args, **named)
        if any(receipt.accepted for receipt in intake.receipts):
            self._written.add("readings")
        return intake

    def _publish(self, publish: Any, link: BrokerConnection, publications: Any) -> None:
        rest = list(publications)
        for moment, kind, count in (
            ("between receipts and acks", "/receipt", len(rest)),
            ("halfway through the quotas", "/quota", len(rest) // 2),
        ):
            if self._is_set(moment) and any(each[0].endswith(kind) for each in rest):
                publish(link, rest[:count])
                link._send()
                rest = rest[count:]
                self._reach(moment)
        publish(link, rest)


def _send_receipts_early() -> None:
    """Break the provider, to show that the checker can fail: answer inside the transaction."""
    link: BrokerConnection

    def note_link(receive: Any, current: BrokerConnection, *args: Any, **named: Any) -> None:
        nonlocal link
        link = current
        receive(current, *args, **named)

    def answer(take: Any, connection: Any, arrivals: Any, *args: Any, **named: Any) -> Any:
        intake = take(connection, arrivals, *args, **named)
        link.settle(
            Outgoing(topics.down(arrival.user.name, "receipt"), encode(receipt))
            for arrival, receipt in zip(arrivals, intake.receipts, strict=True)
        )
        # The provider goes on to send these too, so they get an id that no phone knows.
        for receipt in intake.receipts:
            receipt.id = ""
        return intake

    _around(BrokerConnection, "receive", note_link)
    _around(transactions, "take_batches", answer)
