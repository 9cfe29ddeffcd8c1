"""From paths to staged rows: find the files, tell their formats by content, and read each."""

import csv
import gzip
import io
import math
import re
import zlib
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any

from hubbub.errors import InputError
from hubbub.recordings.features import read_features
from hubbub.recordings.fields import HOW_TO_NAME, TITLES, Hints, Translator
from hubbub.recordings.noisecapture import is_unpacked_export, read_tracks
from hubbub.recordings.staging import Row, StagedReadings
from hubbub.tables.encodings import as_western, has_stray_bytes, text_of
from hubbub.tables.header import find_header
from hubbub.tables.numerals import meanings
from hubbub.tables.reading import RowError, open_table

MAX_GUNZIPPED_BYTES = 2**30

# Told the share of the file that has been read.
Progress = Callable[[float], object]

_SUFFIXES = (".zip", ".csv", ".tsv", ".geojson", ".geojsonl", ".json", ".gz")
_WORKBOOKS = (".xlsx", ".xlsm", ".ods")
_JSON = re.compile(r'[\s\x1e]*(?:\{\s*["}]|\[\s*[{\[\]])')
# Readings shrink some tens of times at most. Only padding shrinks by more.
_MAX_GZIP_RATIO, _SMALL_BYTES = 100, 16 * 2**20
_FEATURES_SAMPLED = 200
_ROWS_PER_REPORT = 5000
_LAT, _LON = list(TITLES).index("lat"), list(TITLES).index("lon")
# A misshapen row has no fields, and a duration of 0 is what the validation path calls malformed.
_MALFORMED = (math.nan, math.nan, None, None, None, None, 0.0, None, None, False)


def find_sources(path: Path) -> list[Path]:
    """The recordings at any depth in a folder. A path with none is kept, to be named as broken."""
    try:
        if not path.is_dir():
            inside = path.name == "track.geojson" and is_unpacked_export(path.parent)
            return [path.parent if inside else path]
        return _inside(path) or [path]
    except OSError:
        return [path]


def read_source(path: Path, hints: Hints, stage: StagedReadings, progress: Progress) -> None:
    """Fill `stage`, or raise an `InputError` that names the file and the cause."""
    with _reading(path):
        if path.is_dir() and not is_unpacked_export(path):
            raise InputError(
                f"{path} holds no recording that can be read; expected {', '.join(_SUFFIXES)}"
            )
        # A pipe can be read only once, so it is taken for a table.
        read = _reader_for(path, hints) if path.is_file() or path.is_dir() else _read_table
        read(path, hints, stage, progress)
    if hints.lat is None or hints.lon is None:
        return
    if stage.has_positions():
        stage.notes.append("has positions of its own, so --lat and --lon were not used")
    else:
        stage.place(hints.lat, hints.lon)


def _inside(folder: Path) -> list[Path]:
    found = []
    try:
        if is_unpacked_export(folder):
            return [folder]
        for entry in sorted(folder.iterdir()):
            if entry.name.startswith((".", "__MACOSX")):
                continue
            if entry.is_dir():
                found += [] if entry.is_symlink() else _inside(entry)
            elif entry.suffix.lower() in _SUFFIXES:
                found.append(entry)
    except OSError:
        return [folder]
    return found


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error, UnicodeError) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"cannot read {path}: {cause}") from None


def _reader_for(
    path: Path, hints: Hints
) -> Callable[[Path, Hints, StagedReadings, Progress], None]:
    if path.is_dir():
        return _read_noisecapture
    with path.open("rb") as file:
        start = file.peek(4)[:4]
        suffix = path.suffix.lower()
        if suffix == ".zip" or (start == b"PK\x03\x04" and suffix not in _WORKBOOKS):
            return _read_noisecapture
        if start.startswith(b"\x1f\x8b"):
            _check_gunzipped_size(path)
        with text_of(file, str(path), hints.layout.encoding) as text:
            return _read_geojson if _JSON.match(text.read(4096)) else _read_table


def _check_gunzipped_size(path: Path) -> None:
    """Counted, since the size that a gzip file declares wraps at 4 GB and may be false."""
    size = 0
    limit = min(MAX_GUNZIPPED_BYTES, max(_SMALL_BYTES, path.stat().st_size * _MAX_GZIP_RATIO))
    with gzip.open(path) as file:
        while block := file.read(2**20):
            if (size := size + len(block)) > limit:
                raise InputError(
                    f"{path} unpacks past the limit of {MAX_GUNZIPPED_BYTES // 2**20:,} MB or "
                    f"{_MAX_GZIP_RATIO} times its size; if you trust it, unpack it and import that"
                )


def _read_noisecapture(path: Path, hints: Hints, stage: StagedReadings, progress: Progress) -> None:
    stage.lines_are, stage.row_s = "feature", 1
    stage.how.format, stage.how.zone = "NoiseCapture export", "UTC, as in all Unix times"
    for track in read_tracks(path):
        device = hints.user or track.recorded_id
        stage.add(
            (
                *(line, device, each.time, each.time),
                *(each.lat, each.lon, each.accuracy_m, each.laeq_db, None),
                None if each.fix_time is None else each.fix_time - each.time,
                *(track.gain_db, track.indoor),
            )
            for line, each in enumerate(track.readings, 1)
        )


