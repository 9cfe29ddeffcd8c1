"""From a path to staged rows: find the recordings, tell each one's format, unpack and read it."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePosixPath

import numpy as np

from hubbub.errors import InputError
from hubbub.lists import some
from hubbub.recordings import doubts, lengths, noisecapture, rows, sensor_logger
from hubbub.recordings.fields import Hints
from hubbub.recordings.noisecapture import UNPACK, is_unpacked_export, read_tracks
from hubbub.recordings.staging import StagedReadings, TrackTags
from hubbub.tables.archives import UNZIP_ERRORS, ZIP_MARK, check_members
from hubbub.tables.encodings import text_of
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

MAX_GUNZIPPED_BYTES = 2**30

# Told the share of the file that has been read.
Progress = Callable[[float], object]

_JSON = re.compile(r'[\s\x1e]*(?:\{\s*["}]|\[\s*[{\[\]])')
_ROUTE = re.compile(r"\s*(?:<[?!][^>]*>\s*)*<(gpx|kml)\b")
_SAMPLES = re.compile(r'\s*\[\s*\{[^{}]*"sensor"\s*:')
# Readings shrink some tens of times at most. Only padding shrinks by more.
_MAX_RATIO, _SMALL_BYTES = 100, 16 * 2**20
_WORKBOOKS = (".xlsx", ".xlsm", ".xlsb", ".ods")
_IN_A_ZIP = (".csv", ".tsv", ".geojson", ".geojsonl", ".json")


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
        names = some([str(each.relative_to(path)) for each in passed], _NAMES_SHOWN)
        note(
            f"{path}: passed over {names}; "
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


def read_source(path: Path, hints: Hints, stage: StagedReadings, progress: Progress) -> None:
    """Fill `stage`, or raise an `InputError` that names the file and the cause."""
    with _reading(path):
        if path.is_dir():
            _read_folder(path, hints, stage)
        else:
            _read_file(path, hints, stage, progress)
    stage.timing = partial(lengths.timed, stage, hints)
    doubts.note_idle_flags(stage, hints)
    if hints.lat is None or hints.lon is None:
        return
    if stage.has_positions():
        stage.notes.append("has positions of its own, so --lat and --lon were not used")
    else:
        stage.place(hints.lat, hints.lon)


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"cannot read {path}: {cause}") from None


def _read_folder(folder: Path, hints: Hints, stage: StagedReadings) -> None:
    def opener(name: str) -> io.BufferedReader | None:
        return (folder / name).open("rb") if (folder / name).is_file() else None

    if is_unpacked_export(folder):
        _read_noisecapture(folder, hints, stage)
    elif is_export(folder):
        sensor_logger.read_files(str(folder), opener, hints, stage)
    else:
        expected = ", ".join(SUFFIXES + MAYBE_SUFFIXES)
        raise InputError(f"{folder} holds no recording that can be read; expected {expected}")


def _read_file(path: Path, hints: Hints, stage: StagedReadings, progress: Progress) -> None:
    with path.open("rb") as file:
        # A pipe can be read only once, so it is taken for a table.
        if not path.is_file():
            rows.read_table(file, str(path), hints, stage, lambda: None)
            return
        start, suffix, size = file.peek(4), path.suffix.lower(), max(1, path.stat().st_size)

        def tick() -> None:
            progress(file.tell() / size)

        if suffix in _WORKBOOKS and start.startswith(ZIP_MARK):
            rows.read_table(file, str(path), hints, stage, tick)
        elif suffix == ".zip" or start.startswith(ZIP_MARK):
            _read_zip(file, path, hints, stage, tick)
        else:
            if start.startswith(b"\x1f\x8b"):
                _check_gunzipped_size(path)
            _read_text(file, str(path), hints, stage, tick)


def _read_text(
    file: io.BufferedReader, name: str, hints: Hints, stage: StagedReadings, tick: rows.Tick
) -> None:
    text = text_of(file, name, hints.layout.encoding)
    start = text.read(4096)
    text.seek(0)
    if route := _ROUTE.match(start):
        raise InputError(
            f"{name} is a {route[1].upper()} file, which has positions but no sound levels; join "
            "it by time to the meter's log, and import a table with time, lat, lon and laeq"
        )
    if _SAMPLES.match(start):
        sensor_logger.read_list(name, rows.json_items(name, text, bare_list=True), hints, stage)
    elif _JSON.match(start):
        rows.read_geojson(text, name, hints, stage, tick)
    else:
        text.detach()
        file.seek(0)
        rows.read_table(file, name, hints, stage, tick)


def _read_zip(
    file: io.BufferedReader, path: Path, hints: Hints, stage: StagedReadings, tick: rows.Tick
) -> None:
    """An app's export, a workbook under another name, or one recording that was zipped."""
    try:
        with zipfile.ZipFile(file) as archive:
            names = [name for name in archive.namelist() if not name.startswith("__MACOSX")]
            known = set(names)
            sounds = [name for name in names if PurePosixPath(name).name == sensor_logger.SOUND]
            texts = [
                name
                for name in names
                if name.lower().endswith(_IN_A_ZIP) and not is_summary(name, known)
            ]

            def opener(name: str) -> io.BufferedReader | None:
                return _member(archive, path, name) if name in known else None

            if "xl/workbook.xml" in known:
                file.seek(0)
                rows.read_table(file, str(path), hints, stage, tick)
            elif any(PurePosixPath(name).name == "track.geojson" for name in names):
                _read_noisecapture(path, hints, stage)
            elif len(sounds) == 1:
                inside = sounds[0].removesuffix(sensor_logger.SOUND)
                sensor_logger.read_files(str(path), lambda n: opener(inside + n), hints, stage)
            elif len(only := texts or names) == 1 and not only[0].endswith(".properties"):
                with _member(archive, path, only[0]) as member:
                    if member.peek(4).startswith((ZIP_MARK, b"\x1f\x8b")):
                        raise InputError(f"{path} holds another packed file; {UNPACK}")
                    _read_text(member, f"{path}/{_shown(only[0])}", hints, stage, tick)
                if others := [n for n in names if n != only[0] and not n.endswith("/")]:
                    shown = some(list(map(_shown, others)), _NAMES_SHOWN)
                    stage.notes.append(f"passed over {shown}")
            else:
                raise InputError(
                    f"{path} is no export of NoiseCapture or Sensor Logger, nor a single "
                    f"recording; {UNPACK}"
                )
    except InputError:
        raise
    except UNZIP_ERRORS as error:
        raise InputError(f"{path} is not a sound zip file ({error}); export it again") from None


