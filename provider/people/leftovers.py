"""Files in the trial's folder that still name people who were erased. None is changed."""

import gzip
import os
import re
import time
import zlib
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from hubbub.lists import some
from provider.settings.file import FILE_NAME
from provider.store.people import erasures
from provider.trial.folder import Trial

PATIENCE_S = 10.0
_MOST_LISTED = 20
_PART_BYTES = 1 << 20
# Longer than any name, so that one which two parts share is seen whole.
_OVERLAP_BYTES = 256
_SQLITE, _GZIP, _ZIP = b"SQLite format 3\0", b"\x1f\x8b", b"PK\x03\x04"


def notes_on(trial: Trial, names: Sequence[str]) -> list[str]:
    deadline = time.monotonic() + PATIENCE_S
    holding, unread, notes = [], [], []
    try:
        for path in _files(trial, deadline):
            shown = str(path.relative_to(trial.folder))
            try:
                if _names_any(path, names, deadline):
                    holding.append(shown)
            except (OSError, EOFError, zlib.error):
                unread.append(shown)
                _check(deadline)
    except TimeoutError:
        notes.append(f"The search of the trial's folder stopped after {PATIENCE_S:g} s.")
    if unread:
        notes.insert(0, f"These files could not be searched, so check them: {_listed(unread)}.")
    if holding:
        notes.insert(
            0,
            f"These files in the trial's folder still hold them: {_listed(holding)}. "
            "Delete each, or make it again.",
        )
    return notes


def _listed(paths: list[str]) -> str:
    return some(list(map(repr, paths)), _MOST_LISTED)


def _files(trial: Trial, deadline: float) -> Iterator[Path]:
    """All but the trial's working files. Closing the live store's would drop SQLite's locks."""
    working = [trial.folder / name for name in (FILE_NAME, "broker", "secrets")]
    if trial.database.is_sqlite:
        working += [Path(f"{trial.database}{end}") for end in ("", "-wal", "-shm")]
    skipped = set(map(_identity, working))
    for folder, inner, files in os.walk(trial.folder):
        _check(deadline)
        inner[:] = sorted(name for name in inner if _identity(Path(folder, name)) not in skipped)
        for path in (Path(folder, name) for name in sorted(files)):
            _check(deadline)
            if _identity(path) not in skipped and os.path.isfile(path):  # noqa: PTH113
                yield path


def _identity(path: Path) -> object:
    with suppress(OSError):
        status = path.stat()
        return status.st_dev, status.st_ino
    return path


def _names_any(path: Path, names: Sequence[str], deadline: float) -> bool:
    with path.open("rb") as file:
        start = file.read(len(_SQLITE))
    if start.startswith(_ZIP):
        raise OSError("an archive is not unpacked")
    # One that is half written, or no trial's, is searched like any other file.
    if start == _SQLITE and (found_there := erasures.file_has_any(path, names)) is not None:
        return found_there
    either = b"|".join(re.escape(name.encode()) for name in names)
    # In a database's pages a name runs into the next column.
    is_pages = start == _SQLITE or path.name.endswith(("-wal", "-journal"))
    word = re.compile(either if is_pages else rb"(?<![\w-])(?:%b)(?![\w-])" % either)
    with gzip.open(path) if start.startswith(_GZIP) else path.open("rb") as stream:
        text = b"\n"
        while True:
            _check(deadline)
            part = stream.read(_PART_BYTES)
            text = text[-_OVERLAP_BYTES:] + (part or b"\n")
            if any(name.encode() in text for name in names):
                # A match at either edge may be a piece of a longer name.
                found = word.search(text, 1)
                if found and found.end() < len(text):
                    return True
            if not part:
                return False


def _check(deadline: float) -> None:
    if time.monotonic() > deadline:
        raise TimeoutError("out of time")
