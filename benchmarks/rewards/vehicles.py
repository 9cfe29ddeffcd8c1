"""The speed limit: what a passenger still earns, or who is mistaken for one.

Given a real campaign's table, as `recorded.from_table` reads it, it does the second.
"""

import sys
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.inputs import recorded
from benchmarks.measuring import new_trial
from provider.rules.readings import vehicles
from provider.settings.presets import values_of
from tests.support.in_memory import NOON, InMemoryProvider
from tests.support.inputs.journeys import ON_FOOT, VEHICLES, journey, readings_along
from tests.support.trials.field_trials import field_rules

LIMIT_M_S = values_of("field")["map"]["max_speed_m_s"]
SEEDS, WALKERS, EACH_VEHICLE, TRIP_S, TRIP_HOURS = 3, 20, 3, 1200, (0, 9)
# Seconds in a reading, and in a batch.
SENDING = {
    "phone page": (1, 30),
    "backlog": (1, TRIP_S),
    "5 s, singly": (5, 5),
    "30 s, singly": (30, 30),
    "60 s, singly": (60, 60),
    "60 s, backlog": (60, TRIP_S),
}
MOST_OF_TWIN, MOST_MISTAKEN = 0.25, 0.01


@contextmanager
def provider_with(limit_m_s: float | str) -> Iterator[InMemoryProvider]:
    rules = field_rules(
        map={"max_speed_m_s": limit_m_s}, quota={"welcome_s": 0, "charge_empty_map": True}
    )
    with new_trial(rules) as trial:
        yield InMemoryProvider(trial, NOON)


def map_time_after_a_day(limit_m_s: float | str, sending: str, seed: int) -> dict[str, float]:
    """The mean for each way to travel. All go out for as long, and ask for the same."""
    reading_s, batch_s = SENDING[sending]
    ways = {"foot": ON_FOOT, **VEHICLES}
    people = ["foot"] * WALKERS + list(VEHICLES) * EACH_VEHICLE
    names = [f"person{number}" for number in range(len(people))]
    rng = np.random.default_rng(seed)
    with provider_with(limit_m_s) as provider:
        for name in names:
            provider.demand(name, 600, standing=True)
        for hour in range(24):
            if hour in TRIP_HOURS:
                paths = (journey(ways[way], TRIP_S, rng) + rng.normal(0, 3000, 2) for way in people)
                trips = [
                    readings_along(path, provider.now, rng.integers(2**32), reading_s)
                    for path in paths
                ]
                _send(provider, dict(zip(names, trips, strict=True)), batch_s // reading_s)
            provider.close()
        began, spent_s = provider.now, []
        # Passengers look first, while the burst pool is full.
        for name in reversed(names):
            provider.now = began
            spent_s.insert(0, sum(reply["charged_s"] for reply in provider.spend(name)))
    return {way: float(np.mean(spent_s, where=np.array(people) == way)) for way in ways}


def _send(provider: InMemoryProvider, trips: dict[str, list[Any]], size: int) -> None:
    """As the page does, the first reading goes alone, before anything can be known of it."""
    count = len(next(iter(trips.values())))
    cuts = [0, *range(1, count, size), count] if size < count else [0, count]
    for first, end in pairwise(cuts):
        batches = [(name, {"id": "b", "readings": its[first:end]}) for name, its in trips.items()]
        provider.now = batches[0][1]["readings"][-1]["time"] + 1
        provider.send_all([(name, "readings", batch) for name, batch in batches])


def passengers() -> bool:
    print(f"Map time after a day with two trips of {TRIP_S // 60} minutes, over a walker's")
    print(f"  {'':22}" + "".join(f"{way:>18}" for way in VEHICLES))
    met = True
    for limit_m_s, sending in (("unlimited", "backlog"), *((LIMIT_M_S, each) for each in SENDING)):
        days = [map_time_after_a_day(limit_m_s, sending, seed) for seed in range(SEEDS)]
        shares = [sum(day[way] for day in days) / sum(d["foot"] for d in days) for way in VEHICLES]
        title = sending if limit_m_s == LIMIT_M_S else "with no limit"
        print(f"  {title:22}" + "".join(f"{share:18.0%}" for share in shares), flush=True)
        met &= limit_m_s != LIMIT_M_S or max(shares) < MOST_OF_TWIN
    print(f"  (target: under {MOST_OF_TWIN:.0%})")
    return met


def mistaken(path: Path) -> bool:
    """Some of a real campaign's seconds were ridden, so this is an upper bound."""
    readings = recorded.from_table(path)
    share = len(vehicles.sift(readings, {}, LIMIT_M_S).ridden.user) / len(readings.user)
    print(f"{path.name}: {share:.2%} of {len(readings.user):,} seconds taken for a vehicle's")
    print(f"  (target: under {MOST_MISTAKEN:.0%})")
    return share < MOST_MISTAKEN


if __name__ == "__main__":
    sys.exit(not (mistaken(Path(sys.argv[1])) if sys.argv[1:] else passengers()))
