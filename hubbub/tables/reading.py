"""The one table reader. It streams, so a file's length does not change the memory it needs.

    with open_table(path, [Column("user"), Column("demand", numeric=True)]) as table:
        for user, demand in table.rows():
            print(table.line, table.text(user, "user"), table.number(demand, "demand"))

A row's number is the line of the file on which it starts. Whatever had to be assumed is in
`Table.notes`, which the command must show. Messages name the flags --encoding, --separator and
--decimal, which fill a `Layout`.
"""

import csv
import io
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from itertools import chain, islice
from math import isfinite
from operator import itemgetter
from pathlib import Path
from typing import TYPE_CHECKING

from hubbub.errors import InputError
from hubbub.tables.archives import ZIP_MARK
from hubbub.tables.cells import MARKS, mark_shown_by, meanings
from hubbub.tables.encodings import as_western, has_stray_bytes, is_unwritten, text_of
from hubbub.tables.header import Column, NoHeaderError, find_header
from hubbub.tables.workbooks import open_sheets
from hubbub.tables.writing import unguard

if TYPE_CHECKING:
    from _csv import Reader

__all__ = ["Column", "Layout", "RowError", "Table", "open_table", "table_in"]

_HEADER_WITHIN_LINES = 100
_SAMPLE_LINES = 2000
_SAMPLE_CHARACTERS = 1 << 20
_LONGEST_LINE = 1 << 20


class RowError(InputError):
    """One row is bad, and the rest can still be read. Any other `InputError` ends the file."""


@dataclass(frozen=True)
class Layout:
    """What the user says about a file. None leaves it to be worked out from the file."""

    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None

    def __post_init__(self) -> None:
        if self.separator in ("tab", r"\t"):
            object.__setattr__(self, "separator", "\t")
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise InputError(f"--separator must be one character or tab, got {self.separator!r}")
        if self.decimal not in (None, *MARKS.values()):
            raise InputError(f"--decimal must be point or comma, got {self.decimal!r}")


@contextmanager
def open_table(
    path: Path, columns: Sequence[Column], layout: Layout | None = None
) -> Iterator["Table"]:
    """Open a workbook or a text table, gzipped or not, and find `columns` in it.

    A pipe will do for text: nothing seeks.
    """
    with _reading(str(path)):
        file = path.open("rb")
    with file, table_in(file, str(path), columns, layout) as table:
        yield table


@contextmanager
def table_in(
    file: io.BufferedReader, name: str, columns: Sequence[Column], layout: Layout | None = None
) -> Iterator["Table"]:
    """As `open_table`, for a file that is already open, such as a member of a zip."""
    layout = layout or Layout()
    with ExitStack() as stack:
        with _reading(name):
            if file.peek(4).startswith(ZIP_MARK) and file.seekable():
                mark = "," if layout.decimal == "comma" else "."
                sheets = stack.enter_context(open_sheets(file, name, mark))
                as_csv = Layout("utf-8", ",", layout.decimal)
                table = _best_sheet(sheets, lambda lines: Table(name, file, lines, columns, as_csv))
            else:
                text = stack.enter_context(text_of(file, name, layout.encoding))
                if not text.encoding.startswith("utf-8"):
                    layout = replace(layout, encoding=text.encoding)
                table = Table(name, file, _lines(name, text), columns, layout)
        yield table


def _best_sheet(
    sheets: dict[str, Iterator[str]], as_table: Callable[[Iterator[str]], "Table"]
) -> "Table":
    best, others, faults = None, [], []
    for title, lines in sheets.items():
        try:
            table = as_table(lines)
        except NoHeaderError as error:
            faults.append(error)
            continue
        if best is None:
            best, table.sheet = table, title
        else:
            others.append(title)
    if best is None:
        raise faults[0]
    best.other_sheets = others
    return best


@contextmanager
def _reading(name: str) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, zlib.error) as error:
        cause = getattr(error, "strerror", None) or f"it is damaged or cut short ({error})"
        raise InputError(f"cannot read {name}: {cause}") from None
    except UnicodeError as error:
        raise InputError(f"cannot read {name}: {error}; check the file, or --encoding") from None


