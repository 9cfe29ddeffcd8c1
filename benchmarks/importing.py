"""Time `hubbub import` on 100,000 rows and on a million, and measure its peak memory.

Run `python -m benchmarks.importing`, with `walks`, `shuffled`, `meters` or `geojson` to pick
cases. It exits 1 if a target is missed. Times are CPU seconds of the whole command, with its
review, less those of a file with one row, since start-up would flatter the ratio.
"""

import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from hubbub.tables.writing import write_csv
from provider.exports.geojson import as_features, write_geojson
from provider.trial import Trial

SMALL_ROWS, LARGE_ROWS = 100_000, 1_000_000
MOST_RATIO, MOST_MEGABYTES = 12, 300
CASES = ("walks", "shuffled", "meters", "geojson")
COLUMNS = ("user", "time", "lat", "lon", "laeq_db")
START = 1_700_000_000
ROWS_PER_DEVICE = 5000


def rows(case: str, count: int) -> Iterator[tuple[object, ...]]:
    """Walkers who circle in one district, a row a second, or meters with a row a minute."""
    random = np.random.default_rng(0)
    order = random.permutation(count) if case == "shuffled" else np.arange(count)
    for part in np.array_split(order, 1 + count // 10_000):
        device, step = np.divmod(part, ROWS_PER_DEVICE)
        angle = device + (0 if case == "meters" else step / 400)
        yield from zip(
            [f"device{number}" for number in device.tolist()],
            (START + device * 900 + step * (60 if case == "meters" else 1)).tolist(),
            (45.76 + device % 7 / 500 + np.sin(angle) / 200).round(7).tolist(),
            (4.84 + device % 5 / 500 + np.cos(angle) / 140).round(7).tolist(),
            random.normal(60, 5, len(part)).round(2).tolist(),
            strict=True,
        )


def measure(case: str, count: int) -> tuple[float, float]:
    """CPU seconds and peak megabytes."""
    with tempfile.TemporaryDirectory() as folder:
        Trial.create(Path(folder))
        source = Path(folder, "rows")
        with source.open("w", newline="") as stream:
            if case == "geojson":
                write_geojson(stream, as_features(COLUMNS, rows(case, count)))
            else:
                write_csv(stream, COLUMNS, rows(case, count))
        command = [
            sys.executable,
            "-m",
            "testbed",
            "import",
            str(source),
            "--dir",
            folder,
            "--json",
        ]
        with tempfile.TemporaryFile() as output:
            child = subprocess.Popen(command, stdout=output, stderr=subprocess.DEVNULL)
            _, child.returncode, usage = os.wait4(child.pid, 0)
            output.seek(0)
            if child.returncode or json.load(output)["accepted"] != count:
                raise SystemExit(f"the import of {count:,} rows ({case}) did not store them all")
    per_megabyte = 1e6 if sys.platform == "darwin" else 1e6 / 1024
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / per_megabyte


def main(cases: list[str]) -> int:
    if unknown := set(cases) - set(CASES):
        raise SystemExit(f"a case must be one of {', '.join(CASES)}, got {min(unknown)}")
    start_s, _ = measure("walks", 1)
    print(f"start-up: {start_s:.1f} s. Targets: at most {MOST_RATIO}x, under {MOST_MEGABYTES} MB")
    met = True
    for case in cases or CASES:
        (small_s, small_mb), (large_s, large_mb) = (
            measure(case, count) for count in (SMALL_ROWS, LARGE_ROWS)
        )
        ratio = (large_s - start_s) / (small_s - start_s)
        print(
            f"{case}: {small_s - start_s:.1f} s and {small_mb:.0f} MB for {SMALL_ROWS:,} rows; "
            f"{large_s - start_s:.1f} s and {large_mb:.0f} MB for {LARGE_ROWS:,}: {ratio:.1f}x "
            f"({large_s / small_s:.1f}x with start-up)",
            flush=True,
        )
        met &= ratio <= MOST_RATIO and large_mb < MOST_MEGABYTES
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
