"""Hubbub beside a plain consumer, each draining the same Mosquitto backlog.

Hubbub runs with the default settings, and again with the field rules and four arms. Like the plain
consumer, it is timed from before it connects until it has acknowledged the last message. They take
turns, and a ratio is the median of each round's own, so that a change in the machine's speed spoils
only one round.
"""

import select
import sqlite3
import statistics
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from functools import partial
from operator import truediv
from pathlib import Path
from typing import Any

import msgspec
from prometheus_client import CollectorRegistry

from benchmarks.inputs import traffic
from benchmarks.inputs.large_trial import FIELD_ARMS
from benchmarks.inputs.traffic import Message
from hubbub.protocol.messages import Batch
from provider.ingest.readings import Intake
from provider.rules.readings.validation import Verdict
from provider.serve.loop import ProviderLoop
from provider.serve.metrics import Metrics
from provider.trial.folder import Trial
from tests.support.servers.brokers import Mosquitto

PEOPLE, ROUNDS = 200, 15
# Readings in a message, messages, and the least multiple of the plain consumer's rate.
CASES = ((60, 12_000, 2.0), (1, 60_000, 1.5))
SETTINGS = {"default settings": {}, "field rules and arms": FIELD_ARMS}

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


class Countdown(Metrics):
    """Stops the loop after the turn in which the last reading is accepted."""

    def __init__(self, readings: int) -> None:
        super().__init__(CollectorRegistry())
        self._left = readings
        self.done = threading.Event()

    def count_intake(self, intake: Intake) -> None:
        super().count_intake(intake)
        self._left -= intake.counts[Verdict.ACCEPTED]
        if self._left <= 0:
            self.done.set()


def hubbub(
    values: dict[str, Any],
    folder: Path,
    broker: Mosquitto,
    messages: Sequence[Message],
    readings: int,
) -> float:
    Trial.create(folder, {**values, "broker": {"url": broker.url}})
    with Trial.open(folder) as trial, trial.serving() as leadership:
        traffic.open_session(broker.port, trial.keys.provider_client_id)
        traffic.publish(broker.port, messages)
        loop = ProviderLoop(trial, leadership, countdown := Countdown(readings))
        began = time.perf_counter()
        with loop:
            loop.run(countdown.done)
            took_s = time.perf_counter() - began
        assert trial.reading_count() == readings
    return took_s


def rate(consumer: Consumer, messages: Sequence[Message], readings: int) -> float:
    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name) / "broker") as broker:
        return readings / consumer(Path(name), broker, messages, readings)


def main() -> int:
    consumers: dict[str, Consumer] = {"plain": plain}
    consumers |= {name: partial(hubbub, values) for name, values in SETTINGS.items()}
    met = True
    for size, count, least in CASES:
        messages = traffic.backlog(PEOPLE, count, size)
        rates: dict[str, list[float]] = {name: [] for name in consumers}
        for _ in range(ROUNDS):
            for name, consumer in consumers.items():
                rates[name].append(rate(consumer, messages, count * size))
        print(f"{count:,} messages of {size} from {PEOPLE} walkers; readings a second")
        for name, its in rates.items():
            spread = f"{min(its):,.0f} to {max(its):,.0f}"
            print(f"  {name:20} {statistics.median(its):12,.0f}  ({spread})")
        for name in SETTINGS:
            ratio = statistics.median(map(truediv, rates[name], rates["plain"]))
            print(f"  with {name}: {ratio:.2f} times as fast as plain (target: at least {least})")
            met &= ratio >= least
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