class Table:
    """An open table. `line` is the row last given out; `titles` has each column that was found.

    `preamble` is the text down to the header's end, where instruments write their settings.
    """

    def __init__(
        self,
        name: str,
        file: io.BufferedReader,
        lines: Iterator[str],
        columns: Sequence[Column],
        layout: Layout,
    ) -> None:
        self.name = name
        self._file = file
        self._layout = layout
        self._may_be_western = layout.encoding is None
        self.sheet: str | None = None
        self.other_sheets: list[str] = []
        self._notes: dict[str, str] = {}

        sample = _first(lines)
        header = find_header(name, sample[:_HEADER_WITHIN_LINES], columns, layout.separator)
        self._header = header
        self._lines = chain(sample[header.line :], lines)
        # An absent column points at the empty cell that `rows` puts after the last one.
        self._places = [header.places.get(column.name, -1) for column in columns]
        self.line = header.line
        self.preamble = "".join(sample[: header.line])
        self.has_header = bool(header.rows)
        self.titles = {column: header.titles[at] for column, at in header.places.items()}
        self.all_titles = header.titles
        self.ignored = [t for at, t in enumerate(header.titles) if t and at not in self._places]
        self._mark = self._decimal_mark(sample[header.line :], columns)

    @property
    def notes(self) -> list[str]:
        """What was assumed so far, each with the flag that overrides it."""
        notes = list(self._notes.values())
        if self.other_sheets:
            notes.append(
                f"{self.name}, sheet {self.sheet!r}: was read, but not "
                f"{', '.join(map(repr, self.other_sheets))}; for another sheet, save the "
                "workbook with that one in front"
            )
        return notes

    def rows(
        self, skip: Callable[[RowError], object] | None = None, *, whole: bool = False
    ) -> Iterator[Sequence[str]]:
        """Each row's raw cells, in the order asked for, with "" for an absent column.

        If `whole`, a cell for each of `all_titles` follows them.
        Pass cells to `text` or `number`. Empty rows and repeats of the header are left out.
        A short row ends in empty cells. One with too many is raised, or handed to `skip`.
        """
        titles, above = self._header.titles, self._header.line
        width = len(titles)
        named = max(at for at, title in enumerate(titles) if title) + 1
        at = [*self._places, *range(named * whole)]
        pick = itemgetter(*at) if len(at) > 1 else lambda cells: (cells[at[0]],)
        first = min(self._header.places.values())
        header_rows = [row for row in self._header.rows if any(row)]
        openings = {"".join(row[first : first + 1]) for row in header_rows}
        reader = self._split(self._lines)
        start = above + 1
        with _reading(self.name):
            try:
                for cells in reader:
                    self.line, start = start, above + reader.line_num + 1
                    if len(cells) != named or not cells[first].strip():
                        if not "".join(cells).strip():
                            continue
                        if fault := self._misshapen(cells, named, width):
                            if skip is None:
                                raise fault
                            skip(fault)
                            continue
                    if cells[first].strip().lstrip("\ufeff") in openings and any(
                        _is_header(cells, row) for row in header_rows
                    ):
                        continue
                    cells.append("")
                    yield pick(cells)
            except csv.Error as error:
                raise InputError(
                    f"{self.name}, row {start}: {error}; a quoted cell must end with a quote, "
                    "and a quote inside it must be doubled"
                ) from None

    def text(self, cell: str, column: str) -> str:
        """A cell as text, trimmed, and without the apostrophe that `write_csv` may have added."""
        if not cell.isprintable() and is_unwritten(cell):
            raise self.error(column, "is damaged")
        if not cell.isascii() and has_stray_bytes(cell):
            western = as_western(cell) if self._may_be_western else None
            if western is None:
                raise InputError(
                    f"{self._where(column)}: cannot tell how this text is encoded; save the file "
                    "as UTF-8, or name its code page, as in --encoding cp1251"
                )
            cell = western
            self._notes.setdefault(
                "encoding",
                f"{self._where(column)}: not UTF-8, so read as Windows-1252, giving "
                f"{_shown(cell)}; if that is wrong, give --encoding",
            )
        return unguard(cell.strip())

    def number(self, cell: str, column: str) -> float:
        """A cell as a finite number. An empty one is a `RowError`, so test for that first."""
        mark = self._mark
        if mark is not None and "_" not in cell and (mark == "." or "." not in cell):
            try:
                if isfinite(value := float(cell if mark == "." else cell.replace(",", "."))):
                    return value
            except ValueError:
                pass
        if has_stray_bytes(cell):
            western = as_western(cell) if self._may_be_western else None
            if not meanings((western or "").strip()):
                raise self.error(column, "must be a number")
        return self._unusual_number(self.text(cell, column), column)

    def error(self, column: str, rule: str, cell: str | None = None) -> RowError:
        """An error about the current row, such as `error("cost", "must be above 0", cell)`."""
        got = "" if cell is None else f", got {_shown(cell)}"
        return RowError(f"{self._where(column)}: {rule}{got}")

    def _unusual_number(self, cell: str, column: str) -> float:
        values = meanings(cell)
        if not values:
            raise self.error(column, "must be a number", cell)
        if self._layout.decimal and self._mark not in values:
            raise self.error(
                column, f"must be a number with a decimal {self._layout.decimal}", cell
            )
        if len(set(values.values())) == 1:
            return next(iter(values.values()))
        if self._mark is None:
            raise InputError(
                f"{self._where(column)}: {_shown(cell)} could be {values['.']:g} or "
                f"{values[',']:g}; give --decimal point or --decimal comma"
            )
        if not self._layout.decimal:
            self._notes.setdefault(
                "decimal",
                f"{self._where(column)}: read {_shown(cell)} as {values[self._mark]:g}, since "
                f"other numbers have a decimal {MARKS[self._mark]}; if not, give --decimal",
            )
        return values[self._mark]

    def _decimal_mark(self, sample: list[str], columns: Sequence[Column]) -> str | None:
        if self._layout.decimal:
            return "." if self._layout.decimal == "point" else ","
        places = [at for c, at in zip(columns, self._places, strict=True) if c.numeric and at >= 0]
        seen: set[str] = set()
        # `rows` reports a fault in the quoting when it gets there.
        with suppress(csv.Error):
            for cells in self._split(iter(sample)):
                seen.update(cells[at].strip() for at in places if at < len(cells))
        shown = {mark for cell in seen if (mark := mark_shown_by(cell))}
        if not shown and self._header.separator == "," and not any("," in cell for cell in seen):
            return "."
        return shown.pop() if len(shown) == 1 else None

    def _split(self, lines: Iterator[str]) -> "Reader":
        return csv.reader(
            lines, delimiter=self._header.separator, skipinitialspace=True, strict=True
        )

    def _misshapen(self, cells: list[str], named: int, width: int) -> RowError | None:
        """Pads a short row. Under commas, an untitled last cell may be half of a split number."""
        where = f"{self.name}, row {self.line}"
        if "".join(cells[named if self._header.separator == "," else width :]).strip():
            return RowError(
                f"{where}: has {len(cells)} cells but the header names {named}; put quotes round "
                f"a cell that holds {self._header.separator!r}, such as a name or a decimal number"
            )
        cells.extend([""] * (named - len(cells)))
        return None

    def _where(self, column: str) -> str:
        return f"{self.name}, row {self.line}, column {column}"


def _lines(name: str, text: io.TextIOWrapper) -> Iterator[str]:
    number = 1
    while line := text.readline(_LONGEST_LINE + 1):
        if len(line) > _LONGEST_LINE:
            raise InputError(
                f"{name}, row {number}: is past the limit of {_LONGEST_LINE:,} characters; "
                "check that the file is a table, with a line for each row"
            )
        yield line
        number += 1


def _first(lines: Iterator[str]) -> list[str]:
    sample, size = [], 0
    for line in islice(lines, _SAMPLE_LINES):
        sample.append(line)
        if (size := size + len(line)) > _SAMPLE_CHARACTERS:
            break
    return sample


def _is_header(cells: list[str], titles: list[str]) -> bool:
    """Files joined end to end repeat their header, each perhaps with its byte-order mark."""
    return all(c.strip().lstrip("\ufeff") == t for c, t in zip(cells, titles, strict=False))


def _shown(cell: str) -> str:
    return repr(cell.strip()[:60]) if cell.strip() else "an empty cell"
