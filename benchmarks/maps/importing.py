"""Time `hubbub import` on 100,000 rows and on a million, and measure its peak memory.

Run `python -m benchmarks.maps.importing`, with `walks`, `shuffled`, `meters` or `geojson` to pick
cases. Times are CPU seconds of the whole command, with its review but without loading Python's
modules, which would flatter the ratio.
"""

import importlib
import io
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import redirect_stdout
from pathlib import Path

import numpy as np

from benchmarks.measuring import apart, peak_mb
from hubbub.tables.writing import write_csv
from provider.records.export_map import as_features, write_geojson
from provider.trial.folder import Trial
from testbed.commands.import_ import import_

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
    """CPU seconds and peak megabytes of a new process."""
    with tempfile.TemporaryDirectory() as folder:
        Trial.create(Path(folder))
        with Trial.open(Path(folder)), Path(folder, "rows").open("w", newline="") as stream:
            if case == "geojson":
                write_geojson(stream, as_features(COLUMNS, rows(case, count)))
            else:
                write_csv(stream, COLUMNS, rows(case, count))
        return apart(run_import, Path(folder), count)


def run_import(folder: Path, count: int) -> tuple[float, float]:
    for module in ("provider.records.importing", "provider.review.steps", "rich.progress"):
        importlib.import_module(module)
    began_s = time.process_time()
    with redirect_stdout(io.StringIO()):
        import_(files=[folder / "rows"], folder=folder)
    cpu_s = time.process_time() - began_s
    with Trial.open(folder) as trial:
        if trial.reading_count() != count:
            raise RuntimeError(f"only {trial.reading_count():,} of {count:,} rows were stored")
    return cpu_s, peak_mb()


def main(cases: list[str]) -> int:
    if unknown := set(cases) - set(CASES):
        raise SystemExit(f"a case must be one of {', '.join(CASES)}, got {min(unknown)}")
    print(f"Targets: at most {MOST_RATIO}x the time, and under {MOST_MEGABYTES} MB")
    met = True
    for case in cases or CASES:
        # A short run is the more easily disturbed, so one is made on each side of the long one.
        (before_s, small_mb), (large_s, large_mb), (after_s, _) = (
            measure(case, count) for count in (SMALL_ROWS, LARGE_ROWS, SMALL_ROWS)
        )
        small_s = (before_s + after_s) / 2
        ratio = large_s / small_s
        print(
            f"{case}: {small_s:.1f} s and {small_mb:.0f} MB for {SMALL_ROWS:,} rows; "
            f"{large_s:.1f} s and {large_mb:.0f} MB for {LARGE_ROWS:,}: {ratio:.1f}x",
            flush=True,
        )
        met &= ratio <= MOST_RATIO and large_mb < MOST_MEGABYTES
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
