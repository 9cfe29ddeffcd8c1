"""`hubbub export streets`, `export levels` and `skill`."""

import csv
import json

import pytest

from hubbub.recordings.fields import Hints
from provider.records.importing import import_file
from provider.trial.folder import Trial
from tests.support.in_memory import NOON, walk
from tests.support.inputs.journeys import write_table
from tests.support.inputs.street_towns import LANE_M, give_streets, ladder, point
from tests.support.recordings import recording
from tests.support.servers.served import hubbub, hubbub_json, one_line_error

NAME = '=cmd|"<b>" Street'


@pytest.fixture(scope="module")
def measured(tmp_path_factory):
    """Three people have walked the first 400 m of the main road."""
    Trial.create(folder := tmp_path_factory.mktemp("measured"))
    rows = [{"user": name, **it} for name in "abc" for it in walk(NOON - 10**6, 300, laeq_db=70)]
    write_table(folder / "walks.csv", rows)
    with Trial.open(folder) as trial:
        import_file(trial, folder / "walks.csv", Hints())
        give_streets(trial, NOON, ladder(name=NAME))
    return folder


def levels_at(folder, tmp_path, text, *flags):
    (tmp_path / "places.csv").write_text(text)
    return hubbub("export", "levels", "--at", tmp_path / "places.csv", "--dir", folder, *flags)


def test_streets_are_lines_with_their_names_levels_and_credit(measured):
    document = json.loads(hubbub("export", "streets", "--dir", measured).stdout)
    assert "openstreetmap.org/copyright" in document["attribution"]
    assert {each["geometry"]["type"] for each in document["features"]} == {"LineString"}
    lines = [each["properties"] for each in document["features"]]
    road, lane = ([it for it in lines if it["name"] == name] for name in (NAME, "Quiet Lane"))
    assert sum(it["length_m"] for it in road) == pytest.approx(1900, abs=3)
    assert min(it["level_db"] for it in road) > max(it["level_db"] for it in lane) + 5
    assert {(it["measured"], it["contributors"]) for it in road} == {(0, 0), (1, 3)}

    later = json.loads(hubbub("export", "streets", "--dir", measured, "--since", NOON).stdout)
    assert not any(each["properties"]["measured"] for each in later["features"])
    table = hubbub("export", "streets", "--dir", measured, "--format", "csv").stdout
    assert next(csv.DictReader(table.splitlines()))["name"] == "'" + NAME


def test_levels_keep_a_tables_rows_and_columns_and_are_empty_where_nothing_is_known(
    measured, tmp_path
):
    places = {
        "road": point(0, 200),
        "sea": (-30, 0),
        "lost": ("", "NA"),
        "lane": point(LANE_M, 900),
    }
    lines = [f"{name};{lat};{lon};-3.5;0" for name, (lon, lat) in places.items()]
    text = "\n".join(["Our schools", "School;Latitude;Longitude;change;level_db", *lines])
    road, sea, lost, lane = csv.DictReader(levels_at(measured, tmp_path, text).stdout.splitlines())
    assert (road["School"], road["change"], road["measured"]) == ("road", "-3.5", "1")
    assert float(road["level_db"]) == pytest.approx(70, abs=2.5)
    assert float(lane["level_db"]) < float(road["level_db"]) - 8
    assert float(lane["level_sd_db"]) > 0
    assert [(it["level_db"], it["level_sd_db"]) for it in (sea, lost)] == [("", "")] * 2
    points = json.loads(levels_at(measured, tmp_path, text, "--format", "geojson").stdout)
    assert [bool(each["geometry"]) for each in points["features"]] == [True, True, False, True]


@pytest.mark.parametrize(
    ("text", "says"), [("x,y\n842000,6519000", "projection"), ("name\nschool", "lat")]
)
def test_a_table_that_gives_no_degrees_is_refused(measured, tmp_path, text, says):
    assert says in one_line_error(levels_at(measured, tmp_path, text), 2)


def test_an_empty_trial_gives_sound_answers(tmp_path):
    Trial.create(tmp_path)
    assert "hubbub streets" in one_line_error(hubbub("export", "streets", "--dir", tmp_path), 2)
    assert "--at" in one_line_error(hubbub("export", "levels", "--dir", tmp_path), 2)
    [row] = csv.DictReader(levels_at(tmp_path, tmp_path, "lat,lon\n45,4").stdout.splitlines())
    assert row["level_db"] == ""
    assert "cannot be scored yet" in hubbub("skill", "--dir", tmp_path).stdout
    assert hubbub_json("skill", "--dir", tmp_path)["everywhere"] is None


def test_skill_does_not_trust_a_handful_of_people(measured):
    assert "only 3 people" in hubbub("skill", "--dir", measured).stdout


def test_the_map_of_reze_beats_no_map_and_its_streets_alone(tmp_path):
    Trial.create(tmp_path)
    hubbub_json("import", recording("reze-winter.csv.gz"), "--dir", tmp_path)
    hubbub_json("streets", recording("reze-streets.geojson.gz"), "--dir", tmp_path)
    found = hubbub_json("skill", "--dir", tmp_path)["measured_cells"]
    assert found["no_map"]["error_db"] == pytest.approx(5.9, abs=0.1)
    assert found["no_map"]["right_order"] == 0.5
    assert found["map"]["error_db"] < found["streets_alone"]["error_db"]
    assert found["map"]["ratio"] <= 0.84
    assert found["map"]["right_order"] >= 0.78
    assert 0.85 <= found["within_interval"] <= 0.95
