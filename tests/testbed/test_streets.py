"""`hubbub streets`, as an operator runs it."""

import pytest

from provider.records.backup import move
from provider.store.map import streets
from provider.trial.folder import Trial
from tests.support.in_memory import walk
from tests.support.inputs.street_files import (
    AREA,
    READ,
    TOWN,
    listed,
    moved,
    osm_xml,
    write_geojson,
)
from tests.support.servers.overpass import overpass
from tests.support.servers.served import Served, create_trial, hubbub, hubbub_json, one_line_error


def ways_in(folder):
    streets._kept.clear()
    with Trial.open(folder) as trial, trial.database.read() as connection:
        return listed(streets.read(connection).ways)


@pytest.mark.both_stores
def test_streets_outlast_a_bad_file_a_backup_and_a_move(in_memory, postgres, tmp_path):
    trial = in_memory.trial
    here = ("--dir", trial.folder)
    in_memory.upload("ada", walk(in_memory.now - 60, 60))
    rows = [*TOWN, ({"highway": "proposed"}, TOWN[0][1])]
    said = hubbub_json("streets", write_geojson(tmp_path / "a.geojson", rows), *here)
    assert (said["ways"], said["left_out"]) == (5, {"not in use": 1})
    assert said["length_km"] == pytest.approx(3 * 0.3103 + 0.2224 + 0.3244, abs=0.002)

    far = write_geojson(tmp_path / "far.geojson", moved(TOWN, lambda lon, lat: (lon, lat + 1)))
    assert "111 km from the trial's readings" in one_line_error(hubbub("streets", far, *here), 2)

    backup = hubbub_json("backup", "--out", tmp_path / "trial.backup", *here)["file"]
    to = () if trial.database.is_sqlite else ("--to", postgres.new_database())
    hubbub_json("restore", backup, "--dir", tmp_path / "restored", *to)
    assert ways_in(tmp_path / "restored") == sorted(READ)
    if trial.database.is_sqlite:
        move(trial, postgres.new_database())
    assert ways_in(trial.folder) == sorted(READ)


def test_streets_are_fetched_shown_and_removed_while_the_trial_is_served(tmp_path):
    here = ("--dir", create_trial(tmp_path, study={"area": AREA}))
    with Served(tmp_path), overpass((200, osm_xml()), (400, "")) as (url, _):
        fetch = ("streets", "--fetch", "--overpass", url, *here)
        assert hubbub_json(*fetch)["ways"] == 5
        assert "status 400" in one_line_error(hubbub(*fetch), 1)
        shown = hubbub("streets", *here).stdout
        assert "streets are 5 ways, 1.5 km:\n  footway: 1 way, 0.3 km" in shown
        assert shown.endswith("Credit: © OpenStreetMap contributors\n")
        assert "has no streets" in hubbub("streets", "--remove", *here).stdout
        assert hubbub_json("streets", *here)["ways"] == 0


def test_a_slip_in_the_command_is_named(tmp_path):
    here = ("--dir", create_trial(tmp_path))
    for words, says in (
        (["nowhere.osm"], "cannot read nowhere.osm: No such file"),
        (["a.osm", "--remove"], "only one of"),
        (["--credit", "Lyon"], "--credit says how to read a FILE"),
    ):
        assert says in one_line_error(hubbub("streets", *words, *here), 2)
