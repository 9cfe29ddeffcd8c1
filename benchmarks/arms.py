"""A close for 10,000 active users in four arms, and with offers, beside the same with neither.

Each is timed from the slot's end until every quota is committed and encoded, in alternating rounds,
with the field rules on. The offers are a task for half of the town, and a triple for which everyone
has a draw that begins part of the way through their walk. That row is in processor time, since its
margin is narrow.
"""

import shutil
import sys
import tempfile
import threading
import time
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from prometheus_client import CollectorRegistry

from benchmarks.inputs import traffic
from benchmarks.serving.close import USERS, fill
from hubbub.protocol.messages import OffersRequest
from provider.rules.rewards.cost import Profile
from provider.serve.metrics import Metrics
from provider.serve.transactions import Transactions
from provider.settings.presets import values_of
from provider.spend import offering
from provider.store.people import users
from provider.trial.folder import Trial
from tests.support.in_memory import NOON
from tests.support.waiting import wait_until

ROUNDS, MOST, MOST_WITH_OFFERS = 9, 1.2, 1.1
ARMS = {"a": {}, "b": {"scheme": "itf"}, "c": {"alpha": 0.2}, "d": {"half_life_s": 86_400}}
OFFERS = {
    "triple": {"factor": 3, "chance": 0.5},
    "north": {"factor": 2, "area": [4.7, 45.7525, 5, 45.8]},
}


class Took(NamedTuple):
    wall_s: float
    cpu_s: float


def prepare(folder: Path, **sections: Any) -> None:
    # Strangers enrol themselves where the broker is another's. Nothing here connects to it.
    own = {"broker": {"url": "mqtt://127.0.0.1"}, "clock": {"start": NOON + 1800}}
    Trial.create(folder, {**values_of("field"), **own, **sections})
    walkers = traffic.Walkers(USERS, NOON - 1800, reading_s=30)
    if "offers" in sections:
        draw_for(folder, walkers.names)
    fill(folder, walkers)


def draw_for(folder: Path, names: list[str]) -> None:
    with Trial.open(folder) as trial:
        Transactions(trial, Metrics(CollectorRegistry()), time.time())
        with trial.database.write() as connection:
            users.add(connection, dict.fromkeys(names, (Profile(), None)))
            users.note_first_contact(connection, users.everyone(connection), NOON - 1800)
            for user in users.everyone(connection):
                opened = NOON - 1800 + user.id % 900
                offering.answer(connection, user, OffersRequest(id="o"), opened, trial.settings)


def one_close(prepared: Path) -> Took:
    with Trial.open(shutil.copytree(prepared, prepared.with_name("round"))) as trial:
        transactions = Transactions(trial, Metrics(CollectorRegistry()), time.time())
        clock, end = transactions.clock, transactions.slot.end
        due = clock.anchor_wall + end - clock.anchor
        # As on time, the visits are read ahead.
        transactions.close_if_due(due - 1)
        wait_until(lambda: all(each.daemon for each in threading.enumerate()[1:]))
        began, began_cpu = time.perf_counter(), time.process_time()
        quotas = transactions.close_if_due(due + 1)
        took = Took(time.perf_counter() - began, time.process_time() - began_cpu)
        assert len(quotas) == USERS
        paid = sum(b"bonus" in quota.payload for quota in quotas)
        assert paid > USERS / 2 if trial.offers else not paid
    shutil.rmtree(trial.folder)
    return took


def main() -> int:
    with tempfile.TemporaryDirectory() as name:
        prepare(plain := Path(name, "plain"))
        prepare(armed := Path(name, "armed"), arms=ARMS)
        prepare(offered := Path(name, "offered"), offers=OFFERS)
        rounds = [list(map(one_close, (plain, armed, offered))) for _ in range(ROUNDS)]
    (plain_s, plain_cpu_s), (armed_s, _), (_, offered_cpu_s) = np.median(rounds, axis=0)
    print(f"a close with no arms: {plain_s:.2f} s; with {len(ARMS)}: {armed_s:.2f} s")
    print(f"  ratio {armed_s / plain_s:.2f} (target: at most {MOST})")
    print(f"CPU for a close with no offers: {plain_cpu_s:.3f} s; with two: {offered_cpu_s:.3f} s")
    print(f"  ratio {offered_cpu_s / plain_cpu_s:.2f} (target: at most {MOST_WITH_OFFERS})")
    return int(armed_s > MOST * plain_s or offered_cpu_s > MOST_WITH_OFFERS * plain_cpu_s)


if __name__ == "__main__":
    sys.exit(main())
