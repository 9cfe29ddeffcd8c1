"""A table of draws, as `hubbub export offers` writes it or as a spreadsheet saves it."""

import math
from pathlib import Path
from typing import NamedTuple

from hubbub.errors import InputError
from hubbub.tables.missing import emptied
from hubbub.tables.reading import Column, Layout, Table, open_table
from provider.rules.formatting import count
from testbed.report.cells import MEASURED_S, TOTALS, USER, flag_in, seconds_in, text_in, user_in
from testbed.report.offers.draws import DrawRow

USUAL_CHANCE = 0.5
_UNNAMED = "offer"
_MOST_OFFERS = 100
# A reading that begins within the hour may end a little after it.
_LONGEST_HOUR_S = 3700
_COLUMNS = (
    USER,
    Column("drawn"),
    MEASURED_S,
    Column("offer", required=False),
    Column("time", required=False),
    Column("chance", ("probability",), required=False, numeric=True),
    Column("excluded", required=False),
)


class DrawsTable(NamedTuple):
    rows: list[DrawRow]
    notes: list[str]


def read_draws(path: Path, layout: Layout) -> DrawsTable:
    """Two rows are one draw if they agree in person, offer and time, however that is written."""
    rows: list[DrawRow] = []
    seen: dict[tuple[str, str, str], tuple[DrawRow, int]] = {}
    repeats = 0
    with open_table(path, _COLUMNS, layout) as table:
        for user, *cells in table.rows():
            drawn, measured, offer, time, chance, excluded = cells
            time, excluded = emptied(time), emptied(excluded)
            name = user_in(table, user)
            # A spreadsheet's line of totals, or a remark below the table.
            if not (emptied(drawn) + emptied(measured) + time).strip() or (
                name.casefold().rstrip(":") in TOTALS and not (offer + time).strip()
            ):
                continue
            row = _row(table, name, offer, drawn, chance, measured, excluded)
            if moment := text_in(table, time, "time"):
                first, line = seen.setdefault((name, row.offer, moment), (row, table.line))
                if first[3:] != row[3:]:
                    raise InputError(
                        f"{path}, rows {line} and {table.line}: both are the draw of {name!r} for "
                        f"{row.offer!r} at {moment}, and they differ; keep one, or give their "
                        "times in full"
                    )
                if line != table.line:
                    repeats += 1
                    continue
            rows.append(row)
    if not rows:
        raise InputError(f"{path}: there are no rows below the header; add one for each draw")
    if len(names := {row.offer for row in rows}) > _MOST_OFFERS:
        raise InputError(
            f"{path}: there are {len(names):,} offers, and a report takes at most {_MOST_OFFERS}"
        )

    notes = table.notes
    if "chance" not in table.titles:
        notes.append(f"The table has no chance, so every draw is taken to have had {USUAL_CHANCE}.")
    if repeats:
        notes.append(f"{count(repeats, 'row')} repeated another, and counted once.")
    if overlong := sum(row.measured_s > _LONGEST_HOUR_S for row in rows):
        notes.append(f"{count(overlong, 'row')} had more seconds than an hour; check the unit.")
    for kind, all_names in (("offers", names), ("people", {row.user for row in rows})):
        if len({name.casefold() for name in all_names}) < len(all_names):
            notes.append(f"Some names differ only in capitals, and count as different {kind}.")
    left_out = {row.user for row in rows if row.excluded}
    return DrawsTable([row._replace(excluded=row.user in left_out) for row in rows], notes)


def _row(
    table: Table, user: str, offer: str, drawn: str, chance: str, measured: str, excluded: str
) -> DrawRow:
    if not user:
        raise table.error("user", "must be a name", user)
    name = text_in(table, offer, "offer") if "offer" in table.titles else _UNNAMED
    if not name:
        raise table.error("offer", "must be a name", name)
    if not drawn.strip():
        raise table.error("drawn", "must be 1 or 0", drawn)
    row = DrawRow(
        user=user,
        offer=name,
        time=math.nan,
        drawn=flag_in(table, drawn, "drawn"),
        chance=_chance(table, chance.strip()) if "chance" in table.titles else USUAL_CHANCE,
        measured_s=seconds_in(table, measured, "measured_s"),
        excluded=flag_in(table, excluded, "excluded"),
    )
    if row.chance == (not row.drawn):
        raise table.error("drawn", f"cannot be {row.drawn:d} when the chance is {row.chance:g}")
    return row


def _chance(table: Table, cell: str) -> float:
    chance = table.number(cell.removesuffix("%"), "chance") / (100 if cell.endswith("%") else 1)
    if not 0 <= chance <= 1:
        raise table.error("chance", "must be from 0 to 1, such as 0.5", cell)
    return chance
