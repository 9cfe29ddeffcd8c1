"""A fresh copy of the repository, and commands run as its owner would run them."""

import os
import shutil
import subprocess
import sys
import sysconfig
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


def lent_bytecode(folder, venv):
    """Settings that spare a new `venv` from compiling the libraries that this one has compiled.

    Nothing is added to `venv`, and Python uses a file only if the source there is the same.
    """
    standard, ours = (Path(sysconfig.get_path(name)) for name in ("stdlib", "purelib"))
    theirs = Path(sysconfig.get_path("purelib", vars={"base": venv}))
    for source, target in ((standard, standard), (ours, theirs)):
        for parent, inner, names in os.walk(source):
            inner[:] = set(inner) - {"site-packages", "test", "tests"}
            if parent.endswith("__pycache__"):
                kept = folder / target.relative_to("/") / Path(parent).parent.relative_to(source)
                kept.mkdir(parents=True, exist_ok=True)
                for name in names:
                    if sys.implementation.cache_tag in name and ".opt-" not in name:
                        (kept / name).symlink_to(Path(parent, name))
    return {"PYTHONPYCACHEPREFIX": str(folder), "PYTHONDONTWRITEBYTECODE": ""}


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
