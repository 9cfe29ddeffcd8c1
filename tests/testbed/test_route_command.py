"""`hubbub route`."""

import json

import pytest

from hubbub.recordings.fields import Hints
from provider.records.importing import import_file
from provider.trial.folder import Trial
from tests.support.in_memory import NOON, walk
from tests.support.inputs.journeys import write_table
from tests.support.inputs.street_towns import give_streets, point
from tests.support.servers.served import hubbub, hubbub_json, one_line_error

START, END = ("{1},{0}".format(*point(0, north_m)) for north_m in (-100, 1600))


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    Trial.create(folder := tmp_path_factory.mktemp("route"))
    rows = [{"user": name, **it} for name in "abc" for it in walk(NOON - 10**6, 300, laeq_db=75)]
    write_table(folder / "walks.csv", rows)
    with Trial.open(folder) as trial:
        import_file(trial, folder / "walks.csv", Hints())
        give_streets(trial, NOON)
    return folder


def test_both_walks_are_printed_as_json_with_words_beside_it(folder):
    trip = ("route", "--dir", folder, "--from", START, "--to", END)
    done = hubbub(*trip)
    found = json.loads(done.stdout)
    shortest, quiet = found["shortest"], found["quiet"]
    assert (shortest["length_m"], quiet["length_m"]) == pytest.approx((1700, 2000), abs=1)
    assert quiet["level_db"] < shortest["level_db"] - 3
    assert quiet["geometry"]["type"] == "LineString"
    assert "OpenStreetMap" in found["credit"]
    assert "dB quieter" in done.stderr

    before = hubbub_json(*trip, "--detour", "0.1", "--period", "night", "--until", "2020-01-01")
    assert before["quiet"] == before["shortest"]
    assert before["shortest"]["level_db"] < shortest["level_db"] - 3


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (("--from", "-33.9,-70.6"), "within 200 m of the start"),
        (("--from", "45,75,4,83"), "--from must be a latitude and a longitude"),
        (("--from", "nan,4"), "--from must be a latitude and a longitude"),
        (("--from", START, "--detour", "20"), "for 20%, write 0.2"),
    ],
)
def test_bad_input_gets_one_line(folder, flags, words):
    assert words in one_line_error(hubbub("route", "--dir", folder, "--to", END, *flags), 2)
