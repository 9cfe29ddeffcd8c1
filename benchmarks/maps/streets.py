"""Time `hubbub streets` on a city of 100,000 ways, and measure its peak memory.

Run `python -m benchmarks.maps.streets`, with `geojson`, `osm` or `gpkg` to pick formats. Time and
memory are the whole command's, with the process that it reads in.
"""

import json
import resource
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from provider.trial.folder import Trial
from tests.support.inputs.street_files import (
    LAT,
    LON,
    osm_xml,
    projected,
    write_geojson,
    write_layer,
)
from tests.support.servers.served import HUBBUB

WAYS, MOST_S, MOST_MEGABYTES = 100_000, 60, 1000
FORMATS = ("geojson", "osm", "gpkg")
# Crossings are about 130 m apart, so the city is 29 km wide and has 13,000 km of ways.
SIDE, BLOCK_DEGREES, POINTS = 224, (0.00168, 0.00117), 8
CLASSES = ("residential", "service", "footway", "tertiary", "secondary", "primary")


def city() -> list[tuple[dict[str, str], list[list[float]]]]:
    """A grid of winding streets, with a way from each crossing to the next east and north."""
    random, rows = np.random.default_rng(0), []
    for number in range(WAYS):
        crossing, is_north = divmod(number, 2)
        start = np.array(divmod(crossing, SIDE))
        points = np.linspace(start, start + np.eye(2)[is_north], POINTS)
        points[1:-1] += random.normal(0, 0.02, (POINTS - 2, 2))
        kind = str(random.choice(CLASSES, p=(0.4, 0.2, 0.25, 0.07, 0.05, 0.03)))
        tags = {"highway": kind, "name": f"Street {number // 5}", "surface": "asphalt"}
        rows.append((tags, (points * BLOCK_DEGREES + (LON, LAT)).round(7).tolist()))
    return rows


def measure(path: Path) -> tuple[float, float, float]:
    """Seconds, CPU seconds, and the most megabytes that its processes held together."""
    Trial.create(trial := path.with_name(f"trial-{path.suffix[1:]}"))
    began, cpu_s, most = time.monotonic(), _children_cpu_s(), 0
    argv = [*HUBBUB, "streets", path, "--dir", trial, "--json"]
    with psutil.Popen(argv, stdout=subprocess.PIPE) as command:
        while command.poll() is None:
            with suppress(psutil.Error):
                family = [command, *command.children(recursive=True)]
                most = max(most, sum(each.memory_info().rss for each in family))
            time.sleep(0.05)
        if (stored := json.load(command.stdout)["ways"]) != WAYS:
            raise RuntimeError(f"only {stored:,} of {WAYS:,} ways were stored")
    return time.monotonic() - began, _children_cpu_s() - cpu_s, most / 1e6


def _children_cpu_s() -> float:
    used = resource.getrusage(resource.RUSAGE_CHILDREN)
    return used.ru_utime + used.ru_stime


def main(formats: list[str]) -> int:
    if unknown := set(formats) - set(FORMATS):
        raise SystemExit(f"a format must be one of {', '.join(FORMATS)}, got {min(unknown)}")
    print(f"Targets: under {MOST_S} s and {MOST_MEGABYTES:,} MB for {WAYS:,} ways")
    rows, met = city(), True
    with tempfile.TemporaryDirectory() as folder:
        for form in formats or FORMATS:
            path = Path(folder, f"city.{form}")
            if form == "geojson":
                write_geojson(path, rows)
            elif form == "osm":
                path.write_text(osm_xml(rows), encoding="utf-8")
            else:
                write_layer(path, projected(rows, 2154), "EPSG:2154")
            took_s, cpu_s, megabytes = measure(path)
            print(f"{form}: {took_s:.0f} s ({cpu_s:.0f} s of CPU), {megabytes:.0f} MB", flush=True)
            met &= took_s < MOST_S and megabytes < MOST_MEGABYTES
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