def _read_table(path: Path, hints: Hints, stage: StagedReadings, progress: Progress) -> None:
    translator = None
    try:
        with open_table(path, hints.wanted(), hints.layout) as table:
            translator = Translator(str(path), table.titles, hints, table.number)
            if hints.lat is None and not {"lat", "lon"} <= translator.titles.keys():
                raise InputError(
                    f"{path} has no columns lat and lon; give a fixed meter's position with "
                    "--lat and --lon, or name them with --lat-column and --lon-column"
                )
            size = max(1, path.stat().st_size)
            translate, text, user = translator.row, table.text, hints.user
            misshapen: list[Row] = []

            def skip(error: RowError) -> None:
                if not stage.notes:
                    stage.notes.append(str(error).removeprefix(f"{path}, "))
                misshapen.append((table.line, user or "", *_MALFORMED))
                if len(misshapen) == _ROWS_PER_REPORT:
                    stage.add(misshapen)
                    misshapen.clear()

            rows = (
                translate(table.line, user or (cells[0] and text(cells[0], "user")), cells)
                for cells in table.rows(skip)
            )
            _fill(stage, rows, translator, lambda: progress(table.bytes_read / size))
            stage.add(misshapen)
            stage.notes += [note.removeprefix(f"{path}, ") for note in table.notes]
    except InputError as error:
        if translator is None and "header" in str(error).removeprefix(str(path)):
            raise InputError(f"{error} (or {HOW_TO_NAME})") from None
        raise


def _read_geojson(path: Path, hints: Hints, stage: StagedReadings, progress: Progress) -> None:
    stage.lines_are, stage.how.format = "feature", "GeoJSON"
    size = path.stat().st_size
    with path.open("rb") as file, text_of(file, str(path), hints.layout.encoding) as text:
        features = _features(path, text)
        sample = list(islice(features, _FEATURES_SAMPLED))
        if not sample:
            return
        found = _match_properties(path, sample, hints)
        translator = Translator(str(path), found, hints, _json_number)
        keys = [translator.titles.get(name) for name in TITLES]

        def rows() -> Iterator[Row]:
            for line, feature in enumerate(chain(sample, features), 1):
                if not (properties := _properties(feature)):
                    yield line, hints.user or "", *_MALFORMED
                    continue
                values = map(properties.get, keys)
                cells = ["" if value is None else str(value) for value in values]
                match feature.get("geometry"):
                    case {"coordinates": [[east, north, *_]] | [east, north, *_]}:
                        cells[_LON], cells[_LAT] = str(east), str(north)
                yield translator.row(line, hints.user or _json_id(cells[0].strip()), cells)

        _fill(stage, rows(), translator, lambda: progress(file.tell() / size))


def _features(path: Path, text: io.TextIOWrapper) -> Iterator[Any]:
    try:
        yield from read_features(text)
    except ValueError as error:
        raise InputError(f"{path} {error}") from None


def _properties(feature: object) -> dict[Any, Any]:
    properties = feature.get("properties") if isinstance(feature, dict) else None
    return properties if isinstance(properties, dict) else {}


def _match_properties(path: Path, sample: list[Any], hints: Hints) -> dict[str, str]:
    """Properties are matched by the rules for a table's header."""
    keys = list(dict.fromkeys(key for feature in sample for key in _properties(feature)))
    line = io.StringIO()
    csv.writer(line).writerow(keys)
    try:
        header = find_header(str(path), [line.getvalue()], hints.wanted(), ",")
    except InputError:
        needed = " and ".join(column.name for column in hints.wanted() if column.required)
        shown = ", ".join(repr(key[:40]) for key in keys[:20]) or "none"
        raise InputError(
            f"{path}: features need one property each for {needed}, and have {shown}; {HOW_TO_NAME}"
        ) from None
    return {column: keys[at] for column, at in header.places.items()}


def _json_id(text: str) -> str:
    if text.isascii():
        return text
    western = as_western(text) if has_stray_bytes(text) else None
    return western or text.encode(errors="backslashreplace").decode()


def _json_number(cell: str, column: str) -> float:
    try:
        return float(cell)
    except ValueError:
        # JSON has no thousands separators, so a comma in a quoted number is a decimal mark.
        if (value := meanings(cell.strip()).get(",")) is None:
            raise RowError(f"{column} must be a number") from None
        return value


def _fill(
    stage: StagedReadings, rows: Iterable[Row], translator: Translator, report: Callable[[], object]
) -> None:
    while some := list(islice(rows, _ROWS_PER_REPORT)):
        stage.add(some)
        report()
    stage.month_first = translator.times.month_first()
    stage.notes += translator.times.notes.values()
    stage.row_s = translator.row_s
    stage.how.columns, stage.how.zone = translator.titles, translator.zone_used()
