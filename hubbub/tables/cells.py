"""What a cell means: nothing, or a number, as in 1234.5, 1234,5, 1.234,5, 1 234,5 and 1,234.5."""

import math
import re

# What R, pandas, Stata, SPSS, databases and spreadsheets write in place of an empty cell.
# Capitals count, since Na and Nan are names. `None` is absent, since an arm may be called that.
_SPELLINGS = frozenset(
    ("NA", "<NA>", "N/A", "n/a", "#N/A", "#NA", "NaN", "nan", "NULL", "null", "#NULL!", r"\N", ".")
)
_BLANKS = {*map(str.lower, _SPELLINGS), "", "none", "-", "--"}

MARKS = {".": "point", ",": "comma"}


def is_blank(cell: str) -> bool:
    """Empty or missing, more loosely, for a cell that cannot be a name."""
    return cell.strip().lower() in _BLANKS


def is_missing(cell: str) -> bool:
    return cell.strip() in _SPELLINGS


def emptied(cell: str) -> str:
    return "" if is_missing(cell) else cell


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}([{other} '’\u00a0\u2009\u202f])\d{{3}}(?:\1\d{{3}})*"
    return re.compile(
        rf"[+\-−]?(?:(?:{grouped}|\d+)(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eE][+-]?\d+)?", re.ASCII
    )


_GRAMMARS = {".": _grammar(".", ","), ",": _grammar(",", ".")}


def meanings(cell: str) -> dict[str, float]:
    """The finite value of a cell under each decimal mark that can explain it."""
    values = {}
    for mark, grammar in _GRAMMARS.items():
        if match := grammar.fullmatch(cell):
            digits = cell.replace(match[1], "") if match[1] else cell
            if math.isfinite(value := float(digits.replace(mark, ".").replace("−", "-"))):
                values[mark] = value
    return values


def mark_shown_by(cell: str) -> str | None:
    """The decimal mark that a cell proves: 1,5 proves the comma, but 15 and 1,500 prove nothing."""
    marks = list(meanings(cell))
    return marks[0] if len(marks) == 1 else None


def is_totals(name: str) -> bool:
    """What a spreadsheet's last line has in place of a person."""
    return name.casefold().rstrip(":") in ("total", "totals", "sum", "grand total")
