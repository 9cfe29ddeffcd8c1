"""Time `hubbub compare` on six schemes, 1,000 people and a simulated week."""

import json
import resource
import subprocess
import sys
import tempfile
import time

MOST_WALL_S = 120
ARGUMENTS = ("compare", "--phones", "1000", "--slots", "168", "--json")


def main() -> int:
    with tempfile.TemporaryDirectory() as folder:
        began = time.monotonic()
        command = [sys.executable, "-m", "testbed", *ARGUMENTS, "--out", f"{folder}/report.html"]
        outcome = json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)
        wall_s = time.monotonic() - began
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    megabytes = usage.ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    print(
        f"{len(outcome['schemes'])} schemes, {outcome['people']:,} people, {outcome['slots']} "
        f"slots, {outcome['readings']:,} readings: {wall_s:.0f} s (target: under {MOST_WALL_S}), "
        f"{usage.ru_utime + usage.ru_stime:.0f} s of CPU, {megabytes:.0f} MB at most"
    )
    return 0 if wall_s < MOST_WALL_S else 1


if __name__ == "__main__":
    sys.exit(main())
