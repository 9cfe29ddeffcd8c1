"""Tables and GeoJSON: files with a reading in each row or feature, under titles."""

import csv
import io
import math
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, islice
from typing import Any

from hubbub.errors import InputError
from hubbub.lists import some
from hubbub.recordings import doubts
from hubbub.recordings.features import read_features
from hubbub.recordings.fields import Hints, loose_number
from hubbub.recordings.staging import Row, StagedReadings
from hubbub.recordings.titles import HOW_TO_NAME, TITLES
from hubbub.recordings.unread import ROWS_SAMPLED, RowReader
from hubbub.tables.encodings import as_western, has_stray_bytes
from hubbub.tables.header import NoHeaderError, RepeatedTitleError, find_header
from hubbub.tables.reading import RowError, Table, table_in

# Called now and then, so that progress can be shown.
Tick = Callable[[], object]

_ROWS_PER_TICK = 5000
_LAT, _LON = list(TITLES).index("lat"), list(TITLES).index("lon")
_HAVE_FLAGS = ("time", "date", "level", "lat", "lon", "accuracy", "duration", "user")
_SYSTEM = re.compile(r'"crs"\s*:.{0,200}?EPSG\D{1,12}(\d{4,6})', re.DOTALL)
# WGS 84, and the continental datums that lie within a metre or two of it.
_AS_WGS_84 = frozenset(("4326", "4979", "4258", "4269", "4283", "4171", "4674", "7844"))
# A misshapen row has no fields, and a duration of 0 is what the validation path calls malformed.
_MALFORMED = (math.nan, math.nan, None, None, None, None, 0.0, None, None, False)


def read_table(
    file: io.BufferedReader, name: str, hints: Hints, stage: StagedReadings, tick: Tick
) -> None:
    try:
        with table_in(file, name, hints.wanted(), hints.layout) as table:
            _read_rows(table, hints, stage, tick)
    except NoHeaderError as error:
        if str(error).startswith(f"{name} is empty"):
            raise
        if name.lower().endswith("json"):
            raise InputError(f"{name} is not JSON; delete whatever is above its first {{") from None
        raise InputError(f"{error} (or {HOW_TO_NAME})") from None
    except RepeatedTitleError as error:
        if error.column not in _HAVE_FLAGS:
            raise
        raise InputError(f"{error}, or choose one with --{error.column}-column") from None


def _read_rows(table: Table, hints: Hints, stage: StagedReadings, tick: Tick) -> None:
    name, text, user = table.name, table.text, hints.user
    misshapen: list[Row] = []

    def skip(error: RowError) -> None:
        stage.note("misshapen", str(error).removeprefix(f"{name}, "))
        misshapen.append((table.line, user or "", *_MALFORMED))
        if len(misshapen) == _ROWS_PER_TICK:
            stage.add(misshapen)
            misshapen.clear()

    numbered = ((table.line, cells) for cells in table.rows(skip, whole=True))
    sample = list(islice(numbered, ROWS_SAMPLED))
    reader = RowReader(
        name,
        table.titles,
        hints,
        table.number,
        _json_id,
        table.all_titles,
        [cells for _, cells in sample],
        table.preamble,
    )
    if hints.lat is None and not {"lat", "lon"} <= reader.titles.keys():
        raise InputError(
            f"{name} has no columns lat and lon; give a fixed meter's position with "
            "--lat and --lon, or name them with --lat-column and --lon-column"
        )
    translate, prefix = reader.row, _id_prefix(reader)

    def rows() -> Iterator[Row]:
        # The table's messages name its `line`, which has run on past the sample.
        for table.line, cells in chain(sample, numbered):
            try:
                device = user or (cells[0] and prefix + text(cells[0], "user"))
                yield translate(table.line, device, cells)
            except RowError as error:
                skip(error)

    _fill(stage, rows(), tick)
    stage.add(misshapen)
    stage.notes += [note.removeprefix(f"{name}, ") for note in table.notes]
    if table.sheet is None:
        stage.flags_used |= {"--encoding", "--separator"}
    else:
        stage.how.format = f"workbook, sheet {table.sheet!r}"
    stage.flags_used.add("--decimal")
    reader.conclude(stage)
    doubts.refuse_projected(name, stage)


