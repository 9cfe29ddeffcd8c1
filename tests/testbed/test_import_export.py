"""`hubbub import` and `hubbub export`, called in this process."""

import csv
import gzip
import io
import json
import math
import stat
from datetime import datetime

import pytest
from typer.testing import CliRunner

from hubbub.errors import InputError
from provider.people.enrolment import Roster, find
from provider.records import export_readings
from provider.rules.devices.standing import Offset
from provider.store.devices import device_corrections
from provider.trial.folder import Trial
from testbed.cli import build_app
from tests.support.in_memory import NOON, walk
from tests.support.recordings import recording

START = 1_742_563_800
WALK = "user,time,lat,lon,accuracy_m,laeq_db\n" + "".join(
    f"ann,{START + step}.125,45.7578{step},4.832,{step or ''},6{step}.25\n" for step in range(5)
)


def run(folder, *arguments):
    if not (folder / "hubbub.toml").exists():
        Trial.create(folder)
    words = [*map(str, arguments), "--dir", str(folder)]
    return CliRunner().invoke(build_app(["import", "export"]), words)


def succeed(folder, *arguments):
    done = run(folder, *arguments)
    assert done.exit_code == 0, done.exception
    return done.stdout


def imported(folder, *arguments):
    totals = json.loads(succeed(folder, "import", *arguments, "--json"))
    return totals["accepted"], totals["duplicate"], totals["rejected"]


def exported(folder, *arguments):
    return list(csv.DictReader(io.StringIO(succeed(folder, "export", *arguments))))


def refusal(folder, *arguments):
    error = run(folder, *arguments).exception
    assert isinstance(error, InputError), error
    return str(error)


@pytest.fixture
def walked(tmp_path):
    (tmp_path / "walk.csv").write_text(WALK)
    assert imported(tmp_path, tmp_path / "walk.csv") == (5, 0, {})
    return tmp_path


def test_an_import_that_adds_nothing_says_so_and_why(walked):
    (walked / "vague.csv").write_text(WALK.replace("ann", "bo").replace(",4.832,", ",4.832,900"))
    for name, why in (("vague.csv", "5 rejected as poor_fix"), ("walk.csv", "5 already stored")):
        done = run(walked, "import", walked / name, "--json")
        assert done.exit_code == 0
        assert done.stderr.endswith(f"\nNothing was imported: {why}.\n")


