"""Putting a site in its folder, which may hold an older one and files that someone added.

The folder itself is never renamed, since it may be a mount, a web server's root or a git checkout.
A list in it names the files that are ours, and no other file is replaced or removed.
"""

import fcntl
import os
import shutil
import signal
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from hubbub.errors import HubbubError, InputError, os_errors_as

OWN_FILES, _ARRIVING = ".hubbub-site", ".hubbub-arriving"
_CURE = "give --out a new or empty folder"


def own_files(folder: Path) -> set[str]:
    """Those of the last site. Raises `InputError` for a folder that we did not write."""
    with os_errors_as(InputError, f"cannot use {folder}", _CURE):
        if (folder / OWN_FILES).is_file():
            names = (folder / OWN_FILES).read_text("utf-8", "replace").splitlines()
            return {name for name in names if folder.resolve() in (folder / name).resolve().parents}
        if folder.exists() and any(folder.iterdir()):
            raise InputError(f"{folder} has files that `hubbub publish` did not write; {_CURE}")
    return set()


@contextmanager
def replacing(folder: Path) -> Iterator[Path]:
    """An empty draft to write in. If that ends well, its files take the old site's place."""
    own_files(folder)
    with (
        os_errors_as(HubbubError, f"cannot write the site for {folder}"),
        tempfile.TemporaryDirectory(prefix="hubbub-site-") as draft,
    ):
        yield Path(draft)
        folder.mkdir(parents=True, exist_ok=True)
        with _locked(folder):
            _install(Path(draft), folder)


def files_in(draft: Path) -> list[str]:
    return sorted(path.relative_to(draft).as_posix() for path in draft.rglob("*") if path.is_file())


def _install(draft: Path, folder: Path) -> None:
    old, new, arriving = own_files(folder), files_in(draft), folder / _ARRIVING
    for name in new:
        if name not in old and os.path.lexists(folder / name):
            raise InputError(f"{folder / name} was added by someone, and the site needs that name")
    (folder / OWN_FILES).touch()
    try:
        # All that can fill the disk comes before the first old file is touched.
        for name in new:
            for root in (arriving, folder):
                (root / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(draft / name, arriving / name)
        both = _listed(arriving / "both", {*old, *new})
        after = _listed(arriving / "after", new)
        with _uninterrupted():
            both.replace(folder / OWN_FILES)
            for name in new:
                (arriving / name).replace(folder / name)
            for name in old.difference(new):
                (folder / name).unlink(missing_ok=True)
            after.replace(folder / OWN_FILES)
    finally:
        shutil.rmtree(arriving, ignore_errors=True)


def _listed(path: Path, names: Iterable[str]) -> Path:
    path.write_text("".join(f"{name}\n" for name in sorted(names)), "utf-8")
    return path


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """The renames take a moment and end the command, so a request to stop can be passed over."""
    stops = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    before = {each: signal.signal(each, signal.SIG_IGN) for each in stops}
    try:
        yield
    finally:
        for each, handler in before.items():
            signal.signal(each, handler)
