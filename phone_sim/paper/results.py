"""Run every experiment, write the results as CSV and plots, and print them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter
from pathlib import Path

from rich.console import Console
from rich.table import Column, Table

from hubbub.incentives.arguments import Floats
from hubbub.tables.writing import write_csv
from phone_sim.paper import plots
from phone_sim.paper.findings import PUBLISHED, SHARE_OF_NE, PaperFigure, Score, findings, scores
from phone_sim.paper.rounds import (
    BURST_TO_NEED,
    DRAWN,
    FIXED,
    JAIN,
    NO_BURST,
    SCHEMES,
    UNCAPPED_EA,
    Round,
    Series,
    UserShare,
    four_users,
    simulate,
)

_KEY = """
± is our 95% interval. Expected is where 95% of runs as short as the paper's fall:
100 rounds, or one for EVM and CCP. The paper agrees if its number lies there.
Real is real demand. ", 0.75" fixes the total at that share of the demand.
A reading that agrees is not evidence that the authors meant it."""


@dataclass(frozen=True)
class Results:
    values: dict[Series, Floats]
    scores: list[Score]
    shares: list[UserShare]
    findings: list[PaperFigure]
    first_round: Round

    @classmethod
    def run(cls, rounds: int, seed: int) -> "Results":
        values, shares = simulate(rounds, seed), four_users()
        return cls(values, scores(values), shares, findings(values, shares), Round.draw(seed, 0))

    def write(self, folder: Path) -> list[Path]:
        users, quotas = self.first_round, self.first_round.quotas(FIXED)
        first_round = {
            "demand": users.demand,
            "real_demand": users.real_demand,
            "contribution": users.contribution,
            "cost": users.cost,
            "evm_quota": quotas["ITF"],
            "ccp_quota": quotas[NO_BURST],
        }
        every_round = {" | ".join(series): each for series, each in self.values.items()}
        tables: dict[str, tuple[Sequence[str], Iterable[Iterable[object]]]] = {
            "paper-and-ours.csv": (PaperFigure._fields, self.findings),
            "schemes.csv": (Score._fields, self.scores),
            "four-users.csv": (UserShare._fields, self.shares),
            "over-provisioning.csv": _numbered("user", first_round),
            "rounds.csv": _numbered("round", every_round),
        }
        for name, (columns, rows) in tables.items():
            with (folder / name).open("w", encoding="utf-8", newline="") as stream:
                write_csv(stream, columns, rows)
        figures = {
            "schemes.png": plots.six_schemes(self.scores),
            "over-provisioning.png": plots.over_provisioning(users),
            "unwelcome-users.png": plots.four_users(self.shares, "unwelcome"),
            "welcome-users.png": plots.four_users(self.shares, "welcome"),
            "readings.png": plots.readings(self.findings),
        }
        for name, figure in figures.items():
            figure.savefig(folder / name)
        return [folder / name for name in (*tables, *figures)]


def _numbered(
    counter: str, columns: dict[str, Floats]
) -> tuple[Sequence[str], Iterable[Iterable[object]]]:
    rows = zip(*(column.tolist() for column in columns.values()), strict=True)
    return [counter, *columns], ((number, *row) for number, row in enumerate(rows, 1))


def show(results: Results, console: Console) -> None:
    scores = {score[:3]: score for score in results.scores}

    def cell(scheme: str, measure: str, style: str) -> str:
        score = scores[DRAWN, scheme, measure]
        return _interval(score.mean, score.low, score.high, style)

    _table(
        console,
        f"Six schemes, with a total of {DRAWN}",
        ("", "Jain's index", "Welfare / NE's"),
        (
            (scheme, cell(scheme, JAIN, ".3f"), cell(scheme, SHARE_OF_NE, ".1%"))
            for scheme in (*SCHEMES, UNCAPPED_EA, NO_BURST, BURST_TO_NEED)
        ),
    )
    for table, group in groupby(results.shares, attrgetter("table")):
        shares = list(group)
        _table(
            console,
            f"Quota / demand (and utility) of {table} users",
            ("", *dict.fromkeys(share.kind for share in shares)),
            (
                (scheme, *(f"{s.quota_over_demand:.4f} ({s.utility:.3f})" for s in own))
                for scheme, own in groupby(shares, attrgetter("scheme"))
            ),
        )
    for title, figures in groupby(results.findings, attrgetter("group")):
        _table(console, title, ("", "Paper", "Ours", "Expected", "Agrees"), map(_row, figures))
    console.print(_KEY)
    if missed := [f for f in results.findings if f.group == PUBLISHED and not f.agrees]:
        console.print("\nThese do not come out as published:", style="bold")
        for found in missed:
            console.print(
                f"  {found.figure}: {found.paper} there, {found.ours:{_style(found)}} here"
            )


def _row(found: PaperFigure) -> tuple[str, ...]:
    style = _style(found)
    expected = f"{found.expected_low:{style}}–{found.expected_high:{style}}".replace("%–", "–")
    return (
        found.figure,
        found.paper,
        _interval(found.ours, found.low, found.high, style),
        expected if found.expected_low < found.expected_high else "",
        "yes" if found.agrees else "NO",
    )


def _style(found: PaperFigure) -> str:
    if found.paper.isdigit():
        return ".1f"
    return ".3f" if found.paper[-1].isdigit() else ".1%"


def _interval(value: float, low: float, high: float, style: str) -> str:
    reach = f" ± {max(high - value, value - low):{style}}".rstrip("%") if low < high else ""
    return f"{value:{style}}{reach}"


def _table(
    console: Console, title: str, headings: Sequence[str], rows: Iterable[Sequence[str]]
) -> None:
    numbers = (Column(heading, justify="right", no_wrap=True) for heading in headings[1:])
    table = Table(headings[0], *numbers, box=None, pad_edge=False)
    for row in rows:
        table.add_row(*row)
    console.print(f"\n{title}", style="bold")
    console.print(table)
