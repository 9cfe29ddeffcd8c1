"""A fresh copy of the repository, and commands run as its owner would run them."""

import os
import shutil
import subprocess
from pathlib import Path

import pytest

CHECKOUT = Path(__file__).resolve().parents[2]


def outside_env():
    hidden = ("PYTHONPATH", "VIRTUAL_ENV", "GIT_DIR", "GIT_INDEX_FILE", "GIT_WORK_TREE")
    hidden += ("MAKEFLAGS", "MAKELEVEL", "ARGS", "PYTEST_XDIST_WORKER")
    return {name: value for name, value in os.environ.items() if name not in hidden}


def run(*argv, cwd, **settings):
    env = outside_env() | settings
    done = subprocess.run(argv, cwd=cwd, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def copy_checkout(source):
    """A repository of the checkout as it stands, uncommitted work included."""
    if not (CHECKOUT / ".git").exists():
        pytest.skip("this is not a git checkout")
    listed = run("git", "ls-files", "-z", "-co", "--exclude-standard", cwd=CHECKOUT)
    for name in listed.split("\0"):
        if (CHECKOUT / name).is_file():
            (source / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(CHECKOUT / name, source / name)
    author = ("-c", "user.name=test", "-c", "user.email=", "-c", "commit.gpgsign=false")
    run("git", "init", cwd=source)
    run("git", "add", ".", cwd=source)
    run("git", *author, "commit", "--no-verify", "-m", "Copy", cwd=source)
    return source
