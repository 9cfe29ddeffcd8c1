import csv
import json
from pathlib import Path

from typer.testing import CliRunner

from hubbub.errors import InputError
from phone_sim.paper.results import Results
from testbed.cli import build_app
from tests.released.surface.facts import assert_keeps_released_keys


def reproduce(*flags):
    return CliRunner().invoke(build_app(["reproduce"]), ["reproduce", "--rounds", "30", *flags])


def test_it_prints_the_papers_numbers_and_writes_seeded_results(tmp_path):
    outcome = reproduce("--out", str(tmp_path / "new"), "--seed", "4", "--json")
    assert outcome.exit_code == 0
    assert "85.2% there" in outcome.stderr
    document = json.loads(outcome.stdout)
    assert_keeps_released_keys("reproduce", document)
    ours = [finding.ours for finding in Results.run(30, seed=4).findings]
    assert [finding["ours"] for finding in document["findings"]] == ours
    with (tmp_path / "new/paper-and-ours.csv").open(encoding="utf-8") as stream:
        assert [float(row["ours"]) for row in csv.DictReader(stream)] == ours
    plots = [Path(name) for name in document["files"] if name.endswith(".png")]
    assert [plot.read_bytes()[:4] for plot in plots] == [b"\x89PNG"] * 5


def test_a_folder_that_cannot_be_made_is_bad_input(tmp_path):
    (tmp_path / "file").touch()
    error = reproduce("--out", str(tmp_path / "file")).exception
    assert isinstance(error, InputError)
    assert "--out" in str(error)