def _member(archive: zipfile.ZipFile, path: Path, name: str) -> io.BufferedReader:
    check_members(str(path), [archive.getinfo(name)], noisecapture.MAX_UNPACKED_BYTES, UNPACK)
    if (size := archive.getinfo(name).file_size) > _SMALL_BYTES and (
        size > path.stat().st_size * _MAX_RATIO
    ):
        raise InputError(f"{path} unpacks past the limit of {_MAX_RATIO} times its size; {UNPACK}")
    return io.BufferedReader(archive.open(name))  # type: ignore[arg-type]


def _shown(member: str) -> str:
    return " ".join(member.split())[:200]


def _check_gunzipped_size(path: Path) -> None:
    """Counted, since the size that a gzip file declares wraps at 4 GB and may be false."""
    size = 0
    limit = min(MAX_GUNZIPPED_BYTES, max(_SMALL_BYTES, path.stat().st_size * _MAX_RATIO))
    with gzip.open(path) as file:
        while block := file.read(2**20):
            if (size := size + len(block)) > limit:
                raise InputError(
                    f"{path} unpacks past the limit of {MAX_GUNZIPPED_BYTES // 2**20:,} MB or "
                    f"{_MAX_RATIO} times its size; if you trust it, unpack it and import that"
                )


def _read_noisecapture(path: Path, hints: Hints, stage: StagedReadings) -> None:
    stage.lines_are, stage.row_s = "feature", 1
    stage.how.format, stage.how.zone = "NoiseCapture export", "UTC, as in all Unix times"
    for track in read_tracks(path):
        stage.how.not_kept += [what for what in track.not_kept if what not in stage.how.not_kept]
        device = hints.user or track.recorded_id
        if track.tags or track.pleasantness is not None:
            times = np.array([each.time for each in track.readings], np.float64)
            stage.tagged.append(TrackTags(device, times, track.tags, track.pleasantness))
        stage.add(
            (
                *(line, device, each.time, each.time),
                *(each.lat, each.lon, each.accuracy_m, each.laeq_db, None),
                None if each.fix_time is None else each.fix_time - each.time,
                *(track.gain_db, track.indoor),
            )
            for line, each in enumerate(track.readings, 1)
        )
