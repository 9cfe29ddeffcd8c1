"""Today's CPU times over the last release's, for the same work, with and without streets.

Run `python -m benchmarks.release` in a git checkout, with any of `ROUNDS` to pick jobs. No broker
takes part, so nothing dilutes a difference. The processes take turns, a first round warms
them up, and a ratio is the median of the other rounds' own.
"""

import sys
from contextlib import ExitStack
from pathlib import Path

import numpy as np

from benchmarks.checkouts import RELEASED, TODAY, Worker, released

ROUNDS = {"ingest": 11, "close": 7, "reply": 21, "whole_map": 2}
# The whole map now has an estimate to fit, and need only stay in proportion.
MOST = {"ingest": 1.15, "close": 1.15, "reply": 1.15, "whole_map": 2}
# What offers add to a close is taken over today's close without them.
MOST_WITH_OFFERS = 1.1


def compare(job: str, old: Path) -> bool:
    most = {("bare", RELEASED): MOST[job], ("streets", RELEASED): MOST[job]}
    if job == "close":
        most["offers", "bare"] = MOST_WITH_OFFERS
    with ExitStack() as stack:
        workers = {RELEASED: stack.enter_context(Worker(old, job, "bare"))}
        workers |= {town: stack.enter_context(Worker(TODAY, job, town)) for town, _ in most}
        figures: dict[str, list[dict[str, float]]] = {label: [] for label in workers}
        for number in range(1 + ROUNDS[job]):
            for label in list(workers)[:: -1 if number % 2 else 1]:
                workers[label].begin_round()
                figures[label].append(workers[label].figures())
    met = True
    for name in figures[RELEASED][0]:
        took = {label: np.array([each[name] for each in its[1:]]) for label, its in figures.items()}
        print(f"{name}: {np.median(took[RELEASED]):.3f} at {RELEASED}")
        for (label, base), limit in most.items():
            low, ratio, high = np.percentile(took[label] / took[base], [25, 50, 75])
            print(
                f"  {label} over {base}: {ratio:.2f}, with quartiles of {low:.2f} and "
                f"{high:.2f} (target: at most {limit})",
                flush=True,
            )
            met &= bool(ratio <= limit)
    return met


def main(jobs: list[str]) -> int:
    with released() as old:
        met = [compare(job, old) for job in jobs or ROUNDS]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