class TestRealRecordings:
    def test_the_lyon_day_gives_its_known_map_and_exports_back_to_the_same(self, tmp_path):
        faults = {"no_fix": 82, "poor_fix": 3554}
        assert imported(tmp_path, recording("lyon-day")) == (7419, 0, faults)
        assert imported(tmp_path, recording("lyon-day")) == (0, 7419, faults)
        cells = exported(tmp_path, "map", "--raw")
        energy = sum(float(c["seconds"]) * 10 ** (float(c["laeq_db"]) / 10) for c in cells)
        rows = exported(tmp_path, "readings")
        heard = [(10 ** (float(row["laeq_db"]) / 10), row["off_map"] == "0") for row in rows]
        assert 10 * math.log10(sum(e for e, _ in heard) / 7419) == pytest.approx(71.54, abs=0.05)
        # The rest are tagged as indoors.
        assert (len(cells), sum(float(c["seconds"]) for c in cells)) == (15, 6060)
        assert energy == pytest.approx(sum(e for e, shown in heard if shown), rel=0.01)
        assert len({row["user"] for row in rows}) == 20
        assert len({float(row["time"]) // 3600 for row in rows}) == 15

        succeed(tmp_path, "export", "readings", "--out", tmp_path / "all.csv")
        assert imported(tmp_path / "copy", tmp_path / "all.csv") == (7419, 0, {})
        assert exported(tmp_path / "copy", "map", "--raw") == cells

    def test_each_odd_export_gives_its_known_counts(self, tmp_path):
        files = json.loads(succeed(tmp_path, "import", recording("noisecapture"), "--json"))[
            "files"
        ]
        assert {f["file"].rpartition("/")[2]: (f["accepted"], f["rejected"]) for f in files} == {
            "no-positions.zip": (0, {"no_fix": 11}),
            "huge-coordinates.zip": (0, {"bad_position": 3}),
            "decimal-comma.zip": (66, {"no_fix": 21}),
            "recent-version.zip": (11, {}),
            "two-dimensional.zip": (23, {}),
            "with-gain.zip": (115, {}),
        }

    def test_the_lyon_autumn_is_read_whole(self, tmp_path):
        accepted, duplicate, rejected = imported(tmp_path, recording("lyon-2017.csv.gz"))
        assert accepted + duplicate + sum(rejected.values()) == 60_553
        with gzip.open(recording("lyon-2017.csv.gz"), "rt") as file:
            rows = list(csv.DictReader(file))
        assert len({row["user"] for row in rows}) == 105
        assert accepted == sum(
            bool(row["lat"])
            and float(row["accuracy"]) <= 50
            and abs(int(row["leq_utc"]) - int(row["location_utc"])) <= 60_000
            for row in rows
        )

    def test_the_meter_gives_its_known_lden(self, tmp_path):
        Trial.create(tmp_path, {"clock": {"time_zone": "America/Toronto"}})
        flags = "--lat", 45.5, "--lon", -73.6, "--time-zone", "America/Toronto"
        assert imported(tmp_path, recording("meter-laeq-1min.csv"), *flags) == (16_470, 0, {})
        [cell] = exported(tmp_path, "map")
        known = {"lden_db": 56.1, "lday_db": 51.75, "levening_db": 50.08, "lnight_db": 49.23}
        assert {name: float(cell[name]) for name in known} == pytest.approx(known, abs=0.1)
        assert float(cell["seconds"]) == 16_470 * 60


def test_a_broken_file_is_named_and_the_others_go_in(tmp_path):
    (tmp_path / "in").mkdir()
    (tmp_path / "in" / "a.zip").write_text("not a zip")
    (tmp_path / "in" / "b.csv").write_text(WALK + f"ann,{START + 9},45.7578,4.832,,800\n")
    done = run(tmp_path, "import", tmp_path / "in", tmp_path / "\x1b[2Jabsent.csv", "--json")
    assert json.loads(done.stdout)["accepted"] == 5
    assert isinstance(done.exception, InputError)
    assert "2 of 3 files" in str(done.exception)
    assert "a.zip is not a sound zip" in done.stderr
    assert "bad_level: 1 (row 7)" in done.stderr
    assert r"\x1b[2Jabsent.csv: No such file" in done.stderr


def test_flags_name_the_columns(tmp_path):
    (tmp_path / "a.csv").write_text(
        "Qui;Jour;Heure;N;E;Niveau\nbo;01/02/2025;14:30;45,7;4,8;61,5\n"
    )
    titles = {"user": "qui", "date": "Jour", "time": "Heure", "lat": "N", "lon": "E"}
    flags = [f"--{name}-column={title}" for name, title in titles.items()]
    assert "--level-column" in refusal(tmp_path, "import", tmp_path / "a.csv", *flags)
    flags += ["--level-column=Niveau", "--time-zone=+01:00", "--date-order=dmy", "--duration=30"]
    assert imported(tmp_path, tmp_path / "a.csv", *flags) == (1, 0, {})
    [row] = exported(tmp_path, "readings")
    assert list(row.values())[:8] == [
        *("bo", "1738416600.0", "2025-02-01T13:30:00.000Z", "45.7", "4.8", "", "30.0", "61.5")
    ]


@pytest.mark.parametrize(
    "flag", ["--lat=45", "--duration=86401", "--date-order=us", "--time-zone=Paris", "--decimal=x"]
)
def test_a_bad_flag_is_named(tmp_path, flag):
    assert flag.partition("=")[0] in refusal(tmp_path, "import", "a.csv", flag)


@pytest.mark.parametrize("name", ["out.csv", "out.geojson", "out.csv.gz", "out.geojson.gz"])
def test_exported_readings_are_private_and_import_back(walked, name):
    succeed(walked, "export", "readings", "--out", walked / name)
    assert stat.S_IMODE((walked / name).stat().st_mode) == 0o600
    assert imported(walked, walked / name) == (0, 5, {})
    assert imported(walked / "copy", walked / name) == (5, 0, {})
    assert exported(walked / "copy", "readings") == exported(walked, "readings")


def test_readings_carry_the_level_as_measured_and_as_corrected(walked):
    def levels(*flags):
        row = exported(walked, "readings", *flags)[0]
        return float(row["laeq_db"]), float(row["corrected_db"])

    with Trial.open(walked) as trial:
        with trial.database.write() as connection:
            device_corrections.replace_offsets(
                connection, {1: Offset(4, 1, pinned=True, meetings=9)}
            )
        assert (levels(), levels("--raw")) == ((60.25, 56.25), (60.25, 60.25))
        Roster(trial).overrule(["ann"], known_offset_db=-2)
        assert levels() == (60.25, 62.25)


def test_a_time_range_includes_its_start_and_not_its_end(walked):
    rows = exported(walked, "readings", "--since", START + 1.125, "--until=2025-03-21T13:30:03.125")
    assert [float(row["time"]) for row in rows] == [START + 1.125, START + 2.125]
    assert datetime.fromisoformat(rows[0]["time_utc"]).timestamp() == START + 1.125
    assert exported(walked, "map", "--since", "2025-03-22") == []
    assert "--since must be" in refusal(walked, "export", "map", "--since", "21/03/2025")


@pytest.mark.parametrize(
    ("subject", "shapes"), [("readings", ["Point"] * 5), ("map", ["Polygon"]), ("ledger", [])]
)
def test_everything_exports_as_geojson(walked, subject, shapes):
    features = json.loads(succeed(walked, "export", subject, "--format", "geojson"))["features"]
    assert [feature["geometry"]["type"] for feature in features] == shapes


@pytest.mark.parametrize(
    ("subject", "name", "said"),
    [("readings", "a.csv", "5 readings"), ("map", "a.json", "1 cell"), ("ledger", "a", "0 quotas")],
)
def test_an_export_to_a_file_says_how_much_it_holds(walked, subject, name, said):
    done = run(walked, "export", subject, "--out", walked / name)
    assert (done.stdout, done.stderr) == ("", f"Wrote {said} to {walked / name}.\n")


def test_an_export_is_not_given_another_formats_name(walked):
    assert "does not write .shp" in refusal(walked, "export", "map", "--out", walked / "a.SHP")
    assert not (walked / "a.SHP").exists()


def test_an_export_that_fails_leaves_the_old_file(walked, monkeypatch):
    def failing(*_, **__):
        yield ("ann",)
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(export_readings, "rows", failing)
    (walked / "out").mkdir()
    (walked / "out" / "a.csv").write_text("old")
    assert "No space" in refusal(walked, "export", "readings", "--out", walked / "out" / "a.csv")
    assert [file.read_text() for file in (walked / "out").iterdir()] == ["old"]


@pytest.mark.parametrize("name", ["hubbub.db", "hubbub.toml", "secrets/key"])
def test_an_export_never_overwrites_the_trial(walked, name):
    assert "the trial's own" in refusal(walked, "export", "readings", "--out", walked / name)


def test_one_users_download_has_all_their_readings_and_nobody_elses(in_memory):
    in_memory.upload("ann", walk(NOON - 4000, 4500))
    in_memory.upload("bo", walk(NOON, 3))
    in_memory.enrol("cy")
    with in_memory.trial.database.read() as connection:
        ann, cy = find(connection, ["ann", "cy"])
        parts = list(export_readings.csv_of_user(connection, ann))
        assert list(export_readings.csv_of_user(connection, cy)) == [
            ",".join(export_readings.COLUMNS) + "\n"
        ]
    assert len(parts) > 1
    assert "".join(parts) == succeed(in_memory.trial.folder, "export", "readings", "--user", "ann")
    assert [row["user"] for row in csv.DictReader(io.StringIO("".join(parts)))] == ["ann"] * 4500


def test_a_meter_put_in_the_wrong_place_is_tried_told_listed_and_taken_back(tmp_path):
    path = tmp_path / "meter.csv"
    path.write_text("Time,LAeq\n" + "".join(f"2025-03-21 10:0{n}:00,6{n}\n" for n in range(3)))
    wrong, right = (
        ("import", path, "--time-zone", "UTC", "--user", "cy", "--lat", lat, "--lon", lon)
        for lat, lon in ((4.83, 45.75), (45.75, 4.83))
    )
    tried = succeed(tmp_path, *wrong, "--dry-run")
    for said in ("3 accepted", "level from 'LAeq'", "UTC, from --time-zone", "lasts: 60 s"):
        assert said in tried
    for said in ("10:00:00 UTC to 2025-03-21 10:03:00", "4.83000° N 45.75000° E", "61.08 dB(A)"):
        assert said in tried
    assert "Nothing has been imported" in succeed(tmp_path, "import", "--list")
    assert json.loads(succeed(tmp_path, *wrong, "--json"))["id"] == 1
    assert "0 duplicate, 0 rejected, 3 different" in succeed(tmp_path, *right)
    assert "3 readings from meter.csv, as cy" in succeed(tmp_path, "import", "--list")
    assert "take no flag" in refusal(tmp_path, "import", "--undo", 1, "--dry-run")
    assert "either" in refusal(tmp_path, "import", path, "--undo", 1)
    assert "removed 3 readings, and 1 device" in succeed(tmp_path, "import", "--undo", 1)
    assert exported(tmp_path, "map") == []
    assert "--undo 3" in succeed(tmp_path, *right)
    assert {row["lat"] for row in exported(tmp_path, "readings")} == {"45.75"}
