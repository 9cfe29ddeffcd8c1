import json
import re

import pytest
from typer.testing import CliRunner

from hubbub.errors import InputError
from provider.rules.formatting import span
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


def test_it_answers_in_the_trials_zone_and_says_that_a_bare_time_was_utc(open_in_memory):
    in_memory = open_in_memory(clock={"time_zone": "Europe/Paris"})
    in_memory.upload("ann", walk(NOON, 200))
    in_memory.demand("ann", 900)
    in_memory.close()
    in_memory.close()
    folder = in_memory.trial.folder

    def ask(time):
        words = ["explain", "ann", "--dir", folder, "--slot", time, "--out", folder / "ann.svg"]
        return CliRunner().invoke(build_app(["explain"]), list(map(str, words)))

    bare, local = ask("2026-12-21T13:30"), ask("2026-12-21T14:30+01:00")
    assert "ann's quota for 2026-12-21 14:00 to 15:00 CET" in local.stdout
    assert "14:00 to 15:00 CET" in (folder / "ann.svg").read_text()
    assert "UTC" not in local.output
    assert bare.stdout == local.stdout
    assert re.search(r"read as UTC.*2026-12-21T13:30:00\+01:00", bare.stderr, re.DOTALL)
    assert "run from 2026-12-21T13:00:00+01:00" in str(ask("2020-01-01T00:00Z").exception)


def test_the_hour_that_repeats_in_autumn_is_told_apart():
    at = 1792886400  # 00:00 UTC on 25 October 2026
    assert span(at, at + 3600, "Europe/Paris") == "2026-10-25 02:00 CEST to 02:00 CET"
    assert span(at + 3600, at + 7200, "Europe/Paris") == "2026-10-25 02:00 to 03:00 CET"


def test_bad_options_name_the_rule(run):
    for options, error in [
        (["--slot", "noon"], "Unix seconds or an ISO time"),
        (["--out", "hubbub.db"], "must end in .svg or .png"),
        (["--slot", "2026-12-21T13:00Z", "--out", "missing/a.svg"], "cannot write"),
    ]:
        with pytest.raises(InputError, match=error):
            run(*options)
