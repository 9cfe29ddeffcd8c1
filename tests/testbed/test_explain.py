import json

import pytest
from typer.testing import CliRunner

from hubbub.errors import InputError
from testbed.cli import build_app
from tests.support.in_memory import NOON, walk


@pytest.fixture
def run(in_memory, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    in_memory.upload("ann", walk(NOON, 200))
    in_memory.demand("ann", 900)
    in_memory.close()
    in_memory.close()
    app, base = build_app(["explain"]), ["explain", "ann", "--dir", str(in_memory.trial.folder)]
    return lambda *more: CliRunner().invoke(app, [*base, *more], catch_exceptions=False).stdout


def test_a_slot_is_named_by_any_time_inside_it(run, tmp_path):
    for time in (str(NOON + 3600), "2026-12-21T13:59", "2026-12-21 14:30+01:00"):
        document = json.loads(run("--slot", time, "--json", "--no-picture"))
        assert (document["slot_start"], document["picture"]) == (NOON + 3600, None)
        assert document["account"]["worth"]["readings"] == 200
    assert json.loads(run("--json"))["account"] is None
    assert not list(tmp_path.glob("*.svg"))


def test_it_prints_words_and_a_sketch_and_saves_a_picture(run, tmp_path):
    printed = run("--slot", "2026-12-21T13:00Z")
    assert "ann's quota for 2026-12-21 13:00 to 14:00 UTC" in printed
    assert "~~~" in printed
    assert "ann: " in (tmp_path / "hubbub-tanks.svg").read_text()
    run("--slot", "2026-12-21T13:00Z", "--out", "ann.PNG")
    assert (tmp_path / "ann.PNG").read_bytes().startswith(b"\x89PNG")


def test_bad_options_name_the_rule(run):
    for options, error in [
        (["--slot", "noon"], "Unix seconds or an ISO time"),
        (["--out", "hubbub.db"], "must end in .svg or .png"),
        (["--slot", "2026-12-21T13:00Z", "--out", "missing/a.svg"], "cannot write"),
    ]:
        with pytest.raises(InputError, match=error):
            run(*options)
