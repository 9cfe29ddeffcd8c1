"""Run every benchmark, or those named. It exits 1 if a target is missed or a run fails.

A part that needs a recording which is not at hand is skipped, and listed at the end.
"""

import os
import platform
import subprocess
import sys
import time
from pathlib import Path

import psutil

from tests.support.recordings import FOLDER

LYON, REZE = FOLDER / "lyon-2017.csv.gz", FOLDER / "reze-winter.csv.gz"
REZE_STREETS = FOLDER / "reze-streets.geojson.gz"

# A benchmark's name, then any label for a part of it, and that run's arguments.
COMMANDS: dict[str, tuple[str | Path, ...]] = {
    "ingest": (),
    "close": (),
    "field_close": (),
    "arms": (),
    "scale": (),
    "flood": (),
    "withdrawal": (),
    "week": (),
    "map": (),
    "providers": (),
    "sim": (),
    "demo": (),
    "incentives": (),
    "compare": (),
    "simulation": (),
    "effort": (),
    "rewards": ("twins", "median", "cheats", "hints"),
    "rewards replay": ("replay", "--reze", REZE),
    "valuation lyon": (LYON,),
    "valuation reze": (REZE,),
    "study": ("scale",),
    "study large": ("scale", "--large"),
    "study rates": ("rates", "--reze", REZE),
    "offer_study": ("--reze", REZE),
    "importing": (),
    "streets": (),
    "estimate": ("wild",),
    "estimate reze": ("real", REZE, FOLDER / "reze-streets.geojson.gz"),
    "estimate lyon": ("real", LYON),
    "routes": (),
    "routes reze": (REZE, REZE_STREETS),
    "calibration": (),
    "calibration lyon": ("--only", LYON),
    "calibration_days": (REZE, REZE_STREETS),
    "calibration_scale": (),
    "kriging": (),
    "kriging reze": (REZE, REZE_STREETS),
    "release": (),
    "side_by_side": (),
    "trust": ("city", "cost"),
    "trust lyon": ("lyon", "--lyon", LYON),
    "vehicles": (),
    "vehicles reze": ("--only", REZE),
    "node": (),
    "stations": ("year",),
    "stations meter": ("meter", FOLDER / "meter-laeq-1min.csv"),
    "page": (),
    "street_page": (),
    "street_page reze": (REZE_STREETS,),
    "hall": (),
    "logins": (),
    "operator_page": (),
    "operator_page large": ("--large",),
}


def main(names: list[str]) -> int:
    known = dict.fromkeys(run.split()[0] for run in COMMANDS)
    if unknown := [name for name in names if name not in known]:
        print(f"no benchmark is named {unknown[0]}; try {', '.join(known)}", file=sys.stderr)
        return 2
    memory_gb = psutil.virtual_memory().total / 2**30
    print(f"{os.cpu_count()} {platform.machine()} cores, {memory_gb:.0f} GiB, ", end="")
    print(f"Python {platform.python_version()}, load {os.getloadavg()[0]:.1f}")
    missed, skipped = [], []
    runs = [(name, run) for name in names or known for run in COMMANDS if run.split()[0] == name]
    for name, run in runs:
        if absent := [its for its in COMMANDS[run] if isinstance(its, Path) and not its.is_file()]:
            skipped.append(f"Skipped {run}: {absent[0]} is missing; see CONTRIBUTING.md")
            continue
        print(f"\n== {run}", flush=True)
        began = time.monotonic()
        psutil.cpu_times_percent()
        if subprocess.call([sys.executable, "-m", f"benchmarks.{name}", *COMMANDS[run]]):
            missed.append(run)
        # On a virtual machine, a few percent of this is enough to spoil a percentile.
        stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
        print(f"({time.monotonic() - began:.0f} s, with {stolen}% of the processors' time stolen)")
    print("", *skipped, sep="\n")
    if missed:
        print(f"Missed or failed: {', '.join(missed)}")
    elif len(skipped) == len(runs):
        print("Nothing was run.")
        return 2
    else:
        print("Every target that was tried is met." if skipped else "Every target is met.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
