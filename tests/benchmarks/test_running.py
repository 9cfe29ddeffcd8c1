from pathlib import Path

import pytest

from benchmarks import __main__ as bench


def test_every_benchmark_is_listed():
    root = Path(bench.__file__).parent
    files = [path for path in root.rglob("[a-z]*.py") if '== "__main__"' in path.read_text()]
    runnable = {".".join(path.relative_to(root).with_suffix("").parts) for path in files}
    assert {run.module for run in bench.RUNS} == runnable


@pytest.mark.parametrize(
    ("names", "status", "runs", "line"),
    [
        ([], 0, 1, "Known to miss a target: b.slow (its time)"),
        (["a"], 0, 1, "skipped              0 s  a.bare gone.csv"),
        (["all"], 1, 2, "MISSED or failed     0 s  b.slow"),
        (["bare"], 2, 0, "gone.csv is missing"),
    ],
)
def test_it_runs_what_is_asked_for_and_says_what_it_left_out(
    names, status, runs, line, tmp_path, monkeypatch, capsys
):
    here, ran = tmp_path / "here.csv", []
    here.touch()
    listed = [
        bench.quick("a.sound", here),
        bench.quick("a.bare", tmp_path / "gone.csv"),
        bench.large("b.slow", known_miss="its time"),
    ]
    monkeypatch.setattr(bench, "RUNS", listed)
    monkeypatch.setattr("subprocess.call", lambda argv: ran.append(argv) or "slow" in argv[2])
    assert (bench.main(names), len(ran)) == (status, runs)
    assert line in capsys.readouterr().out
