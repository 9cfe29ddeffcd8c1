"""The cells that a table of person-days and one of draws have in common."""

import re
import unicodedata

from hubbub.tables.missing import emptied, is_missing
from hubbub.tables.reading import Column, Table

USER = Column("user", ("username", "participant", "person"))
MEASURED_S = Column("measured_s", ("measured seconds",), numeric=True)
# What a spreadsheet's last line has in place of a person.
TOTALS = ("total", "totals", "sum", "grand total")
_MOST_S = 1e9
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False, "": False}


def text_in(table: Table, cell: str, column: str) -> str:
    return " ".join(unicodedata.normalize("NFC", table.text(cell, column)).split())


def user_in(table: Table, cell: str) -> str:
    """A trial may well have enrolled a nan."""
    return text_in(table, cell if cell.islower() else emptied(cell), "user")


def flag_in(table: Table, cell: str, column: str) -> bool:
    # A number may have gained decimals, as in 1.0 or 1,00.
    said = re.sub(r"[.,]0+$", "", text_in(table, cell, column).casefold())
    if said not in _FLAGS:
        raise table.error(column, "must be 1 or 0", cell)
    return _FLAGS[said]


def seconds_in(table: Table, cell: str, column: str) -> float:
    if is_missing(cell) or not cell.strip():
        raise table.error(column, "must be seconds, and 0 if nothing was measured", cell)
    if not 0 <= (value := table.number(cell, column)) <= _MOST_S:
        raise table.error(column, f"must be seconds, from 0 to {_MOST_S:,.0f}", cell)
    return value
