"""CSV that is safe to open in a spreadsheet and loses nothing when it is read back."""

import re
from collections.abc import Iterable, Sequence
from typing import TextIO

# Text that already looks guarded gets one more apostrophe, so that `unguard` is an exact inverse.
_FORMULA = re.compile(r"'*[=+\-@\t\r]")
# Many spreadsheets split on semicolons or tabs, which could start a formula inside a bare cell.
_NEEDS_QUOTES = re.compile(r'[",;\t\r\n]')


def write_csv(stream: TextIO, columns: Sequence[str], rows: Iterable[Iterable[object]]) -> None:
    """Write a header and `rows`, one at a time. Open a file for it with `newline=""`.

    None is an empty cell and numbers keep every digit. Text that a spreadsheet would run as a
    formula gets an apostrophe in front.
    """
    stream.write(_line(columns))
    stream.writelines(map(_line, rows))


def unguard(cell: str) -> str:
    """The text that `write_csv` was given for this cell."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell


def _line(row: Iterable[object]) -> str:
    return ",".join(map(_cell, row)) + "\n"


def _cell(value: object) -> str:
    if value is None:
        return ""
    if isinstance(value, bool):
        return "true" if value else "false"
    if not isinstance(value, str):
        return str(value)
    text = "'" + value if _FORMULA.match(value) else value
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text
