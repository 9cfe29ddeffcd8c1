"""Tables of person-days and of draws, as `hubbub export` writes them or spreadsheets save them."""

import math
import re
import unicodedata
from array import array
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hubbub.errors import InputError
from hubbub.tables.cells import emptied, is_missing, is_totals
from hubbub.tables.reading import Column, Layout, Table, open_table
from hubbub.units import HOUR_S
from provider.rules.arrays import Floats, Ints
from provider.rules.formatting import count
from testbed.report.offers.draws import DrawRow
from testbed.report.person_days import Doubt, PersonDays

USER = Column("user", ("username", "participant", "person"))
MEASURED_S = Column("measured_s", ("measured seconds",), numeric=True)
_MOST_S = 1e9
_FLAGS = {"1": True, "true": True, "yes": True, "0": False, "false": False, "no": False, "": False}

LAST_DAY = 3659
_LONGEST_DAY_S = 25 * HOUR_S
_DAY_COLUMNS = (
    USER,
    Column("arm"),
    Column("day", numeric=True),
    MEASURED_S,
    Column("map_s", required=False, numeric=True),
    Column("scheme", required=False),
    Column("study", required=False),
    *(
        Column(name, required=False)
        for name in ("excluded", "excluded_why", "discounted", "revoked")
    ),
)

USUAL_CHANCE = 0.5
_UNNAMED = "offer"
_MOST_OFFERS = 100
# A reading that begins within the hour may end a little after it.
_LONGEST_HOUR_S = 3700
_DRAW_COLUMNS = (
    USER,
    Column("drawn"),
    MEASURED_S,
    Column("offer", required=False),
    Column("time", required=False),
    Column("chance", ("probability",), required=False, numeric=True),
    Column("excluded", required=False),
)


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


class DaysTable(NamedTuple):
    """`schemes` has each arm's, or "". `outside` counts the people who were left out."""

    days: PersonDays
    schemes: dict[str, str]
    outside: int
    notes: list[str]
    study: str


@dataclass
class _Rows:
    """`people` gives each name's number, arm and first line. The arrays have an item a row."""

    people: dict[str, tuple[int, str, int]] = field(default_factory=dict)
    schemes: dict[str, str] = field(default_factory=dict)
    doubts: dict[int, Doubt] = field(default_factory=dict)
    study: str = ""
    no_arm: str = ""
    keys: "array[int]" = field(default_factory=lambda: array("q"))
    seconds: "array[float]" = field(default_factory=lambda: array("d"))


def read_days(path: Path, layout: Layout, *, without_arms: bool = False) -> DaysTable:
    """People with no arm are left out, unless `without_arms` is set and nobody has one."""
    with open_table(path, _DAY_COLUMNS, layout) as table:
        rows = _read(path, table)
    if not rows.people:
        raise InputError(f"{path}: there are no rows below the header; add one for each person-day")
    names, arms = list(rows.people), [arm for _, arm, _ in rows.people.values()]
    inside = np.array([bool(arm) for arm in arms]) | (without_arms and not any(arms))
    keys = np.frombuffer(rows.keys, np.int64).reshape(-1, 3)
    order = np.lexsort((keys[:, 1], keys[:, 0]))
    order = order[inside[keys[order, 0]]]
    keys, seconds = keys[order], np.frombuffer(rows.seconds).reshape(-1, 2)[order]

    notes = table.notes
    if rows.no_arm:
        notes.append(f"{rows.no_arm!r} was read as no arm. If it is an arm's name, rename it.")
    if "None" in rows.schemes:
        notes.append("'None' was read as an arm's name. If it means no arm, empty those cells.")
    again = _repeats(path, names, keys, seconds)
    if again.any():
        notes.append(f"{count(int(again.sum()), 'row')} repeated another, and counted once.")
    person, day = (inside.cumsum() - 1)[keys[~again, 0]], keys[~again, 1]
    measured_s, map_s = seconds[~again].T
    if len(day) and day.min() == 1:
        day -= 1
        notes.append("No row has day 0, so day 1 is taken as each person's first.")
    if overlong := np.count_nonzero(measured_s > _LONGEST_DAY_S):
        notes.append(f"{count(int(overlong), 'row')} had more seconds than a day; check the unit.")
    if len({arm.casefold() for arm in rows.schemes}) < len(rows.schemes):
        notes.append("Some arms' names differ only in capitals, and count as different arms.")
    kept = np.flatnonzero(inside).tolist()
    followed_days, assumed = _followed(path, [names[at] for at in kept], person, day, measured_s)
    return DaysTable(
        days=PersonDays(
            arm=[arms[at] for at in kept],
            followed_days=followed_days,
            person=person,
            day=day,
            measured_s=measured_s,
            map_s=map_s if "map_s" in table.titles else None,
            knows_trust={"discounted", "revoked"} <= set(table.titles),
            doubts={n: rows.doubts[at] for n, at in enumerate(kept) if rows.doubts[at] != Doubt()},
        ),
        schemes={arm: rows.schemes[arm] for arm in sorted(rows.schemes) if arm},
        outside=len(names) - len(kept),
        notes=notes + assumed,
        study=rows.study,
    )


