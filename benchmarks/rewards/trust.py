"""What cheats earn and honest people lose under the trust review, and how its cost grows.

Run `python -m benchmarks.rewards.trust [city] [lyon] [cost]`.
"""

import argparse
import csv
import gzip
import sys
import time
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import new_trial
from hubbub.units import DAY_S, HOUR_S
from phone_sim import cheats
from phone_sim.appetite import Appetite
from phone_sim.person import Person, Readings
from phone_sim.population import populate
from phone_sim.replay import RecordedPerson
from provider.review.trust import review_trust
from tests.support.in_memory import NOON, InMemoryProvider
from tests.support.trials import trust_trials

MIDNIGHT = NOON - 12 * HOUR_S
MOST_CHEATS_SHARE, MOST_HONEST_LOSING, NOTICEABLE_LOSS = 0.25, 0.05, 0.1
MOST_GROWTH = 1.2
CHEATS_OF_A_KIND = 3
MEASURED_HOURS = 12


@contextmanager
def new_provider(start: int) -> Iterator[Any]:
    with new_trial() as trial:
        yield InMemoryProvider(trial, start)


def honest_keep(title: str, people: Sequence[Person], accounts: Mapping[str, Any]) -> bool:
    earners = [accounts[person.name] for person in people if person.name in accounts]
    losers = [each for each in earners if each.lost_bits > NOTICEABLE_LOSS * each.full_bits]
    kinds = Counter(kind for each in earners for kind in each.kinds)
    print(f"{title}: {len(losers)} of {len(earners)} lose over a tenth; discounts: {dict(kinds)}")
    return len(losers) < MOST_HONEST_LOSING * len(earners)


def city(count: int, seed: int, reading_s: float) -> bool:
    """Each cheat is made from a different resident, who is its honest twin."""
    residents = populate(count, seed, reading_s=reading_s)
    models = (person for person in residents if person.kind in ("walker", "commuter"))
    pairs = defaultdict(list)
    for kind in list(trust_trials.cheats_on(residents[1], MIDNIGHT)) * CHEATS_OF_A_KIND:
        model = next(models)
        pairs[kind].append((trust_trials.cheats_on(model, MIDNIGHT)[kind], model))
    friends = [cheats.Companion(f"friend-{n}", next(models)) for n in range(CHEATS_OF_A_KIND)]
    honest: list[Person] = [*residents, *friends]
    everyone = honest + [cheat for its in pairs.values() for cheat, _ in its]
    start = MIDNIGHT + 8 * HOUR_S
    hours = range(start, start + DAY_S + MEASURED_HOURS * HOUR_S, HOUR_S)
    with new_provider(start) as in_memory:
        learning = trust_trials.play(in_memory, everyone, hours[:24])
        accounts = trust_trials.play(in_memory, everyone, hours[24:])

    print(f"{'cheat':20}{'share of twin':>14}{'worst':>8}{'unreviewed':>12}  discounts")
    met = True
    for kind, its in pairs.items():
        bits, full = (
            np.array([[getattr(accounts[person.name], name) for person in pair] for pair in its])
            for name in ("bits", "full_bits")
        )
        share, unreviewed = (table[:, 0].sum() / table[:, 1].sum() for table in (bits, full))
        worst = (bits[:, 0] / bits[:, 1]).max()
        kinds = sorted(set().union(*(accounts[cheat.name].kinds for cheat, _ in its)))
        print(f"{kind:20}{share:14.0%}{worst:8.0%}{unreviewed:12.0%}  {', '.join(kinds)}")
        met &= bool(share < MOST_CHEATS_SHARE)
    met &= honest_keep("Honest, first day", honest, learning)
    return honest_keep("Honest, afterwards", honest, accounts) and met


def lyon_people(path: Path, *, overlaid: bool) -> list[RecordedPerson]:
    """Laid over each other, a person's days are separate people: nobody is in two places."""
    rows = defaultdict(list)
    with gzip.open(path, "rt") as file:
        for row in csv.DictReader(file):
            at, fix = (float(row[name]) / 1000 for name in ("leq_utc", "location_utc"))
            shift = MIDNIGHT - at // DAY_S * DAY_S if overlaid else 0
            values = (float(row[name] or "nan") for name in ("lat", "lon", "accuracy", "leq_mean"))
            name = f"{row['user']}-{at // DAY_S:.0f}" if overlaid else row["user"]
            rows[name].append((at + shift, *values, 1.0, fix + shift))
    return [
        RecordedPerson(name, Readings(*np.array(sorted(its)).T), [], Appetite.drawn(0, name))
        for name, its in rows.items()
    ]


def play_recorded(people: Sequence[Person], times: Sequence[Any]) -> tuple[Any, Any]:
    hours = np.unique(np.concatenate(times) // HOUR_S * HOUR_S).astype(int).tolist()
    with new_provider(hours[0]) as in_memory:
        return trust_trials.play(in_memory, people, hours), trust_trials.discounts(in_memory.trial)


def lyon(path: Path) -> bool:
    met = True
    for title, overlaid in (("Lyon, as recorded", False), ("Lyon, days overlaid", True)):
        people = lyon_people(path, overlaid=overlaid)
        accounts, standing = play_recorded(people, [person.recorded.time for person in people])
        met &= honest_keep(title, people, accounts)
        print(f"  discounted at the end: {standing}")

    long = [person for person in people if (person.recorded.accuracy_m.clip(0) > 0).sum() >= 300]
    long = [person for person in long if person.name in accounts]
    made = [trust_trials.cheats_on(person, MIDNIGHT) for person in long]
    for kind in ("stuck", "white-noise", "replay", "disguised-replay"):
        planted = [its[kind] for its in made]
        times = [person.recorded.time + late for person in long for late in (0, HOUR_S, 2 * HOUR_S)]
        accounts, standing = play_recorded([*long, *planted], times)
        seen = [
            cheat.name in standing or bool(accounts[cheat.name].kinds)
            for cheat in planted
            if cheat.name in accounts
        ]
        print(f"  {kind}, made from a day of 300 fixes or more: {sum(seen)} of {len(seen)} found")
    return met


def review_cpu_s(count: int) -> float:
    """The second review of a city at noon, which has the first one's fingerprints to search."""
    people = populate(count, 0)
    with new_provider(NOON) as in_memory:
        for hour in (NOON, NOON + HOUR_S):
            trust_trials.send_hour(in_memory, people, hour)
            in_memory.close()
            start = time.process_time()
            review_trust(in_memory.trial.database, in_memory.trial.settings, in_memory.now)
        return time.process_time() - start


def cost(count: int) -> bool:
    few_s, many_s = review_cpu_s(count // 10), review_cpu_s(count)
    print(f"A review of {count} people: {many_s:.2f} s of CPU, {many_s / few_s:.1f} × a tenth's")
    return many_s <= 10 * MOST_GROWTH * few_s


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["city", "lyon", "cost"])
    parser.add_argument("--lyon", type=Path, default=Path("../shared/data/lyon-2017.csv.gz"))
    flags = parser.parse_args()
    parts = {
        "city": lambda: city(100, seed=1, reading_s=5),
        "lyon": lambda: lyon(flags.lyon),
        "cost": lambda: cost(10_000),
    }
    if unknown := set(flags.parts) - set(parts):
        parser.error(f"no part is called {unknown.pop()}; choose from {', '.join(parts)}")
    if "lyon" in flags.parts and not flags.lyon.exists():
        parser.error(f"{flags.lyon} is missing; name the Lyon recording with --lyon")
    met = [parts[name]() for name in flags.parts]
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
