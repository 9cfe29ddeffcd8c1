"""Run every benchmark of speed and memory, or those named. It exits 1 if a target is missed."""

import os
import platform
import subprocess
import sys
import time

import psutil

COMMANDS = {
    "ingest": (),
    "close": (),
    "field_close": (),
    "arms": (),
    "flood": (),
    "week": (),
    "map": (),
    "providers": (),
    "sim": (),
    "demo": (),
    "incentives": (),
    "compare": (),
    "rewards": (),
    "study": ("scale",),
    "importing": (),
    "calibration_scale": (),
    "side_by_side": (),
    "trust": ("cost",),
    "vehicles": (),
    "node": (),
    "page": (),
    "hall": (),
    "operator_page": (),
}


def main(names: list[str]) -> int:
    if unknown := [name for name in names if name not in COMMANDS]:
        print(f"no benchmark is named {unknown[0]}; try {', '.join(COMMANDS)}", file=sys.stderr)
        return 2
    memory_gb = psutil.virtual_memory().total / 2**30
    print(f"{os.cpu_count()} {platform.machine()} cores, {memory_gb:.0f} GiB, ", end="")
    print(f"Python {platform.python_version()}, load {os.getloadavg()[0]:.1f}")
    missed = []
    for name in names or COMMANDS:
        print(f"\n== {name}", flush=True)
        began = time.monotonic()
        psutil.cpu_times_percent()
        if subprocess.call([sys.executable, "-m", f"benchmarks.{name}", *COMMANDS[name]]):
            missed.append(name)
        # On a virtual machine, a few percent of this is enough to spoil a percentile.
        stolen = getattr(psutil.cpu_times_percent(), "steal", 0)
        print(f"({time.monotonic() - began:.0f} s, with {stolen}% of the processors' time stolen)")
    print(f"\nMissed or failed: {', '.join(missed)}" if missed else "\nEvery target is met.")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
