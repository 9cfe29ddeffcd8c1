"""Find the header among a table's first lines, and with it the separator."""

import csv
import difflib
import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

from hubbub.errors import InputError

_SEPARATORS = ",;\t|"
_DECLARED = re.compile(r'"?sep=([^"\r])"?[,;\s]*', re.IGNORECASE)
_UNIT = re.compile(r"(?<=.)[(\[][^()\[\]]*[)\]]\s*$", re.DOTALL)


class Column(NamedTuple):
    """A column to look for. Its name wins over an alias, and an earlier alias over a later one.

    Letter case, spaces, punctuation and a closing unit in brackets do not count in a title.
    """

    name: str
    aliases: tuple[str, ...] = ()
    required: bool = True
    numeric: bool = False


class Header(NamedTuple):
    line: int
    separator: str
    titles: list[str]
    places: dict[str, int]


def find_header(
    name: str, lines: Sequence[str], columns: Sequence[Column], separator: str | None
) -> Header:
    """The first line that names every required column."""
    if not any(line.strip() for line in lines):
        raise InputError(f"{name} is empty; it needs a header with {_needed(columns)}")
    if separator is None and (declared := _DECLARED.fullmatch(lines[0])):
        separator = declared[1]
    nearest: tuple[int, int, int, list[str]] = (-1, 0, 0, [])
    for number in range(1, len(lines) + 1):
        for candidate in separator or _SEPARATORS:
            try:
                titles, more_lines = _first_row(lines[number - 1 :], candidate)
            except csv.Error:
                continue
            found = {column.name: at for column in columns if (at := _places(column, titles))}
            if found and all(column.name in found for column in columns if column.required):
                _refuse_repeats(f"{name}, row {number}", found)
                places = {column: at[0] for column, at in found.items()}
                trimmed = [title.strip() for title in titles]
                return Header(number + more_lines, candidate, trimmed, places)
            nearest = max(nearest, (len(found), len(titles), -number, titles))
    raise InputError(_what_is_missing(name, -nearest[2], nearest[3], columns))


def _first_row(lines: Sequence[str], separator: str) -> tuple[list[str], int]:
    """Its cells, and how many more lines it takes: a spreadsheet's title may hold line breaks."""
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        return next(reader, []), reader.line_num - 1
    except csv.Error:
        return next(csv.reader(lines[:1], delimiter=separator, skipinitialspace=True), []), 0


def _key(title: str) -> str:
    return "".join(filter(str.isalnum, unicodedata.normalize("NFKC", title).casefold()))


def _places(column: Column, titles: Sequence[str]) -> list[int]:
    whole = [_key(title) for title in titles]
    bare = [_key(_UNIT.sub("", title)) for title in titles]
    for spelling in map(_key, (column.name, *column.aliases)):
        if at := [i for i in range(len(titles)) if spelling in (whole[i], bare[i])]:
            return at
    return []


def _refuse_repeats(where: str, found: dict[str, list[int]]) -> None:
    for column, at in found.items():
        if len(at) > 1:
            raise InputError(
                f"{where}: columns {at[0] + 1} and {at[1] + 1} are both {column}; rename one"
            )


def _needed(columns: Sequence[Column]) -> str:
    return ", ".join(column.name for column in columns if column.required)


def _what_is_missing(name: str, line: int, titles: list[str], columns: Sequence[Column]) -> str:
    missing = [c.name for c in columns if c.required and not _places(c, titles)]
    if not any(_places(column, titles) for column in columns):
        return f"{name}: no header found; one of the first rows must name {_needed(columns)}"
    shown = [title.strip()[:40] for title in titles[:20]]
    near = difflib.get_close_matches(missing[0], shown, n=1, cutoff=0.7)
    return (
        f"{name}, row {line}: the header has no column {' or '.join(missing)}, "
        f"only {', '.join(map(repr, shown))}; "
        + (f"is {near[0]!r} meant to be {missing[0]}?" if near else f"it needs {_needed(columns)}")
    )
