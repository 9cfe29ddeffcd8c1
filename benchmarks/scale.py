"""Closes, a review and map replies for 100,000 people beside 10,000, under the field rules in arms.

The crowd is that of `close`, in the same 25 km², and everyone walks for two whole hours. The first
is closed and reviewed, and the close of the second is timed as in `close`: on SQLite, and on
PostgreSQL with two sharing providers. Honest phones send 50 batches a second throughout. After the
close on time they also ask for the map while the review runs, and then one person withdraws. The
smaller close is a median of five, and the larger is timed once. `--keep` holds the prepared trials,
which take ten minutes to make.
"""

import argparse
import os
import re
import shutil
import statistics
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import NamedTuple

import psutil
from prometheus_client import CollectorRegistry

from benchmarks.arms import ARMS
from benchmarks.inputs import traffic
from benchmarks.inputs.large_trial import copied_to
from benchmarks.inputs.prober import Prober
from benchmarks.serving import close
from benchmarks.serving.withdrawal import withdraw
from hubbub.clock import Clock
from provider.review.steps import review
from provider.serve.metrics import Metrics
from provider.serve.transactions import Transactions
from provider.settings.editing import with_values
from provider.settings.presets import values_of
from provider.store.ledger import state
from provider.store.people import users
from provider.store.readings.compaction import compacted_until
from provider.system.ports import free_port
from provider.trial.folder import Trial
from tests.support.in_memory import NOON
from tests.support.servers.brokers import Mosquitto
from tests.support.servers.postgres import Postgres
from tests.support.servers.served import Served, create_trial

SMALL, LARGE = 10_000, 100_000
MOST_TIMES, MOST_MB, MOST_RECEIPT_S = 12, 1500, 2
STORES = ("sqlite", "postgresql")


class Afterwards(NamedTuple):
    review_s: float
    review_mb: float
    receipts_s: list[float]
    replies_s: list[float]


def set_clock(trial: Trial, now: float) -> None:
    with trial.database.write() as connection:
        state.set_clock(connection, Clock(now, time.time(), 1))


def prepare(folder: Path, people: int) -> None:
    own = {"broker": {"url": "mqtt://127.0.0.1"}, "clock": {"start": NOON - 1800}, "arms": ARMS}
    create_trial(folder, **values_of("field"), **own)
    close.fill(folder, walkers := traffic.Walkers(people, NOON - 5400, reading_s=30))
    with Trial.open(folder) as trial:
        trial.skip_clock(NOON + 1800)
        Transactions(trial, Metrics(CollectorRegistry()), time.time()).close_if_due(time.time())
        review(trial)
        set_clock(trial, NOON + 1800)
    close.fill(folder, walkers)


@contextmanager
def serving(prepared: Path, url: str | None) -> Iterator[tuple[list[Served], int]]:
    """A copy of the trial ten minutes before its close, and the broker's port."""
    with ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker, providers = stack.enter_context(Mosquitto(root / "broker")), []
        for number in range(2 if url else 1):
            unused = shutil.ignore_patterns("*.db*") if url else None
            settings = shutil.copytree(prepared, root / str(number), ignore=unused) / "hubbub.toml"
            values = {
                "broker": {"url": broker.url, "shared": bool(url)},
                "http": {"port": free_port(), "metrics_port": free_port()},
                "store": {"url": url or "sqlite:///hubbub.db"},
            }
            settings.write_text(with_values(settings.read_text(), values))
            with Trial.open(settings.parent) as trial:
                set_clock(trial, NOON + 3000)
            providers.append(stack.enter_context(Served(settings.parent)))
        # What was copied must be on the disk, or the first commit would wait for it.
        os.sync()
        # A provider that starts publishes the open slot's quotas again, and loads the map.
        while any(psutil.Process(each.process.pid).cpu_percent(1) > 15 for each in providers):
            pass
        yield providers, broker.port


def peak_mb(pid: int) -> float:
    return int(re.findall(r"VmHWM:\s+(\d+)", Path(f"/proc/{pid}/status").read_text())[0]) / 1024


def afterwards(leader: Served, port: int) -> Afterwards:
    """Until the review has ended, and the map that it published has been asked for."""
    began, review_mb = time.perf_counter(), 0.0
    with Prober(port, NOON - 43_200, 50, 100, asking=True) as prober:
        while True:
            for child in psutil.Process(leader.process.pid).children(recursive=True):
                with suppress(OSError, IndexError):
                    review_mb = max(review_mb, peak_mb(child.pid))
            with leader.trial.database.read() as connection:
                if compacted_until(connection) > NOON:
                    break
            time.sleep(1)
        review_s = time.perf_counter() - began
        time.sleep(5)
    return Afterwards(
        review_s, review_mb, prober.between(0, float("inf")), sorted(prober.replies_s)
    )


