from pathlib import Path

import pytest

from benchmarks import __main__ as bench


def test_every_benchmark_is_listed():
    files = Path(bench.__file__).parent.glob("[a-z]*.py")
    runnable = {path.stem for path in files if '__name__ == "__main__"' in path.read_text()}
    assert {run.split()[0] for run in bench.COMMANDS} == runnable


@pytest.mark.parametrize(
    ("names", "status", "runs", "verdict"),
    [
        (["sound"], 0, 2, "Every target that was tried is met."),
        ([], 1, 3, "Missed or failed: slow"),
        (["bare"], 2, 0, "Nothing was run."),
    ],
)
def test_it_runs_what_it_has_the_data_for_and_says_what_it_skipped(
    names, status, runs, verdict, tmp_path, monkeypatch, capsys
):
    here, gone, ran = tmp_path / "here.csv", tmp_path / "gone.csv", []
    here.touch()
    commands = {"sound": (), "sound here": (here,), "sound gone": (gone,), "slow": ()}
    monkeypatch.setattr(bench, "COMMANDS", commands | {"bare": (gone,)})
    monkeypatch.setattr("subprocess.call", lambda argv: ran.append(argv) or "slow" in argv[2])
    assert (bench.main(names), len(ran)) == (status, runs)
    said = capsys.readouterr().out
    assert f": {gone} is missing" in said
    assert said.endswith(f"{verdict}\n")
