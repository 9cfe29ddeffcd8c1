"""A simulated week: the provider's memory, the store's size, and costs as users and history grow.

Everyone has a standing demand, and in one slot of eight walks for five minutes, with a reading
every five seconds. Messages go to the provider without its sockets. The map is published and blocks
are compacted, in another process as they are in the field, at a tenth of the week and after each
second day.
"""

import statistics
import sys
import time
from pathlib import Path
from typing import NamedTuple

import psutil
from prometheus_client import CollectorRegistry

from benchmarks.inputs import traffic
from benchmarks.measuring import apart, cpu_s, handle, new_trial
from hubbub.protocol import topics
from provider.brokers.connection import Incoming, Outgoing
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


def upkeep(folder: Path, now: float) -> None:
    with Trial.open(folder) as trial:
        with trial.database.write() as connection:
            state.note_reviewed(connection, state.read(connection).open_slot)
        publish(trial.database, trial.settings, now)
        compact(trial.database, trial.settings, now)


def reply_s(transactions: Transactions, ask: tuple[str, bytes], now: float) -> float:
    """A request is put off while a large layer loads, and then there is no reply to time."""
    replies: list[Outgoing] = []
    while True:
        took_s = cpu_s(lambda: replies.extend(transactions.handle([Incoming(*ask)], now)))
        if replies:
            assert b'"cells":[{' in replies[0].payload
            return took_s
        transactions.drop_put_off()
        time.sleep(0.1)


def week(users: int) -> list[Point]:
    shifts = [traffic.Walkers(users // SHIFTS, 0, reading_s=5, seed=n) for n in range(SHIFTS)]
    for number, shift in enumerate(shifts):
        shift.names = [f"{name}-{number}" for name in shift.names]
    points, ingest_us, close_ms = [], [], []
    # Every request is granted, so that every reply carries the map.
    with new_trial({"broker": {"url": "mqtt://127.0.0.1"}, "quota": {"welcome_s": 1e6}}) as trial:
        transactions = Transactions(trial, Metrics(CollectorRegistry()), NOON)
        demand = b'{"demand_s":600,"standing":true}'
        demands = [(topics.up(name, "demand"), demand) for its in shifts for name in its.names]
        handle(transactions, demands, NOON, GROUP)
        for hour in range(1, HOURS[-1] + 1):
            shift, now = shifts[hour % SHIFTS], NOON + hour * 3600
            shift.now = now - 1800
            took_s = cpu_s(handle, transactions, list(shift.batches(60)), now - 1, GROUP)
            ingest_us.append(1e6 * took_s / (60 * len(shift.names)))
            close_ms.append(1e3 * cpu_s(transactions.close_if_due, now))
            if hour not in HOURS:
                continue
            apart(upkeep, trial.folder, now)
            asks = [(topics.up(n, "service"), (REQUEST % hour).encode()) for n in shift.names]
            replies_s = [reply_s(transactions, ask, now) for ask in asks[:GROUP]]
            point = Point(
                hour=hour,
                reading_us=statistics.median(ingest_us[-8:]),
                reply_ms=1e3 * statistics.median(replies_s),
                close_ms=statistics.median(close_ms[-8:]),
                provider_mb=psutil.Process().memory_info().rss / 2**20,
                readings=(readings := trial.reading_count()),
                bytes_each=(trial.folder / "hubbub.db").stat().st_size / readings,
            )
            points.append(point)
    return points


def main() -> int:
    runs = {}
    for users in (FEW, MANY):
        runs[users] = apart(week, users)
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
