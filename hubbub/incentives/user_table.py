"""The users in a person's own table, checked and ready for one allocation."""

import math
import unicodedata
from pathlib import Path
from typing import NamedTuple

import numpy as np

from hubbub.errors import InputError
from hubbub.incentives.arguments import AMOUNT, CHANCE, POSITIVE, Floats, Rule
from hubbub.tables.cells import is_totals
from hubbub.tables.reading import Column, Layout, Table, open_table

_COLUMNS = (
    Column("user", ("username", "name", "participant")),
    Column("demand", ("demand_s",), numeric=True),
    Column("contribution", numeric=True),
    Column("cost", numeric=True),
    Column("sigma", ("sigma_s", "σ"), required=False, numeric=True),
    Column("alpha", ("α",), required=False, numeric=True),
    Column("measured_s", required=False, numeric=True),
    Column("last_quota", ("last_quota_s",), required=False, numeric=True),
)


class Users(NamedTuple):
    names: list[str]
    demand: Floats
    contribution: Floats
    cost: Floats
    sigma: Floats
    alpha: Floats
    measured_s: Floats
    last_quota: Floats
    notes: list[str]


def read_users(path: Path, layout: Layout, *, spread: float, alpha: float) -> Users:
    """A user with no sigma gets `spread` times their demand, and one with no alpha gets `alpha`."""
    lines: dict[str, int] = {}
    numbers: list[tuple[float, ...]] = []
    with open_table(path, _COLUMNS, layout) as table:
        for user, wanted, contribution, cost, sigma, chance, measured, last in table.rows():
            name = unicodedata.normalize("NFC", table.text(user, "user"))
            if not name:
                raise table.error("user", "must be a name", name)
            if name in lines:
                raise table.error("user", f"must not repeat the name in row {lines[name]}", name)
            lines[name] = table.line
            demand = _number(table, wanted, "demand", AMOUNT)
            if is_totals(name):
                _refuse_totals(table, demand, [row[0] for row in numbers])
            numbers.append(
                (
                    demand,
                    _number(table, contribution, "contribution", AMOUNT),
                    _number(table, cost, "cost", POSITIVE),
                    _number(table, sigma, "sigma", AMOUNT) if sigma.strip() else spread * demand,
                    _number(table, chance, "alpha", CHANCE) if chance.strip() else alpha,
                    _number(table, measured, "measured_s", AMOUNT) if measured.strip() else 0,
                    _number(table, last, "last_quota", AMOUNT) if last.strip() else 0,
                )
            )
    if not lines:
        raise InputError(f"{path}: there are no rows below the header; add one for each user")
    notes = table.notes
    if table.ignored:
        notes.append(f"{path}: columns not used: {', '.join(map(repr, table.ignored))}")
    demands, contributions, costs, sigmas, alphas, measured_s, last_quota = np.array(numbers).T
    return Users(
        names=list(lines),
        demand=demands,
        contribution=contributions,
        cost=costs,
        sigma=sigmas,
        alpha=alphas,
        measured_s=measured_s,
        last_quota=last_quota,
        notes=notes,
    )


def _number(table: Table, cell: str, column: str, rule: Rule) -> float:
    if rule is CHANCE and cell.rstrip().endswith("%"):
        value = table.number(cell.rstrip()[:-1], column) / 100
    else:
        value = table.number(cell, column)
    if not rule.least <= value <= rule.most:
        raise table.error(column, f"must be {rule.words}", cell)
    return value


def _refuse_totals(table: Table, demand: float, above: list[float]) -> None:
    if above and math.isclose(demand, math.fsum(above), rel_tol=1e-3):
        raise table.error("user", "this row sums the rows above and would count as one; remove it")
