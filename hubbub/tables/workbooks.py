"""An .xlsx workbook's sheets as lines of CSV, so that they are read by the same rules."""

import csv
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime, time, timedelta
from typing import IO, Any
from xml.parsers import expat

from hubbub.errors import InputError
from hubbub.tables.archives import check_members

MAX_UNPACKED_BYTES = 128 * 2**20
MAX_ROWS, MAX_TEXTS = 250_000, 1_000_000
# The gaps in a row count, since they are filled in.
MAX_CELLS = 20_000_000
# openpyxl lets go of each row and text once it is read, and holds all else at fifty times its size.
MAX_HELD_BYTES = 2 * 2**20

_CURE = "save the sheet as CSV"
_NEVER_LOADED = re.compile(r"xl/(?:calcChain|comments|drawings/|externalLinks/|media/|pivot)")


@contextmanager
def open_sheets(file: IO[bytes], name: str, decimal: str) -> Iterator[dict[str, Iterator[str]]]:
    """The lines of each visible sheet by its title, beginning with the one that was in front."""
    # It takes a fifth of a second to load, which no other table should cost.
    import openpyxl

    with _parsing(name), warnings.catch_warnings(action="ignore"):
        _check_limits(file, name)
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    with closing(book):
        sheets = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        sheets.sort(key=lambda sheet: sheet is not book.active)
        if not sheets:
            raise InputError(f"{name} has no visible sheet of cells")
        yield {sheet.title: _lines(sheet, name, decimal) for sheet in sheets}


@contextmanager
def _parsing(name: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"{name} is not a sound .xlsx workbook ({cause}); {_CURE}") from None


def _past(name: str, limit: str) -> InputError:
    return InputError(f"{name} is past a workbook's limit of {limit}; {_CURE}")


def _check_limits(file: IO[bytes], name: str) -> None:
    with zipfile.ZipFile(file) as archive:
        parts = [part for part in archive.infolist() if not _NEVER_LOADED.match(part.filename)]
        if not any(part.filename.startswith("xl/") for part in parts):
            raise InputError(f"{name} is an archive or a workbook, but not .xlsx; {_CURE}")
        check_members(name, parts, MAX_UNPACKED_BYTES, _CURE)
        for part in parts:
            if part.filename.endswith((".xml", ".rels")):
                with archive.open(part) as stream:
                    _check_part(stream, name)


def _check_part(stream: IO[bytes], name: str) -> None:
    parser = expat.ParserCreate()
    limits = {"row": (MAX_ROWS, "rows in a sheet"), "si": (MAX_TEXTS, "different texts")}
    size = let_go = began = count = 0

    def start(tag: str, _: object) -> None:
        nonlocal began
        if tag.rpartition(":")[2] in limits:
            began = parser.CurrentByteIndex

    def end(tag: str) -> None:
        nonlocal let_go, began, count
        if limit := limits.get(tag.rpartition(":")[2]):
            # Up to the next tag, so that the closing one is not counted as held.
            now = parser.CurrentByteIndex + len(tag) + 3
            let_go, began, count = let_go + now - began, now, count + 1
            if count > limit[0]:
                raise _past(name, f"{limit[0]:,} {limit[1]}")

    def doctype(*_: object) -> None:
        raise ValueError("it declares entities, as no spreadsheet does")

    parser.StartElementHandler, parser.EndElementHandler = start, end
    parser.StartDoctypeDeclHandler = doctype
    while block := stream.read(2**16):
        parser.Parse(block)
        if (size := size + len(block)) - let_go > MAX_HELD_BYTES:
            raise _past(name, f"{MAX_HELD_BYTES // 2**20} MB for its styles, or for one row")


def _lines(sheet: Any, name: str, decimal: str) -> Iterator[str]:
    # Some programs declare a size that leaves rows out.
    sheet.reset_dimensions()
    rows, cells = sheet.iter_rows(), 0
    with _parsing(name):
        for _ in range(MAX_ROWS + 1):
            with warnings.catch_warnings(action="ignore"):
                if (row := next(rows, None)) is None:
                    return
            if (cells := cells + len(row)) > MAX_CELLS:
                raise _past(name, f"{MAX_CELLS:,} cells in a sheet")
            line = io.StringIO()
            csv.writer(line).writerow("" if c.value is None else _text(c, decimal) for c in row)
            yield line.getvalue()
    raise _past(name, f"{MAX_ROWS:,} rows in a sheet")


def _text(cell: Any, decimal: str) -> str:
    """Every digit that is stored, however few are shown. A row stays on one line."""
    match value := cell.value:
        case float():
            return f"{value:.0f}" if value.is_integer() else repr(value).replace(".", decimal)
        case datetime() if value.time() == time() and "h" not in cell.number_format.lower():
            return value.date().isoformat()
        case timedelta():
            minutes, seconds = divmod(value.total_seconds(), 60)
            return f"{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
        case _:
            return " ".join(str(value).splitlines())
