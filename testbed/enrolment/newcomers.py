"""The people that `hubbub user add` is given: by name, or in a file as a spreadsheet saves it."""

import dataclasses
import os
import re
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any, NamedTuple

from hubbub.errors import InputError
from hubbub.protocol.topics import NAME_RULE, is_user_name
from hubbub.tables.cells import emptied, is_missing
from hubbub.tables.header import NoHeaderError, RepeatedTitleError
from hubbub.tables.reading import Column, Layout, Table, open_table
from provider.rules.formatting import count
from provider.rules.rewards.cost import Profile

MOST_ROWS = 100_000

# A code wins over a name, which may be the person's real one.
_TITLES = ("user name", "code", "pseudonym", "user id", "participant id", "participant code", "id")
_LOOSER_TITLES = ("participant", "volunteer", "users", "codes", "participants")
_SURVEY_TITLES = ("record id", "study id", "subject id", "respondent id", "response id")
_PRICES = ("price_per_mb", "off_peak_price_per_mb")
_FIELDS = tuple(Profile.__dataclass_fields__)
_USER = Column(
    "user", (*_TITLES, *_LOOSER_TITLES, *_SURVEY_TITLES, "name", "names"), may_be_untitled=True
)
_PROFILE = tuple(Column(name, required=False, numeric=name in _PRICES) for name in _FIELDS)
_YES, _NO = ("yes", "y", "true", "1"), ("no", "n", "false", "0")


class Newcomers(NamedTuple):
    """`rows` says where each name stands in the file."""

    profiles: dict[str, Profile]
    rows: dict[str, str]
    notes: list[str]


def newcomers(
    names: list[str], file: Path | None, usual: Profile, layout: Layout, title: str | None = None
) -> Newcomers:
    # No name has a dot, so this one can only mean the file.
    if not file and len(names) == 1 and "." in names[0] and os.path.isfile(names[0]):  # noqa: PTH113
        file, names = Path(names[0]), []
    if bool(names) == bool(file):
        raise InputError("give either the names to enrol, or --from FILE")
    if file:
        return _read(file, usual, layout, title)
    if layout != Layout() or title:
        raise InputError("--user-column, --encoding, --separator and --decimal go with --from")
    return Newcomers(profiles=dict.fromkeys(names, usual), rows={}, notes=[])


def _read(path: Path, usual: Profile, layout: Layout, title: str | None) -> Newcomers:
    """An empty cell takes its value from `usual`. One bad row refuses the whole file."""
    profiles: dict[str, Profile] = {}
    lines: dict[str, int] = {}
    nameless: list[int] = []
    with ExitStack() as stack:
        try:
            columns = (Column(title) if title else _USER, *_PROFILE)
            table = stack.enter_context(open_table(path, columns, layout))
        except (NoHeaderError, RepeatedTitleError) as error:
            raise InputError(f"{error}; --user-column names the column of names") from None
        header_line, user = table.line, columns[0].name
        for cell, *cells in table.rows():
            cells = [emptied(each) for each in cells]
            if is_missing(cell):
                if any(map(str.strip, cells)):
                    raise table.error(user, "stands for a missing name, so fill it in", cell)
                nameless.append(table.line)
                continue
            if not is_user_name(name := table.text(cell, user)):
                raise table.error(user, NAME_RULE, name)
            if name.lower() in ("total", "totals", "sum"):
                raise table.error(user, "looks like a row of totals, so delete it", name)
            if name in lines:
                raise table.error(user, f"is in row {lines[name]} too", name)
            if len(lines) == MOST_ROWS:
                raise table.error(user, f"is past the limit of {MOST_ROWS:,} people")
            lines[name] = table.line
            profiles[name] = _profile(table, dict(zip(_FIELDS, cells, strict=True)), usual)
    if not profiles:
        raise InputError(f"{path} has no names below its header")
    notes = table.notes
    if not table.has_header:
        notes.append(f"{path} has no header, so {next(iter(lines))!r} was taken as a name too")
    elif header_line > 1 or table.ignored:
        notes.append(
            f"{path}: the names are those below {table.titles[user]!r} in row {header_line}"
        )
    if table.ignored:
        notes[-1] += f"; not read: {', '.join(map(repr, table.ignored))}"
        notes[-1] += "" if title else "; --user-column names another"
    if nameless:
        notes.append(
            f"{path}: passed over {count(len(nameless), 'row')} with a missing value such as NA "
            f"for a name, the first being row {nameless[0]}"
        )
    rows = {name: f"{path}, row {line}" for name, line in lines.items()}
    return Newcomers(profiles=profiles, rows=rows, notes=notes)


def off_peak_hours(text: str, called: str) -> tuple[int, int]:
    if not (hours := re.fullmatch(r"([0-9]{1,2})-([0-9]{1,2})", text)):
        raise InputError(f"{called} must be two hours, as in 23-7, got {text!r}")
    return int(hours[1]), int(hours[2])


def _profile(table: Table, cells: Mapping[str, str], usual: Profile) -> Profile:
    given: dict[str, Any] = {}
    for name, cell in cells.items():
        if not (text := table.text(cell, name).lower()):
            continue
        given[name] = table.number(cell, name) if name in _PRICES else text
        if name == "believe_network":
            if text not in (*_YES, *_NO):
                raise table.error(name, "must be yes or no", cell)
            given[name] = text in _YES
    try:
        if "off_peak_hours" in given:
            given["off_peak_hours"] = off_peak_hours(given["off_peak_hours"], "off_peak_hours")
        return dataclasses.replace(usual, **given)
    except InputError as error:
        raise InputError(f"{table.name}, row {table.line}: {error}") from None
