"""Hubbub beside a plain consumer and `mosquitto_sub`, each draining the same Mosquitto backlog.

Run `python -m benchmarks.ingest`. It exits 1 if a target is missed.
"""

import select
import sqlite3
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import msgspec
from prometheus_client import CollectorRegistry

from benchmarks import traffic
from benchmarks.traffic import Message
from hubbub.protocol import topics
from hubbub.protocol.messages import Batch
from provider.serve.loop import ProviderLoop
from provider.serve.metrics import Metrics
from provider.trial.folder import Trial
from tests.support.brokers import Mosquitto

PEOPLE, ROUNDS = 200, 3
# Readings in a message, messages, and the least share of the plain consumer's rate.
CASES = ((60, 12_000, 1.0), (1, 60_000, 0.5))

Consumer = Callable[[Path, Mosquitto, Sequence[Message], int], float]


def plain(folder: Path, broker: Mosquitto, messages: Sequence[Message], readings: int) -> float:
    """What a researcher would write: a row a reading, as durable, with no checks or receipts."""
    traffic.open_session(broker.port, "plain")
    traffic.publish(broker.port, messages)
    store = sqlite3.connect(folder / "plain.db")
    store.executescript(
        "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL;"
        "CREATE TABLE readings (user, time, lat, lon, accuracy_m, laeq_db, duration_s)"
    )
    decode, inbox, stored = msgspec.json.Decoder(Batch).decode, [], 0
    began = time.perf_counter()
    consumer = traffic.client(broker.port, "plain", clean_session=False, manual_ack=True)
    consumer.on_message = lambda _, __, message: inbox.append(message)
    while stored < readings:
        consumer.loop(1)
        while len(inbox) < 500 and select.select([consumer.socket()], [], [], 0)[0]:
            consumer.loop_read()
        rows = [
            (user, r.time, r.lat, r.lon, r.accuracy_m, r.laeq_db, r.duration_s)
            for message in inbox
            for user in [message.topic.split("/")[3]]
            for r in decode(message.payload).readings
        ]
        with store:
            store.executemany("INSERT INTO readings VALUES (?,?,?,?,?,?,?)", rows)
        for message in inbox:
            consumer.ack(message.mid, 1)
        inbox.clear()
        stored += len(rows)
    took_s = time.perf_counter() - began
    consumer.disconnect()
    store.close()
    return took_s


def hubbub(folder: Path, broker: Mosquitto, messages: Sequence[Message], readings: int) -> float:
    Trial.create(folder, {"broker": {"url": broker.url}})
    registry, stop = CollectorRegistry(), threading.Event()

    def watch() -> None:
        accepted = {"outcome": "accepted"}
        while (registry.get_sample_value("hubbub_readings_total", accepted) or 0) < readings:
            time.sleep(0.03)
        stop.set()

    with Trial.open(folder) as trial, trial.serving() as leadership:
        traffic.open_session(broker.port, trial.keys.provider_client_id)
        traffic.publish(broker.port, messages)
        loop = ProviderLoop(trial, leadership, Metrics(registry))
        began = time.perf_counter()
        with loop:
            threading.Thread(target=watch, daemon=True).start()
            loop.run(stop)
            took_s = time.perf_counter() - began
        assert trial.reading_count() == readings
    return took_s


def ceiling(folder: Path, broker: Mosquitto, messages: Sequence[Message], readings: int) -> float:
    traffic.open_session(broker.port, "ceiling")
    traffic.publish(broker.port, messages)
    argv = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(broker.port), "-c", "-i", "ceiling"]
    argv += ["-q", "1", "-t", topics.EVERY_UP, "-C", str(len(messages))]
    began = time.perf_counter()
    subprocess.run(argv, stdout=subprocess.DEVNULL, check=True)
    return time.perf_counter() - began


def rate(consumer: Consumer, messages: Sequence[Message], readings: int) -> float:
    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name) / "broker") as broker:
        return readings / consumer(Path(name), broker, messages, readings)


def main() -> int:
    met = True
    for size, count, least in CASES:
        messages = traffic.backlog(PEOPLE, count, size)
        rates: dict[Consumer, list[float]] = {ceiling: [], plain: [], hubbub: []}
        for _ in range(ROUNDS):
            for consumer, its in rates.items():
                its.append(rate(consumer, messages, count * size))
        print(f"{count:,} messages of {size} from {PEOPLE} walkers; readings a second")
        for consumer, its in rates.items():
            spread = f"{min(its):,.0f} to {max(its):,.0f}"
            print(f"  {consumer.__name__:8} {statistics.median(its):12,.0f}  ({spread})")
        ratio = statistics.median(rates[hubbub]) / statistics.median(rates[plain])
        print(f"  Hubbub is {ratio:.2f} times as fast as plain (target: at least {least})")
        met &= ratio >= least
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
