"""Run the quick set, `all`, or the benchmarks and folders named, such as `close` or `maps`.

It exits 1 if a target is missed or a run fails. A run whose recording is not at hand is skipped.
"""

import os
import platform
import subprocess
import sys
import time
from pathlib import Path
from typing import NamedTuple

import psutil

from tests.support.recordings import FOLDER

LYON, REZE = FOLDER / "lyon-2017.csv.gz", FOLDER / "reze-winter.csv.gz"
REZE_STREETS = FOLDER / "reze-streets.geojson.gz"


class BenchmarkRun(NamedTuple):
    module: str
    arguments: tuple[str | Path, ...] = ()
    is_quick: bool = False
    # So that a run which is left out is not taken for one that passes.
    known_miss: str = ""

    def __str__(self) -> str:
        return " ".join([self.module, *(Path(each).name for each in self.arguments)])


def quick(module: str, *arguments: str | Path) -> BenchmarkRun:
    return BenchmarkRun(module, arguments, is_quick=True)


def large(module: str, *arguments: str | Path, known_miss: str = "") -> BenchmarkRun:
    return BenchmarkRun(module, arguments, known_miss=known_miss)


RUNS = [
    quick("release"),
    large("serving.ingest", known_miss="batches, against the plain consumer"),
    large("serving.providers"),
    large("serving.flood"),
    large("serving.close", "arms", known_miss="the closes, against plain publishing"),
    large("serving.close", "month", known_miss="the close, and the provider's memory"),
    large("serving.close", "arms", "--postgresql", known_miss="the closes, as on SQLite"),
    large("serving.close", "large", known_miss="the closes of 10,000"),
    large("serving.close", "large", "--postgresql", known_miss="the closes of 10,000"),
    large("serving.week", known_miss="the store's bytes a reading"),
    large("serving.withdrawal"),
    quick("serving.hall"),
    large("serving.logins"),
    large("serving.sim"),
    large("serving.demo"),
    large("serving.node"),
    quick("pages.page"),
    large("pages.street_page"),
    quick("pages.street_page", REZE_STREETS),
    large("pages.operator_page", known_miss="5,000 people, against 50"),
    large("pages.operator_page", "--large"),
    large("maps.estimate", "wild", known_miss="one liar among phones that differ by 7 dB"),
    quick("maps.estimate", "real", REZE, REZE_STREETS),
    large("maps.estimate", "real", LYON, known_miss="the intervals are a little too wide"),
    large("maps.kriging", known_miss="accuracy in the invented city"),
    large("maps.kriging", REZE, REZE_STREETS),
    large("maps.calibration"),
    large("maps.calibration", LYON),
    large("maps.calibration_days", REZE, REZE_STREETS),
    large("maps.calibration_scale"),
    quick("maps.side_by_side"),
    large("maps.routes"),
    quick("maps.routes", REZE, REZE_STREETS),
    large("maps.streets"),
    large("maps.importing"),
    quick("maps.stations", "meter", FOLDER / "meter-laeq-1min.csv"),
    quick("maps.stations", "year"),
    quick("rewards.incentives"),
    large("rewards.map_time", "twins", known_miss="twice the walking, at the take limit"),
    large("rewards.map_time", "cheats", known_miss="levels that follow a random walk"),
    large("rewards.map_time", "inventor", known_miss="the cheat's share, and twice the walking"),
    large("rewards.map_time", "hints", known_miss="the gain from hints"),
    large("rewards.map_time", "replay", "--reze", REZE),
    large("rewards.effort"),
    large("rewards.valuation", LYON, REZE),
    large("rewards.trust", "city", "cost"),
    large("rewards.trust", "lyon", "--lyon", LYON),
    large("rewards.vehicles", known_miss="passengers whose readings last 30 s or more"),
    quick("rewards.vehicles", REZE),
    large("studies.study", "rates", "--reze", REZE),
    large("studies.study", "scale"),
    large("studies.study", "large"),
    large("studies.offer_study", "--reze", REZE),
    large("studies.compare"),
    quick("studies.simulation"),
]


def outcome_of(run: BenchmarkRun) -> str:
    if absent := [its for its in run.arguments if isinstance(its, Path) and not its.is_file()]:
        print(f"{absent[0]} is missing; see CONTRIBUTING.md")
        return "skipped"
    command = [sys.executable, "-m", f"benchmarks.{run.module}", *run.arguments]
    return "MISSED or failed" if subprocess.call(command) else "met"


def main(names: list[str]) -> int:
    known = {"all", *(word for run in RUNS for word in run.module.split("."))}
    if unknown := set(names) - known:
        listed = ", ".join(sorted(known))
        print(f"no benchmark is named {min(unknown)}; try {listed}", file=sys.stderr)
        return 2
    chosen = [run for run in RUNS if {"all", *run.module.split(".")} & set(names)]
    chosen = chosen or [run for run in RUNS if run.is_quick]
    memory_gb = psutil.virtual_memory().total / 2**30
    print(f"{os.cpu_count()} {platform.machine()} cores, {memory_gb:.0f} GiB, ", end="")
    print(f"Python {platform.python_version()}, load {os.getloadavg()[0]:.1f}")
    outcomes, times_s = [], []
    for run in chosen:
        print(f"\n== {run}", flush=True)
        began = time.monotonic()
        psutil.cpu_times_percent()
        outcomes.append(outcome_of(run))
        times_s.append(time.monotonic() - began)
        # On a virtual machine, a few percent of this is enough to spoil a percentile.
        stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
        print(f"({times_s[-1]:.0f} s, with {stolen}% of the processors' time stolen)")
    print(f"\n== Summary: {sum(times_s) / 60:.1f} minutes")
    for run, outcome, took_s in zip(chosen, outcomes, times_s, strict=True):
        print(f"{outcome:16} {took_s:5.0f} s  {run}")
    if not names:
        print(f"\n{len(RUNS) - len(chosen)} larger runs were left out; ARGS=all has them.")
        for run in RUNS:
            if run.known_miss:
                print(f"  Known to miss a target: {run} ({run.known_miss})")
    return 1 if "MISSED or failed" in outcomes else 0 if "met" in outcomes else 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
