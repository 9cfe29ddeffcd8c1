"""Check the report's statistics on simulated studies, and time it on a large one.

`rates` checks the statistics, and `scale` times the report and a rehearsal. `large` reports on
100,000 people over 28 days, on each store, with no pass mark.

A study draws its people with replacement from a crowd, deals them to arms, and multiplies the
seconds of the second arm by the planted ratio. The crowds are Rezé's people, with their usable
seconds in their first 28 days, and the simulated volunteers over six months, over 28 days, and over
28 days with three in ten never measuring.

`power` is given by default and with the whole crowd as its pilot. The default is held to the target
for the crowds whose spread it claims to know: the real one, and the six months fitted to it.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from prometheus_client import CollectorRegistry

from benchmarks.inputs import large_trial
from benchmarks.inputs.recorded import from_table
from benchmarks.measuring import HUBBUB, timed_command
from hubbub.units import DAY_S
from phone_sim.diary import draw_diary
from provider.serve.metrics import Metrics
from provider.serve.transactions import Transactions
from provider.settings.outcomes import OUTCOMES
from provider.settings.presets import values_of
from provider.store import schema
from provider.store.engine import bulk
from provider.store.study import days
from provider.trial.folder import Trial
from testbed.report import power, randomisation, wording
from testbed.report.analysis import analyse
from testbed.report.model import AnalysisPlan
from testbed.report.person_days import FollowedPerson, PersonDays
from testbed.report.randomisation import ALPHA

DAYS, CAMPAIGN_DAYS, PLANTED = 28, 182, 2
LIKE_THE_CAMPAIGN = ("Rezé", "six months")
FALSE_FINDS, COVERED, POWER_WITHIN = (0.035, 0.065), (0.92, 0.98), 0.05
LARGE_PEOPLE, LARGE_DAYS, MOST_WALL_S, MOST_MB = 10_000, 90, 60, 500


def simulated(people: int, length: int, rng: np.random.Generator) -> np.ndarray:
    """Seconds, with a row for each person and a column for each day."""
    seconds = np.zeros((people, length))
    for row in seconds:
        diary = draw_diary(rng, 0, 1)
        for outing in diary.outings:
            if (day := int(outing.start // DAY_S - diary.joins_at // DAY_S)) < length:
                row[day] += outing.length_s
    return seconds


def recorded(path: Path) -> np.ndarray:
    readings = from_table(path)
    date = readings.track.time_ms // (1000 * DAY_S)
    rows = []
    for user in np.unique(readings.user):
        own = readings.user == user
        rows.append(np.bincount(date[own] - date[own].min(), readings.covered_s[own], DAYS)[:DAYS])
    return np.array(rows)


def study(crowd: np.ndarray, people: int, ratios: tuple[float, ...], rng: np.random.Generator):
    return PersonDays.of(
        FollowedPerson(str(arm), row * ratio)
        for arm, ratio in enumerate(ratios)
        for row in crowd[rng.integers(len(crowd), size=people)]
    )


def false_finds(name: str, crowd: np.ndarray, people: int, arms: int, studies: int) -> bool:
    """The floor is for `measured`. Most people tie on the others, where a test finds fewer."""
    rng, found = np.random.default_rng(1), dict.fromkeys(OUTCOMES, 0)
    for _ in range(studies):
        effects = analyse(study(crowd, people, (1,) * arms, rng), AnalysisPlan(against="0")).effects
        for outcome in {each.outcome for each in effects if wording.is_found(each)}:
            found[outcome] += 1
    rates = {outcome: times / studies for outcome, times in found.items()}
    said = ", ".join(f"{outcome} {rate:.1%}" for outcome, rate in rates.items())
    print(f"{name}, {arms} arms of {people}, no effect: found in {said}", flush=True)
    return FALSE_FINDS[0] <= rates["measured"] and max(rates.values()) <= FALSE_FINDS[1]


def planted(name: str, crowd: np.ndarray, people: int, studies: int) -> bool:
    rng, results = np.random.default_rng(2), []
    for _ in range(studies):
        totals = study(crowd, people, (1, PLANTED), rng).totals(crowd.shape[1])
        control, treated = (totals.of_arm(arm).measured_s for arm in "01")
        results.append(randomisation.ratio(treated, control, ALPHA))
    estimate, low, high, p = np.array(results).T
    covered, found = np.mean((low <= PLANTED) & (high >= PLANTED)), np.mean(p <= ALPHA)
    totals_s = crowd.sum(axis=1)
    default, pilot = (power.power(s, people, PLANTED) for s in (power.campaign_crowd(), totals_s))
    print(
        f"{name}, 2 arms of {people}, ratio {PLANTED}: median estimate {np.median(estimate):.2f}, "
        f"covered {covered:.1%}, found {found:.1%}; power says {default:.1%} by default and "
        f"{pilot:.1%} from a pilot",
        flush=True,
    )
    said = (default, pilot) if name in LIKE_THE_CAMPAIGN else (pilot,)
    return COVERED[0] <= covered <= COVERED[1] and all(abs(found - s) <= POWER_WITHIN for s in said)


def rates(reze: Path, studies: int) -> bool:
    rng = np.random.default_rng(0)
    campaign = simulated(10_000, CAMPAIGN_DAYS, rng)
    volunteers = campaign[:, :DAYS]
    crowds = {
        "six months": campaign,
        "28 days": volunteers,
        "30% zeros": volunteers * (rng.random((10_000, 1)) >= 0.3),
    }
    if reze.is_file():
        crowds = {"Rezé": recorded(reze)} | crowds
    else:
        print(f"Rezé: skipped, since {reze} is missing; name the recording with --reze")
    print(
        f"{studies:,} studies each. Targets: {FALSE_FINDS[0]:.1%} to {FALSE_FINDS[1]:.1%} found "
        f"with no effect, {COVERED[0]:.0%} to {COVERED[1]:.0%} covered, and power within "
        f"{100 * POWER_WITHIN:.0f} points"
    )
    met = []
    for name, crowd in crowds.items():
        print(f"{name}: ln(seconds) has an SD of {np.log(crowd.sum(1)[crowd.any(1)]).std():.2f}")
        met.append(false_finds(name, crowd, 50, 2, studies))
        met += [planted(name, crowd, people, studies) for people in (15, 50, 100)]
    met.append(false_finds("28 days", volunteers, 25, 4, studies))
    return all(met)


def store_a_large_trial(folder: Path, people: int, length: int) -> None:
    """Everyone opens the map every day, so that each person-day is a stored row."""
    crowd = simulated(LARGE_PEOPLE, length, np.random.default_rng(0))
    seconds = crowd[np.arange(people) % len(crowd)]
    large_trial.create(folder, study={"follow_up_days": length, "seed": 1})
    with Trial.open(folder) as trial:
        now = time.time()
        began = now - length * DAY_S
        Transactions(trial, Metrics(CollectorRegistry()), now)
        large_trial.enrol(trial, people, began)
        with trial.database.write() as connection:
            rows = (
                (user_id, day, measured_s, 0, 60)
                for user_id, own in enumerate(seconds, 1)
                for day, measured_s in enumerate(own.tolist(), int(began // DAY_S))
            )
            bulk.insert(connection, schema.person_days, days.UserDays._fields, rows)


def large_scale() -> bool:
    with tempfile.TemporaryDirectory() as folder:
        store_a_large_trial(Path(folder), large_trial.PEOPLE, DAYS)
        words = ("report", "--dir", folder, "--out", f"{folder}/report.html")
        timed("report from SQLite", *words)
        with large_trial.on_postgresql(Path(folder)):
            timed("report from PostgreSQL", *words)
    return True


def scale() -> bool:
    print(f"Targets: under {MOST_WALL_S} s and {MOST_MB} MB")
    with tempfile.TemporaryDirectory() as folder:
        store_a_large_trial(Path(folder), LARGE_PEOPLE, LARGE_DAYS)
        table, out = f"{folder}/days.csv", ("--out", f"{folder}/report.html")
        subprocess.run([*HUBBUB, "export", "days", "--dir", folder, "--out", table], check=True)
        met = [
            timed("report from a trial", "report", "--dir", folder, *out),
            timed("report from a table", "report", "--days", table, *out),
        ]
        arms = {"control": {"scheme": "open"}, "reward": {}}
        rehearsed = Trial.create(Path(folder, "rehearsed"), values_of("field") | {"arms": arms})
        met.append(timed("rehearsal", "rehearse", "--dir", str(rehearsed.parent), *out))
    return all(met)


def timed(what: str, *words: str) -> bool:
    run = timed_command(*words)
    arms = run.said["arms"]
    print(
        f"The {what}, of {sum(arm['analysed'] for arm in arms):,} people in {len(arms)} arms "
        f"over {run.said['follow_up_days']} days: {run}"
    )
    return run.wall_s < MOST_WALL_S and run.megabytes < MOST_MB


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", choices=("rates", "scale", "large"))
    parser.add_argument("--studies", type=int, default=1000)
    parser.add_argument("--reze", type=Path, default=Path("../shared/data/reze-winter.csv.gz"))
    flags = parser.parse_args()
    parts = {
        "rates": lambda: rates(flags.reze, flags.studies),
        "scale": scale,
        "large": large_scale,
    }
    return 0 if parts[flags.part]() else 1


if __name__ == "__main__":
    sys.exit(main())
