"""A table of person-days, as `hubbub export days` writes it or as a spreadsheet saves it."""

from array import array
from dataclasses import dataclass, field
from functools import lru_cache, partial
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hubbub.errors import InputError
from hubbub.tables.missing import emptied, is_missing
from hubbub.tables.reading import Column, Layout, Table, open_table
from hubbub.units import HOUR_S
from provider.rules.arrays import Floats, Ints
from provider.rules.formatting import count
from testbed.report.cells import MEASURED_S, TOTALS, USER, flag_in, seconds_in, text_in, user_in
from testbed.report.person_days import Doubt, PersonDays

LAST_DAY = 3659
_LONGEST_DAY_S = 25 * HOUR_S
_COLUMNS = (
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
    with open_table(path, _COLUMNS, layout) as table:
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
        if not arm and name not in rows.people and _is_no_person(name, emptied(day_cell)):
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


def _is_no_person(name: str, day_cell: str) -> bool:
    return not day_cell.strip() or name.casefold().rstrip(":") in TOTALS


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
