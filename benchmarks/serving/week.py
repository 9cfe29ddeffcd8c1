"""A simulated week: the provider's memory, the store's size, and costs as users and history grow.

Everyone has a standing demand, and in one slot of eight walks for five minutes, with a reading
every five seconds. Messages go to the provider without its sockets. The map is published and blocks
are compacted, in another process as they are in the field, at a tenth of the week and after each
second day.
"""

import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import psutil
from prometheus_client import CollectorRegistry

from benchmarks.inputs import traffic
from hubbub.protocol import topics
from provider.brokers.messages import Incoming
from provider.noisemap.layers import publish
from provider.serve.metrics import Metrics
from provider.serve.transactions import Transactions
from provider.store.ledger import state
from provider.store.readings.compaction import compact
from provider.trial.folder import Trial
from tests.support.in_memory import NOON

FEW, MANY, SHIFTS, GROUP = 1000, 10_000, 8, 125
HOURS = (17, 48, 96, 144, 168)
MOST_MB, MOST_BYTES, MOST_GROWTH = 500, 40, 1.5
REQUEST = '{"id":"r%d","bbox":[4.82,45.745,4.84,45.76]}'


class Point(NamedTuple):
    hour: int
    reading_us: float
    reply_ms: float
    close_ms: float
    provider_mb: float
    readings: int
    bytes_each: float
    upkeep_s: float
    upkeep_mb: float


def elsewhere() -> ProcessPoolExecutor:
    return ProcessPoolExecutor(1, mp_context=multiprocessing.get_context("spawn"))


def upkeep(folder: Path, now: float) -> tuple[float, float]:
    began = time.process_time()
    with Trial.open(folder) as trial:
        with trial.database.write() as connection:
            state.note_reviewed(connection, state.read(connection).open_slot)
        publish(trial.database, trial.settings, now)
        compact(trial.database, trial.settings, now)
    took_s = time.process_time() - began
    return took_s, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024


def cpu_s(transactions: Transactions, messages: list[tuple[str, bytes]], now: float) -> float:
    began = time.process_time()
    for at in range(0, len(messages), GROUP):
        transactions.handle([Incoming(*message) for message in messages[at : at + GROUP]], now)
    return time.process_time() - began


def week(users: int) -> list[Point]:
    shifts = [traffic.Walkers(users // SHIFTS, 0, reading_s=5, seed=n) for n in range(SHIFTS)]
    for number, shift in enumerate(shifts):
        shift.names = [f"{name}-{number}" for name in shift.names]
    points, ingest_us, close_ms = [], [], []
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        # Every request is granted, so that every reply carries the map.
        Trial.create(folder, {"broker": {"url": "mqtt://127.0.0.1"}, "quota": {"welcome_s": 1e6}})
        with Trial.open(folder) as trial:
            trial.fix_resolution()
            transactions = Transactions(trial, Metrics(CollectorRegistry()), NOON)
            demand = b'{"demand_s":600,"standing":true}'
            cpu_s(
                transactions,
                [(topics.up(n, "demand"), demand) for s in shifts for n in s.names],
                NOON,
            )
            for hour in range(1, HOURS[-1] + 1):
                shift, now = shifts[hour % SHIFTS], NOON + hour * 3600
                shift.now = now - 1800
                took_s = cpu_s(transactions, list(shift.batches(60)), now - 1)
                ingest_us.append(1e6 * took_s / (60 * len(shift.names)))
                began = time.process_time()
                transactions.close_if_due(now)
                close_ms.append(1e3 * (time.process_time() - began))
                if hour not in HOURS:
                    continue
                with elsewhere() as pool:
                    costs = pool.submit(upkeep, folder, now).result()
                asks = [(topics.up(n, "service"), (REQUEST % hour).encode()) for n in shift.names]
                reply_ms = statistics.median(
                    1e3 * cpu_s(transactions, [ask], now) for ask in asks[:GROUP]
                )
                readings = trial.reading_count()
                points.append(
                    Point(
                        *(hour, statistics.median(ingest_us[-8:]), reply_ms),
                        *(
                            statistics.median(close_ms[-8:]),
                            psutil.Process().memory_info().rss / 2**20,
                        ),
                        *(readings, (folder / "hubbub.db").stat().st_size / readings, *costs),
                    )
                )
    return points


def main() -> int:
    runs = {}
    for users in (FEW, MANY):
        with elsewhere() as pool:
            runs[users] = pool.submit(week, users).result()
        print(f"{users:,} users\n" + "".join(f"{name:>13}" for name in Point._fields))
        for point in runs[users]:
            print("".join(f"{value:13,.{2 * (value < 100)}f}" for value in point))
    few, many = runs[FEW], runs[MANY]
    growth = {
        f"{cost} at ten times the {what}": getattr(more, cost) / getattr(less, cost)
        for what, less, more in (("users", few[-1], many[-1]), ("history", many[0], many[-1]))
        for cost in ("reading_us", "reply_ms")
    }
    for what, ratio in growth.items():
        print(f"{what}: {ratio:.2f} times (target: at most {MOST_GROWTH})")
    peak_mb, bytes_each = max(point.provider_mb for point in many), many[-1].bytes_each
    print(f"memory: {peak_mb:.0f} MB (target: under {MOST_MB})")
    print(f"the whole store: {bytes_each:.1f} bytes a reading (target: under {MOST_BYTES})")
    met = max(growth.values()) <= MOST_GROWTH and peak_mb < MOST_MB and bytes_each < MOST_BYTES
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
