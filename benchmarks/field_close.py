"""A close under the field rules, for 10,000 users with a month's history, and the memory it takes.

The history is that of `week` for 30 days: each hour an eighth of the people walk on for five
minutes, mostly into cells that are new to them. It is written straight into the store as visits. In
the last two slots everyone walks the whole hour, and the second close is timed as in `close`. The
provider's peak memory is read after it has also taken up the next map and answered a request from
it.
"""

import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from prometheus_client import CollectorRegistry

from benchmarks import scale
from benchmarks.inputs import traffic
from benchmarks.serving import close
from benchmarks.serving.close import USERS, Timing
from provider.noisemap.layers import publish
from provider.rules.map.visits import sum_visits
from provider.rules.readings.tracks import Track
from provider.rules.rewards.cost import Profile
from provider.serve.metrics import Metrics
from provider.serve.transactions import Transactions
from provider.settings import presets
from provider.store.ledger import state
from provider.store.people import users
from provider.store.readings import running_sums
from provider.trial.folder import Trial
from tests.support.in_memory import NOON
from tests.support.servers.plain_client import PlainClient
from tests.support.servers.served import create_trial
from tests.support.waiting import wait_until

HOURS, SHIFTS, READINGS, MOST_MB = 30 * 24, 8, 60, 500


def write_history(trial: Trial) -> int:
    shifts = [traffic.Walkers(USERS // SHIFTS, 0, reading_s=5, seed=n) for n in range(SHIFTS)]
    stored = 0
    with trial.database.write() as connection:
        users.add(connection, dict.fromkeys(traffic.Walkers(USERS, 0).names, (Profile(), None)))
        users.note_first_contact(connection, users.everyone(connection), NOON - (HOURS + 2) * 3600)
        for hour in range(HOURS):
            slot = NOON - (HOURS + 2 - hour) * 3600
            lat, lon, accuracy_m, laeq_db = shifts[hour % SHIFTS].onward(READINGS)
            time_ms = np.tile(1000 * (slot + 5 * np.arange(READINGS)), len(lat))
            ones = np.ones(len(time_ms), np.int64)
            track = Track(
                time_ms, lat.ravel(), lon.ravel(), accuracy_m.ravel(), laeq_db.ravel(), 5000 * ones
            )
            user = np.arange(1 + hour % SHIFTS, USERS + 1, SHIFTS).repeat(READINGS)
            visits = sum_visits(user, track, 5.0 * ones, trial.settings.map.resolution, 3600)
            running_sums.add_visits(connection, slot, visits)
            stored += len(visits.user)
    return stored


def review_the_map(trial: Trial) -> None:
    with trial.database.write() as connection:
        state.note_reviewed(connection, state.read(connection).open_slot)
    publish(trial.database, trial.settings, trial.now())


def prepare(folder: Path) -> None:
    values = presets.values_of("field")
    create_trial(folder, **values, broker={"url": "mqtt://127.0.0.1"}, clock={"start": NOON - 1800})
    with Trial.open(folder) as trial:
        trial.fix_resolution()
        print(f"{write_history(trial):,} visits in {HOURS} hours", flush=True)
        publish(trial.database, trial.settings, NOON - 1800)
        close.fill(folder, walkers := traffic.Walkers(USERS, NOON - 5400, reading_s=30))
        trial.skip_clock(NOON + 1800)
        Transactions(trial, Metrics(CollectorRegistry()), time.time()).close_if_due(time.time())
        began = time.process_time()
        review_the_map(trial)
        print(f"summing the map, in the background: {time.process_time() - began:.0f} s of CPU")
        scale.set_clock(trial, NOON + 1800)
        close.fill(folder, walkers)


def one_round(prepared: Path, *, weighed: bool) -> tuple[Timing, float]:
    with scale.serving(prepared, None) as ([served], port):
        timing = close.timed(served, port, close.LEADS_S["on time"])
        if weighed:
            review_the_map(served.trial)
            with PlainClient(port) as phone:
                phone.subscribe("hubbub/v1/users/walker1/down/service")
                phone.publish("hubbub/v1/users/walker1/up/service", '{"id": "r1"}')
                assert b"laeq_db" in wait_until(phone.payloads)[0]
        return timing, scale.peak_mb(served.process.pid)


def measure(prepared: Path) -> bool:
    rounds = [one_round(prepared, weighed=not n) for n in range(close.ROUNDS)]
    met = close.report(
        "under the field rules", [timing for timing, _ in rounds], close.MOST["on time"]
    )
    peak_mb = max(megabytes for _, megabytes in rounds)
    print(f"the provider's peak memory: {peak_mb:.0f} MB (target: under {MOST_MB})")
    return met and peak_mb < MOST_MB


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        prepare(Path(folder))
        return 0 if measure(Path(folder)) else 1


if __name__ == "__main__":
    sys.exit(main())
