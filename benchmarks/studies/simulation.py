"""Time a simulated month of responding people: its size, its growth, and seeds side by side."""

import sys
import time

import joblib

from benchmarks.measuring import apart, peak_mb
from testbed.simulation import Volunteers, simulate

PEOPLE, DAYS, SEEDS = 200, 30, range(1, 5)
MOST_CPU_S, MOST_MB, MOST_GROWTH = 15, 300, 12
# Of the time that the seeds take one after another, on two cores or more.
MOST_SHARE = 0.75


def _crowd(people: int) -> Volunteers:
    return Volunteers(people=people, days=DAYS, elasticity=1)


def _usage(people: int) -> tuple[float, float]:
    """The CPU seconds and peak megabytes of the whole process, imports included."""
    simulate("itf-ccp", crowd=_crowd(people))
    return time.process_time(), peak_mb()


def _wall_s(workers: int | None) -> float:
    began = time.monotonic()
    simulate("itf-ccp", crowd=_crowd(PEOPLE), seeds=SEEDS, workers=workers)
    return time.monotonic() - began


def main() -> int:
    cpu_s, megabytes = apart(_usage, PEOPLE)
    print(
        f"{PEOPLE} responding people for {DAYS} days: {cpu_s:.1f} s of CPU (target: under "
        f"{MOST_CPU_S}), {megabytes:.0f} MB (target: under {MOST_MB})",
        flush=True,
    )
    more_s, more_mb = apart(_usage, 10 * PEOPLE)
    print(
        f"Ten times the people: {more_s:.0f} s, which is {more_s / cpu_s:.1f} times as long "
        f"(target: at most {MOST_GROWTH}), and {more_mb:.0f} MB",
        flush=True,
    )
    cores, share = joblib.cpu_count(), _wall_s(None) / _wall_s(1)
    print(
        f"{len(SEEDS)} seeds on {cores} cores take {share:.2f} of their time on one "
        f"(target: at most {MOST_SHARE}, given two cores)"
    )
    is_small = cpu_s < MOST_CPU_S and megabytes < MOST_MB and more_s <= MOST_GROWTH * cpu_s
    return 0 if is_small and (share <= MOST_SHARE or cores == 1) else 1


if __name__ == "__main__":
    sys.exit(main())
