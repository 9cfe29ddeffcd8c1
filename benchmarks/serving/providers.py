"""Ingest by one provider on SQLite, and by one and two on PostgreSQL, from the same messages.

Sharing providers have no lasting session, so each is paused while the backlog is published, and
timed from when it resumes.
"""

import shutil
import signal
import statistics
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from pathlib import Path

import psutil

from benchmarks.inputs import traffic
from benchmarks.inputs.traffic import Message
from tests.support.servers.brokers import Mosquitto
from tests.support.servers.postgres import Postgres
from tests.support.servers.served import Served, create_trial

PEOPLE, MESSAGES, SIZE, ROUNDS = 4000, 16_000, 60, 3
LEAST_SHARE, MOST_MB = 0.5, 500


def cpu_s(pids: Sequence[int]) -> float:
    total = 0.0
    for parent in map(psutil.Process, pids):
        for process in (parent, *parent.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                total += sum(process.cpu_times()[:4])
    return total


def drain(messages: Sequence[Message], count: int, postgres: Postgres | None) -> list[float]:
    """Readings a second, and a CPU-second of providers and database, and the largest's memory."""
    readings = len(messages) * SIZE
    with ExitStack() as stack:
        root = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        broker = stack.enter_context(Mosquitto(root / "broker"))
        store = {"url": postgres.new_database()} if postgres else {}
        providers: list[Served] = []
        for number in range(count):
            folder = create_trial(
                root / str(number),
                broker={"url": broker.url, "shared": count > 1},
                clock={"slot_s": 86_400},
                store=store,
            )
            if providers:
                shutil.copytree(root / "0" / "secrets", folder / "secrets")
            providers.append(stack.enter_context(Served(folder)))
        pids = [each.process.pid for each in providers]
        counted = pids + ([postgres.process.pid] if postgres else [])
        time.sleep(0.2)
        try:
            for each in providers:
                each.process.send_signal(signal.SIGSTOP)
            traffic.publish(broker.port, messages)
            began, began_cpu_s = time.perf_counter(), cpu_s(counted)
        finally:
            for each in providers:
                each.process.send_signal(signal.SIGCONT)

        def answered() -> float:
            outcomes = ("accepted", "duplicate", "jump")
            scrapes = "".join(each.scrape() for each in providers).splitlines()
            starts = tuple(f'hubbub_readings_total{{outcome="{name}"}}' for name in outcomes)
            return sum(float(line.split()[1]) for line in scrapes if line.startswith(starts))

        while answered() < readings:
            assert time.perf_counter() < began + 120, "the backlog was not drained"
            time.sleep(0.1)
        took_s, took_cpu_s = time.perf_counter() - began, cpu_s(counted) - began_cpu_s
        assert providers[0].trial.reading_count() == readings
        largest_mb = max(psutil.Process(pid).memory_info().rss for pid in pids) / 2**20
        return [readings / took_s, readings / took_cpu_s, largest_mb]


def main() -> int:
    messages = traffic.backlog(PEOPLE, MESSAGES, SIZE)
    with Postgres(durable=True) as postgres:
        cases = {
            "one on SQLite": (1, None),
            "one on PostgreSQL": (1, postgres),
            "two on PostgreSQL": (2, postgres),
        }
        rounds = [
            {name: drain(messages, *case) for name, case in cases.items()} for _ in range(ROUNDS)
        ]
    medians = {
        name: list(map(statistics.median, zip(*(each[name] for each in rounds), strict=True)))
        for name in cases
    }
    for name, (per_s, per_cpu_s, mb) in medians.items():
        print(f"{name}: {per_s:,.0f} readings a second, {per_cpu_s:,.0f} a CPU-second, {mb:.0f} MB")
    share = medians["one on PostgreSQL"][0] / medians["one on SQLite"][0]
    print(f"PostgreSQL reaches {share:.2f} of SQLite's rate (target: at least {LEAST_SHARE})")
    return 0 if share >= LEAST_SHARE and max(its[2] for its in medians.values()) < MOST_MB else 1


if __name__ == "__main__":
    sys.exit(main())