def read_geojson(
    text: io.TextIOWrapper, name: str, hints: Hints, stage: StagedReadings, tick: Tick
) -> None:
    stage.lines_are, stage.how.format = "feature", "GeoJSON file"
    stage.flags_used.add("--encoding")
    system = _SYSTEM.search(text.read(2**16))
    text.seek(0)
    features = json_items(name, text)
    sample = list(islice(features, ROWS_SAMPLED))
    if not sample:
        return
    titles = list(dict.fromkeys(key for feature in sample for key in _properties(feature)))
    found = _match_properties(name, titles, hints)
    keys = [found.get(column.name) for column in hints.wanted()]
    sampled = [_cells(_properties(feature), [*keys, *titles]) for feature in sample]
    reader = RowReader(name, found, hints, loose_number, _json_id, titles, sampled)
    keys, prefix = [*keys, *titles] if reader.reads_others else keys, _id_prefix(reader)

    def rows() -> Iterator[Row]:
        for line, feature in enumerate(chain(sample, features), 1):
            if not (properties := _properties(feature)):
                yield line, hints.user or "", *_MALFORMED
                continue
            cells = _cells(properties, keys)
            match feature.get("geometry"):
                case {"coordinates": [[east, north, *_]] | [east, north, *_]}:
                    cells[_LON], cells[_LAT] = str(east), str(north)
            yield reader.row(line, hints.user or prefix + _json_id(cells[0].strip()), cells)

    _fill(stage, rows(), tick)
    reader.conclude(stage)
    doubts.refuse_projected(name, stage, system and f"EPSG:{system[1]}")
    if system and system[1] not in _AS_WGS_84:
        stage.notes.append(
            f"names the coordinate system EPSG:{system[1]}, but was read as WGS 84; "
            "if they differ, export it again in EPSG:4326"
        )


def _id_prefix(reader: RowReader) -> str:
    """NoiseCapture's dump numbers tracks, not people, and a bare number may be a sensor's."""
    return "track-" if reader.titles.get("user") == "pk_track" else ""


def json_items(name: str, text: io.TextIOWrapper, *, bare_list: bool = False) -> Iterator[Any]:
    try:
        yield from read_features(text, bare_list=bare_list)
    except ValueError as error:
        raise InputError(f"{name} {error}") from None


def _properties(feature: object) -> dict[Any, Any]:
    properties = feature.get("properties") if isinstance(feature, dict) else None
    return properties if isinstance(properties, dict) else {}


def _cells(properties: dict[Any, Any], keys: Iterable[str | None]) -> list[str]:
    return ["" if value is None else str(value) for value in map(properties.get, keys)]


def _match_properties(name: str, keys: list[str], hints: Hints) -> dict[str, str]:
    """Properties are matched by the rules for a table's header."""
    line = io.StringIO()
    csv.writer(line).writerow(keys)
    try:
        header = find_header(name, [line.getvalue()], hints.wanted(), ",")
    except InputError:
        needed = " and ".join(column.name for column in hints.wanted() if column.required)
        shown = some([repr(key[:40]) for key in keys], 20) or "none"
        raise InputError(
            f"{name}: features need one property each for {needed}, and have {shown}; {HOW_TO_NAME}"
        ) from None
    return {column: keys[at] for column, at in header.places.items()}


def _json_id(text: str) -> str:
    if text.isascii():
        return text
    western = as_western(text) if has_stray_bytes(text) else None
    return western or text.encode(errors="backslashreplace").decode()


def _fill(stage: StagedReadings, rows: Iterable[Row], tick: Tick) -> None:
    while some := list(islice(rows, _ROWS_PER_TICK)):
        stage.add(some)
        tick()
