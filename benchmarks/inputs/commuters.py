"""Time map replies at ten times the users and ten times the history, and weigh the live map.

Each user crosses six of a city's cells an hour, and stores something between any two requests.
Times are CPU times.
"""

import sys
import tempfile
import time
import tracemalloc
from pathlib import Path
from statistics import fmean
from typing import NamedTuple

import h3.api.basic_int as h3
import numpy as np

from hubbub.protocol.messages import ServiceReply
from provider.noisemap.layers import publish
from provider.noisemap.replies import LiveMap
from provider.rules.map.visits import HISTOGRAM, VISIT_S, Visits
from provider.store.readings import running_sums
from provider.trial.folder import Trial

MOST_GROWTH = 1.5
# Long enough for the upkeep, which comes at intervals, to be counted in.
ASKING_S = 20
SLOT, SLOT_S = 1_797_854_400, 3600
CITY = np.array(h3.grid_disk(h3.latlng_to_cell(45.76, 4.83, 10), 25))
BOX = (4.80, 45.74, 4.86, 45.78)
CELLS_PER_HOUR, BARS = 6, 30
# Where each user's route begins. It is the same every hour, as a commuter's is.
_ROUTE = np.random.default_rng(0).integers(len(CITY), size=10_001)


class Result(NamedTuple):
    reply_ms: float
    cells: int
    add_us: float
    publish_s: float
    load_s: float
    megabytes: float


def visits_of(users: np.ndarray, slot: int, random: np.random.Generator) -> Visits:
    user = np.repeat(users, CELLS_PER_HOUR)
    rows = len(user)
    bars = np.ones((rows, BARS), HISTOGRAM)
    bars["decibels_x10"] = random.normal(600, 60, bars.shape)
    level, seconds = bars["decibels_x10"] / 10, np.full(rows, float(BARS))
    return Visits(
        user=user,
        cell=CITY[(_ROUTE[user] + np.arange(rows) % CELLS_PER_HOUR) % len(CITY)],
        start=slot + VISIT_S * random.integers(SLOT_S // VISIT_S, size=rows),
        readings=np.full(rows, BARS),
        covered_s=seconds,
        placed_s=seconds,
        seconds=seconds,
        energy=(10 ** (level / 10)).sum(axis=1),
        street_energy=np.full(rows, np.nan),
        level_sum=level.sum(axis=1),
        histogram=np.array([each.tobytes() for each in bars], object),
    )


def measure(users: int, hours: int) -> Result:
    random, everyone = np.random.default_rng(1), np.arange(1, users + 1)
    with tempfile.TemporaryDirectory() as folder:
        Trial.create(Path(folder))
        with Trial.open(Path(folder)) as trial:
            with trial.database.write() as connection:
                for slot in range(SLOT - hours * SLOT_S, SLOT, SLOT_S):
                    running_sums.add_visits(connection, slot, visits_of(everyone, slot, random))
            began = time.process_time()
            publish(trial.database, trial.settings, SLOT)
            publish_s = time.process_time() - began

            with trial.database.read() as connection:
                began = time.process_time()
                noise_map = LiveMap(trial.settings)
                noise_map.refresh(connection, SLOT, SLOT)
                load_s = time.process_time() - began

                noise_map.add(visits_of(everyone, SLOT, random), SLOT, SLOT)
                ask(noise_map, 0)
                reply_s, add_s, stop = [], [], time.monotonic() + ASKING_S
                while time.monotonic() < stop:
                    user = int(random.choice(everyone))
                    visits = visits_of(np.array([user]), SLOT, random)
                    began = time.process_time()
                    noise_map.add(visits, SLOT, SLOT)
                    add_s.append(time.process_time() - began)
                    noise_map.refresh(connection, SLOT, SLOT)
                    payload = ask(noise_map, user)
                    reply_s.append(time.process_time() - began - add_s[-1])

                tracemalloc.start()
                noise_map = LiveMap(trial.settings)
                noise_map.refresh(connection, SLOT, SLOT)
                noise_map.add(visits_of(everyone, SLOT, random), SLOT, SLOT)
                ask(noise_map, 0)
                megabytes = tracemalloc.get_traced_memory()[1] / 1e6
                tracemalloc.stop()
    cells = payload.count(b"laeq_db")
    return Result(1e3 * fmean(reply_s), cells, 1e6 * fmean(add_s), publish_s, load_s, megabytes)


def ask(noise_map: LiveMap, user: int) -> bytes:
    reply = ServiceReply(
        id="r", now=0, source="quota", charged_s=0, until=0, remaining_s=0, welcome_s=0, cells=[]
    )
    return noise_map.encode(reply, user, BOX)


def main() -> int:
    results = []
    for users, hours in ((1000, 6), (10_000, 6), (1000, 60)):
        results.append(result := measure(users, hours))
        print(
            f"{users:,} users, {hours} h: {result.reply_ms:.2f} ms a reply of {result.cells:,} "
            f"cells, {result.add_us:.0f} µs an add, {result.publish_s:.1f} s to publish, "
            f"{result.load_s:.2f} s to load, {result.megabytes:.0f} MB at most"
        )
    growth = [result.reply_ms / results[0].reply_ms for result in results[1:]]
    print(
        f"a reply takes {growth[0]:.2f} times as long at ten times the users, and {growth[1]:.2f} "
        f"at ten times the history (target: at most {MOST_GROWTH})"
    )
    return 0 if max(growth) <= MOST_GROWTH else 1


if __name__ == "__main__":
    sys.exit(main())
