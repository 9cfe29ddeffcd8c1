"""What someone types who has not read the manual."""

import pytest
from typer.testing import CliRunner

from hubbub.errors import InputError
from provider.trial.folder import Trial
from testbed.cli import build_app


def run(*words):
    return CliRunner().invoke(build_app(["backup", "user"]), words)


@pytest.fixture(autouse=True)
def beside_a_trial(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Trial.create(tmp_path / "my trial")


def test_the_short_help_flag_works_at_every_depth():
    assert "backup" in run("-h").stdout
    assert "QR codes" in run("user", "add", "-h").stdout


@pytest.mark.parametrize("flags", [[], ["--dir", "my trial/hubbub.toml"]])
def test_a_trial_nearby_is_pointed_to(flags):
    assert str(run("user", "list", *flags).exception).endswith("did you mean --dir 'my trial'?")


def test_with_no_trial_nearby_the_cure_is_to_start_one():
    assert "run `hubbub init` there" in str(run("user", "list", "--dir", "absent").exception)


def test_a_piped_list_keeps_each_name_on_one_line():
    name = "146839d3-b68b-54a6-9cd1-af5fe20ac7ea"
    assert run("user", "add", name, "--dir", "my trial").exit_code == 0
    _, row = run("user", "list", "--dir", "my trial").stdout.splitlines()
    assert (row.split()[0], row.split()[-1]) == (name, "never")


def test_a_backup_makes_a_folder_that_ends_in_a_slash(tmp_path):
    assert run("backup", "--dir", "my trial", "--out", "backups/").exit_code == 0
    assert len(list(tmp_path.glob("backups/hubbub-*.backup"))) == 1
    assert (tmp_path / "backups").stat().st_mode & 0o077 == 0


def test_a_backup_folder_that_cannot_be_made_is_named():
    error = run("backup", "--dir", "my trial", "--out", "absent/backups/").exception
    assert isinstance(error, InputError)
    assert "absent/backups/: No such file" in str(error)
