"""A trial's main steps, through the real commands, for `make lowest`."""

import json
import tempfile
from pathlib import Path

import openpyxl

from tests.support.servers.served import Served, create_trial, get, hubbub

LAT, LON = 45.7578, 4.832
STREET = {
    "type": "Feature",
    "properties": {"highway": "primary"},
    "geometry": {"type": "LineString", "coordinates": [[LON, LAT], [LON + 0.002, LAT]]},
}


def run(folder, line):
    print(f"hubbub {line}", flush=True)
    # With no path of zones, Python takes them from tzdata, as it does in a slim container.
    done = hubbub(*line.split(), cwd=folder, env={"PYTHONTZPATH": ""})
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def main(folder):
    arms = {"control": {"scheme": "open"}, "reward": {"scheme": "itf-ccp"}}
    create_trial(folder, clock={"time_zone": "Europe/Paris"}, arms=arms)
    (folder / "streets.geojson").write_text(json.dumps(STREET))
    book = openpyxl.Workbook()
    book.active.append(["time", "lat", "lon", "laeq_db"])
    for second in range(60):
        book.active.append([f"2025-03-21T08:00:{second:02}+01:00", LAT, LON, 61.5])
    book.save(folder / "log.xlsx")

    run(folder, "--help")
    run(folder, "demo --preset field --phones 12 --slots 2 --speed 1800 --dir demo")
    run(folder, "rehearse --people 20")
    run(folder, "streets streets.geojson")
    run(folder, "import log.xlsx")
    assert run(folder, "export readings").count("61.5") >= 60
    run(folder, "user add ann")
    run(folder, "report")
    print("hubbub serve", flush=True)
    with Served(folder) as served:
        assert get(served.url)[0] == 200


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
