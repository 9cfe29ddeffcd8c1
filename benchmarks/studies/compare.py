"""Time `hubbub compare` on six schemes, 1,000 people and a simulated week."""

import sys
import tempfile

from benchmarks.measuring import timed_command

MOST_WALL_S = 120
ARGUMENTS = ("compare", "--phones", "1000", "--slots", "168")


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        run = timed_command(*ARGUMENTS, "--out", f"{folder}/report.html")
    print(
        f"{len(run.said['schemes'])} schemes, {run.said['people']:,} people, {run.said['slots']} "
        f"slots, {run.said['readings']:,} readings: {run} (target: under {MOST_WALL_S} s)"
    )
    return 0 if run.wall_s < MOST_WALL_S else 1


if __name__ == "__main__":
    sys.exit(main())