def _read(path: Path, table: Table) -> _Rows:
    rows, text, flag = _Rows(), partial(text_in, table), partial(flag_in, table)

    @lru_cache(maxsize=256)
    def doubt_of(excluded: str, why: str, discounted: str, revoked: str) -> Doubt:
        reason = text(why, "excluded_why") or "The table gives no reason."
        return Doubt(
            excluded_why=reason if flag(excluded, "excluded") else None,
            discounted=flag(discounted, "discounted"),
            revoked=flag(revoked, "revoked"),
        )

    for user, arm_cell, *cells in table.rows():
        day_cell, measured, *optional = cells
        on_map, scheme, study, *held = map(emptied, optional)
        if is_missing(arm_cell):
            rows.no_arm, arm_cell = arm_cell.strip(), ""
        name = user_in(table, user)
        arm = text(arm_cell, "arm")
        # A spreadsheet's line of totals, or a remark below the table.
        if (
            not arm
            and name not in rows.people
            and (is_totals(name) or not emptied(day_cell).strip())
        ):
            continue
        if not name:
            raise table.error("user", "must be a name", user)
        number, first_arm, line = rows.people.setdefault(name, (len(rows.people), arm, table.line))
        if arm != first_arm:
            was = f"in {first_arm!r}" if first_arm else "in no arm"
            raise table.error("arm", f"must not change, and {name!r} is {was} in row {line}", arm)
        if line == table.line:
            rows.schemes[arm] = rows.schemes.get(arm) or text(scheme, "scheme")
            rows.study = rows.study or text(study, "study")
        if rows.doubts.setdefault(number, doubt := doubt_of(*held)) != doubt:
            raise InputError(
                f"{path}, rows {line} and {table.line}: {name!r} differs in excluded, "
                "excluded_why, discounted or revoked; give all of a person's rows the same"
            )
        day = table.number(day_cell, "day")
        if not (0 <= day <= LAST_DAY and day.is_integer()):
            rule = f"must be a whole number from 0, the person's first day, to {LAST_DAY}"
            raise table.error("day", rule, day_cell)
        rows.keys.extend((number, int(day), table.line))
        rows.seconds.append(seconds_in(table, measured, "measured_s"))
        rows.seconds.append(seconds_in(table, on_map, "map_s") if on_map.strip() else 0)
    return rows


def _repeats(path: Path, names: list[str], keys: Ints, seconds: Floats) -> NDArray[np.bool_]:
    """The sorted rows that say again what the one before them says."""
    again = np.zeros(len(keys), np.bool_)
    again[1:] = (keys[1:, :2] == keys[:-1, :2]).all(axis=1)
    at = np.flatnonzero(again)
    if len(clashes := at[(seconds[at] != seconds[at - 1]).any(axis=1)]):
        (person, day, first), (_, _, second) = keys[clashes[0] - 1 : clashes[0] + 1].tolist()
        raise InputError(
            f"{path}, rows {first} and {second}: both are day {day} of {names[person]!r}, with "
            "different seconds; keep one, or add them up"
        )
    return again


def _followed(
    path: Path, names: list[str], person: Ints, day: Ints, measured_s: Floats
) -> tuple[Ints, list[str]]:
    """How many days each person was followed for, and what had to be assumed."""
    lengths, first = np.zeros(len(names), np.int64), np.full(len(names), LAST_DAY)
    np.maximum.at(lengths, person, day + 1)
    np.minimum.at(first, person, day)
    longest = int(lengths.max(initial=0))
    if len(day) == longest * len(names):
        return lengths, []
    # Where zeros were dropped, a person's last row says when they gave up. Taking it for the end
    # of their follow-up would leave out those who did least.
    if not (measured_s[day > 0] == 0).any():
        return np.full(len(names), longest), [
            "The table leaves out days without measuring, so they count as zeros, and everyone "
            f"as followed for {count(longest, 'day')}. Anyone who never measured needs a row of 0, "
            "or the result is biased."
        ]
    if first.any():
        late = int(np.flatnonzero(first)[0])
        raise InputError(
            f"{path}: {names[late]!r} has no row for their first day; check the name's "
            "spelling, count each person's days from 0, and give a day without measuring a row of 0"
        )
    gaps = int(lengths.sum()) - len(day)
    return lengths, [f"{count(gaps, 'missing day')} between rows counted as 0."] * (gaps > 0)


def read_draws(path: Path, layout: Layout) -> tuple[list[DrawRow], list[str]]:
    """Two rows are one draw if they agree in person, offer and time, however that is written."""
    rows: list[DrawRow] = []
    seen: dict[tuple[str, str, str], tuple[DrawRow, int]] = {}
    repeats = 0
    with open_table(path, _DRAW_COLUMNS, layout) as table:
        for user, *cells in table.rows():
            drawn, measured, offer, time, chance, excluded = cells
            time, excluded = emptied(time), emptied(excluded)
            name = user_in(table, user)
            # A spreadsheet's line of totals, or a remark below the table.
            if not (emptied(drawn) + emptied(measured) + time).strip() or (
                is_totals(name) and not (offer + time).strip()
            ):
                continue
            row = _draw(table, name, offer, drawn, chance, measured, excluded)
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
    return [row._replace(excluded=row.user in left_out) for row in rows], notes


def _draw(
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