def withdrawal(served: Served, port: int) -> tuple[float, float]:
    """How long it takes, and the slowest receipt meanwhile."""
    with served.trial.database.write() as connection:
        leaver = users.named(connection, ["walker7"])["walker7"]
        users.set_salt(connection, leaver.id, salt := served.trial.keys.new_salt())
    with Prober(port, NOON - 21_600, 50, 100) as prober:
        began = time.perf_counter()
        withdraw(served, leaver.name, served.trial.keys.user_password(salt))
        took_s = time.perf_counter() - began
    return took_s, prober.between(began, began + took_s)[-1]


def measure(
    prepared: Path, people: int, url: str | None, name: str, *, reviewed: bool
) -> tuple[close.Timing, bool]:
    """With whether the targets hold, other than the close's time."""
    with serving(prepared, url) as (providers, port):
        timing = close.timed(providers[0], port, close.LEADS_S[name] * people / SMALL, people)
        print(
            f"  {people:,} people, {name}: {timing.close_s:.2f} s, "
            f"{timing.close_s / timing.plain_s:.2f} times plain publishing; "
            f"slowest receipt {timing.slowest_receipt_s:.2f} s",
            flush=True,
        )
        if reviewed:
            after = afterwards(providers[0], port)
            print(f"    the review: {after.review_s:.0f} s, {after.review_mb:.0f} MB")
            for what, its in (("receipts", after.receipts_s), ("map replies", after.replies_s)):
                print(f"    {what}: median {statistics.median(its):.3f} s, slowest {its[-1]:.2f} s")
            took_s, slowest_s = withdrawal(providers[0], port)
            print(f"    a withdrawal: {took_s:.0f} s; slowest receipt {slowest_s:.2f} s")
        memory_mb = max(peak_mb(each.process.pid) for each in providers)
        print(f"    a provider's peak memory: {memory_mb:.0f} MB", flush=True)
        if lost := bool(url) and providers[0].log_file.read_text().count("this provider ") != 1:
            print("    the leader lost its lock")
    return timing, memory_mb < MOST_MB and timing.slowest_receipt_s < MOST_RECEIPT_S and not lost


def on_a_store(store: str, prepared: dict[int, Path], closes: list[str], reviews: bool) -> bool:
    print(store)
    met = True
    with Postgres(durable=True) if store == "postgresql" else nullcontext() as postgres:
        stored = {n: copied_to(postgres, its) for n, its in prepared.items() if postgres}
        for name in closes:
            timings: dict[int, list[close.Timing]] = {SMALL: [], LARGE: []}
            for people in (*[SMALL] * close.ROUNDS, LARGE):
                if url := postgres and postgres.new_database(stored[people]):
                    postgres.settle("postgres")
                reviewed = reviews and name == "on time" and not timings[people]
                timing, held = measure(prepared[people], people, url, name, reviewed=reviewed)
                timings[people].append(timing)
                met &= held
            small = close.Timing(*map(statistics.median, zip(*timings[SMALL], strict=True)))
            ratio, times = small.close_s / small.plain_s, timings[LARGE][0].close_s / small.close_s
            print(
                f"  {name}: {SMALL:,} take {small.close_s:.2f} s, {ratio:.2f} times plain "
                f"publishing (target: at most {close.MOST[name]}), and {LARGE:,} take {times:.1f} "
                f"times as long (target: at most {MOST_TIMES})"
            )
            met &= times <= MOST_TIMES and ratio <= close.MOST[name]
    return met


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--keep", type=Path, help="a folder for the prepared trials")
    parser.add_argument("--store", choices=STORES, action="append")
    parser.add_argument("--close", choices=list(close.LEADS_S), action="append")
    parser.add_argument("--no-review", action="store_true", help="time only the closes")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        prepared = {n: (options.keep or Path(name)) / str(n) for n in (SMALL, LARGE)}
        for people, folder in prepared.items():
            if not folder.exists():
                prepare(unfinished := Path(name, "unfinished"), people)
                shutil.move(unfinished, folder)
        closes = options.close or list(close.LEADS_S)
        met = [
            on_a_store(store, prepared, closes, not options.no_review)
            for store in options.store or STORES
        ]
    print(f"targets: under {MOST_MB} MB, and every receipt during a close under {MOST_RECEIPT_S} s")
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
