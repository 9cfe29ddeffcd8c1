"""A close for 10,000 active users in four arms, beside the same close with none.

Run `python -m benchmarks.arms`. It exits 1 if the target is missed. Each is timed from the slot's
end until every quota is committed and encoded, in alternating rounds, with the field rules on.
"""

import shutil
import statistics
import sys
import tempfile
import threading
import time
from pathlib import Path

from prometheus_client import CollectorRegistry

from benchmarks import traffic
from benchmarks.close import USERS, fill
from provider.serve.metrics import Metrics
from provider.serve.transactions import Transactions
from provider.settings.presets import values_of
from provider.trial.folder import Trial
from tests.support.in_memory import NOON
from tests.support.waiting import wait_until

ROUNDS, MOST = 9, 1.2
ARMS = {"a": {}, "b": {"scheme": "itf"}, "c": {"alpha": 0.2}, "d": {"half_life_s": 86_400}}


def prepare(folder: Path, arms: dict[str, dict[str, object]]) -> None:
    # Strangers enrol themselves where the broker is another's. Nothing here connects to it.
    own = {"broker": {"url": "mqtt://127.0.0.1"}, "clock": {"start": NOON + 1800}, "arms": arms}
    Trial.create(folder, {**values_of("field"), **own})
    fill(folder, traffic.Walkers(USERS, NOON - 1800, reading_s=30))


def close_s(prepared: Path) -> float:
    with Trial.open(shutil.copytree(prepared, prepared.with_name("round"))) as trial:
        transactions = Transactions(trial, Metrics(CollectorRegistry()), time.time())
        clock, end = transactions.clock, transactions.slot.end
        due = clock.anchor_wall + end - clock.anchor
        # As on time, the visits are read ahead.
        transactions.close_if_due(due - 1)
        wait_until(lambda: all(each.daemon for each in threading.enumerate()[1:]))
        began = time.perf_counter()
        assert len(transactions.close_if_due(due + 1)) == USERS
        took_s = time.perf_counter() - began
    shutil.rmtree(trial.folder)
    return took_s


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        prepare(plain := Path(name, "plain"), {})
        prepare(armed := Path(name, "armed"), ARMS)
        rounds = [(close_s(plain), close_s(armed)) for _ in range(ROUNDS)]
    plain_s, armed_s = map(statistics.median, zip(*rounds, strict=True))
    print(f"a close with no arms: {plain_s:.2f} s; with {len(ARMS)}: {armed_s:.2f} s")
    print(f"  ratio {armed_s / plain_s:.2f} (target: at most {MOST})")
    return int(armed_s > MOST * plain_s)


if __name__ == "__main__":
    sys.exit(main())
