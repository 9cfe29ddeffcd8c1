"""A close for 10,000 active users, beside only publishing as many retained messages.

Every user has walked for the whole hour and has a demand. Both are timed until a subscriber has the
last message. A close on time is timed from the slot's end. An overdue one, as after downtime, has
read nothing ahead.
"""

import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

from prometheus_client import CollectorRegistry

from benchmarks.inputs import traffic
from benchmarks.inputs.prober import Prober
from hubbub.protocol import topics
from provider.brokers.messages import Incoming
from provider.serve.metrics import Metrics
from provider.serve.transactions import Transactions
from provider.trial.folder import Trial
from tests.support.in_memory import NOON
from tests.support.servers.brokers import Mosquitto
from tests.support.servers.served import Served, create_trial

USERS, ROUNDS = 10_000, 5
QUOTA_BYTES = 300
LEADS_S = {"on time": 6, "overdue": 0}
MOST = {"on time": 2, "overdue": 3}


class Timing(NamedTuple):
    plain_s: float
    close_s: float
    usual_receipt_s: float
    slowest_receipt_s: float


def fill(folder: Path, walkers: traffic.Walkers) -> None:
    """Their next hour."""
    demand = b'{"demand_s":900,"standing":true}'
    messages = [*walkers.batches(120), *((topics.up(n, "demand"), demand) for n in walkers.names)]
    with Trial.open(folder) as trial:
        trial.fix_resolution()
        before = trial.reading_count()
        transactions = Transactions(trial, Metrics(CollectorRegistry()), time.time())
        for at in range(0, len(messages), 500):
            group = [Incoming(*message) for message in messages[at : at + 500]]
            transactions.handle(group, time.time())
        assert trial.reading_count() == before + len(walkers.names) * 120


def until_heard(
    port: int, kind: str, count: int, begin: Callable[[], object]
) -> tuple[float, float]:
    argv = ["mosquitto_sub", "-h", "127.0.0.1", "-p", str(port), "-C", str(count), "-R"]
    argv += ["-W", "600"]
    with subprocess.Popen(
        [*argv, "-t", f"hubbub/v1/users/+/down/{kind}"], stdout=subprocess.DEVNULL
    ) as listener:
        time.sleep(0.5)
        began = time.perf_counter()
        begin()
        assert listener.wait() == 0
        return began, time.perf_counter()


def timed(served: Served, port: int, lead_s: float, people: int = USERS) -> Timing:
    """The close of the slot that begins at noon."""
    plain = [(f"hubbub/v1/users/u{n}/down/plain", b"x" * QUOTA_BYTES) for n in range(people)]
    began, ended = until_heard(
        port, "plain", people, lambda: traffic.publish(port, plain, retain=True)
    )
    plain_s = ended - began
    with Prober(port, NOON - 86_400, 50, 100) as prober:
        began, ended = until_heard(
            port, "quota", people, lambda: served.trial.skip_clock(NOON + 3600 - lead_s)
        )
    receipts_s = prober.between(began + lead_s, ended)
    return Timing(plain_s, ended - began - lead_s, statistics.median(receipts_s), receipts_s[-1])


def one_round(lead_s: float) -> Timing:
    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name, "broker")) as broker:
        folder = create_trial(Path(name), broker={"url": broker.url}, clock={"start": NOON + 1800})
        fill(folder, traffic.Walkers(USERS, NOON - 1800, reading_s=30))
        with Served(folder) as served:
            return timed(served, broker.port, lead_s)


def report(name: str, rounds: Sequence[Timing], most: float) -> bool:
    plain_s, close_s, usual_s, slowest_s = map(statistics.median, zip(*rounds, strict=True))
    print(f"a close {name}, up to the last quota: {close_s:.2f} s")
    print(f"  only publishing {USERS:,} retained messages: {plain_s:.2f} s")
    print(f"  ratio {close_s / plain_s:.2f} (target: at most {most})")
    print(f"  receipts meanwhile: median {usual_s:.2f} s, slowest {slowest_s:.2f} s")
    return close_s <= most * plain_s


def main() -> int:
    met = [
        report(name, [one_round(lead_s) for _ in range(ROUNDS)], MOST[name])
        for name, lead_s in LEADS_S.items()
    ]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main())
