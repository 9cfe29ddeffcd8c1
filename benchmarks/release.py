"""Today's CPU times over the last release's, for the same work, with and without streets.

Run `python -m benchmarks.release` in a git checkout, with any of `ROUNDS` to pick jobs. No broker
takes part, so nothing dilutes a difference. The three processes take turns, a first round warms
them up, and a ratio is the median of the other rounds' own.
"""

import statistics
import sys
from pathlib import Path

from benchmarks.checkouts import RELEASED, TODAY, Worker, released

ROUNDS = {"ingest": 11, "close": 7, "reply": 21, "whole_map": 2}
# The whole map now has an estimate to fit, and need only stay in proportion.
MOST = {"ingest": 1.15, "close": 1.15, "reply": 1.15, "whole_map": 2}


def compare(job: str, old: Path) -> bool:
    with (
        Worker(old, job, "bare") as before,
        Worker(TODAY, job, "bare") as bare,
        Worker(TODAY, job, "streets") as streets,
    ):
        figures: dict[Worker, list[dict[str, float]]] = {before: [], bare: [], streets: []}
        for number in range(1 + ROUNDS[job]):
            for worker in list(figures)[:: -1 if number % 2 else 1]:
                worker.begin_round()
                figures[worker].append(worker.figures())
    met = True
    for name in figures[before][0]:
        was = [each[name] for each in figures[before][1:]]
        print(f"{name}: {statistics.median(was):.3f} at {RELEASED}")
        for label, worker in (("without", bare), ("with", streets)):
            ratios = [now[name] / then for now, then in zip(figures[worker][1:], was, strict=True)]
            low, ratio, high = statistics.quantiles(ratios, method="inclusive")
            print(
                f"  {label} streets: {ratio:.2f} times that, with quartiles of {low:.2f} and "
                f"{high:.2f} (target: at most {MOST[job]})",
                flush=True,
            )
            met &= ratio <= MOST[job]
    return met


def main(jobs: list[str]) -> int:
    with released() as old:
        met = [compare(job, old) for job in jobs or ROUNDS]
    return 0 if all(met) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
