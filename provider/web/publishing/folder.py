"""Putting a site in its folder, which may hold an older one and files that someone added.

The folder itself is never renamed, since it may be a mount, a web server's root or a git checkout.
A list in it names the files that are ours, and no other file is replaced or removed.

So that one rename changes the whole site, each of our files is for a moment a symbolic link that
leads through `shown`, itself a link to a copy of the old site and then to the new one.
"""

import fcntl
import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from hubbub.errors import HubbubError, InputError, os_errors_as

OWN_FILES, _ARRIVING = ".hubbub-site", ".hubbub-arriving"
_CURE = "give --out a new or empty folder"
_NO_LINKS = "if its disk has none, as on a USB stick, publish elsewhere and copy the site"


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
            _settle(folder)
            try:
                _switch(Path(draft), folder)
            finally:
                _settle(folder)


def files_in(draft: Path) -> list[str]:
    return sorted(path.relative_to(draft).as_posix() for path in draft.rglob("*") if path.is_file())


def _switch(draft: Path, folder: Path) -> None:
    old, new, arriving = own_files(folder), files_in(draft), folder.resolve() / _ARRIVING
    for name in new:
        if name not in old and os.path.lexists(folder / name):
            raise InputError(f"{folder / name} was added by someone, and the site needs that name")
    (folder / OWN_FILES).touch()
    (draft / OWN_FILES).write_text("".join(f"{name}\n" for name in new), "utf-8")
    names = sorted({OWN_FILES, *new, *(name for name in old if (folder / name).is_file())})
    # All that can fill the disk comes before the first old file is touched.
    for name in names:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        for source, copy in ((folder, "old"), (draft, "new")):
            if (source / name).is_file():
                (arriving / copy / name).parent.mkdir(parents=True, exist_ok=True)
                shutil.copyfile(source / name, arriving / copy / name)

    def link(path: Path, target: Path) -> None:
        with os_errors_as(HubbubError, f"cannot make a symbolic link in {folder}", _NO_LINKS):
            (arriving / "link").symlink_to(os.path.relpath(target, path.parent.resolve()))
        (arriving / "link").replace(path)

    link(arriving / "shown", arriving / "old")
    for name in names:
        link(folder / name, arriving / "shown" / name)
    link(arriving / "shown", arriving / "new")


def _settle(folder: Path) -> None:
    """Make plain files of whichever site is shown, after this run or one that was killed."""
    arriving = folder / _ARRIVING
    for name in files_in(arriving / "old") + files_in(arriving / "new"):
        if (arriving / "shown").exists() and (folder / name).is_symlink():
            if (arriving / "shown" / name).exists():
                (arriving / "shown" / name).replace(folder / name)
            else:
                (folder / name).unlink()
    shutil.rmtree(arriving, ignore_errors=True)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    descriptor = os.open(folder, os.O_RDONLY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)
