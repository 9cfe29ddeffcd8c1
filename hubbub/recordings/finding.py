"""Which of the files in a folder are recordings."""

from collections.abc import Callable, Collection
from pathlib import Path

from hubbub.errors import InputError
from hubbub.recordings import sensor_logger
from hubbub.recordings.fields import Hints
from hubbub.recordings.noisecapture import is_unpacked_export
from hubbub.tables.header import NoHeaderError
from hubbub.tables.reading import open_table

SUFFIXES = (".zip", ".csv", ".tsv", ".geojson", ".geojsonl", ".json", ".gz")
# These are as often a README or a list of people, so they count only if they have the header.
MAYBE_SUFFIXES = (".txt", ".log", ".dat", ".xlsx", ".xlsm")
# NoiseCapture's dump has the readings in PLACE.points.geojson, and summaries beside it.
POINTS = ".points.geojson"
_SUMMARIES = (".tracks.geojson", ".areas.geojson")
_HIDDEN = (".", "__MACOSX", "~$", "Thumbs.db")
_NAMES_SHOWN = 20


def find_sources(
    path: Path, hints: Hints | None = None, note: Callable[[str], object] = lambda _: None
) -> list[Path]:
    """The recordings at any depth in a folder. A path with none is kept, to be named as broken.

    `note` is told which files were passed over.
    """
    passed: list[Path] = []
    try:
        if not path.is_dir():
            parts = ("track.geojson", sensor_logger.SOUND)
            return [path.parent if path.name in parts and is_export(path.parent) else path]
        found = _inside(path, hints or Hints(), passed)
    except OSError:
        return [path]
    if passed:
        names = ", ".join(str(each.relative_to(path)) for each in passed[:_NAMES_SHOWN])
        more = len(passed) - _NAMES_SHOWN
        note(
            f"{path}: passed over {names}{f' and {more:,} more' * (more > 0)}; "
            "name a file by itself to import it, or to learn why it is no recording"
        )
    return found or [path]


def is_export(folder: Path) -> bool:
    return is_unpacked_export(folder) or all(
        (folder / name).is_file() for name in (sensor_logger.SOUND, sensor_logger.PLACES)
    )


def is_summary(name: str, beside: Collection[str]) -> bool:
    return name.endswith(_SUMMARIES) and f"{name.rsplit('.', 2)[0]}{POINTS}" in beside


def _inside(folder: Path, hints: Hints, passed: list[Path]) -> list[Path]:
    found = []
    try:
        if is_export(folder):
            return [folder]
        entries = sorted(each for each in folder.iterdir() if not each.name.startswith(_HIDDEN))
        names = {entry.name for entry in entries}
        for entry in entries:
            if entry.is_dir() and not entry.is_symlink():
                found += _inside(entry, hints, passed)
            elif not entry.is_dir() and not is_summary(entry.name, names) and _counts(entry, hints):
                found.append(entry)
            else:
                passed.append(entry)
    except OSError:
        return [folder]
    return found


def _counts(file: Path, hints: Hints) -> bool:
    if file.suffix.lower() not in MAYBE_SUFFIXES or not file.is_file():
        return file.suffix.lower() in SUFFIXES
    try:
        with open_table(file, hints.wanted(), hints.layout):
            return True
    except InputError as error:
        return not isinstance(error, NoHeaderError)
