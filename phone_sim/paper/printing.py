"""The results as tables for a terminal."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from operator import attrgetter

from rich.console import Console
from rich.table import Column, Table

from phone_sim.paper.findings import PUBLISHED, SHARE_OF_NE, PaperFigure
from phone_sim.paper.results import Results
from phone_sim.paper.rounds import BURST_TO_NEED, DRAWN, JAIN, NO_BURST, SCHEMES, UNCAPPED_EA

_KEY = """
± is our 95% interval. Expected is where 95% of runs as short as the paper's fall:
100 rounds, or one for EVM and CCP. The paper agrees if its number lies there.
Real is real demand. ", 0.75" fixes the total at that share of the demand.
A reading that agrees is not evidence that the authors meant it."""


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
    for title, findings in groupby(results.findings, attrgetter("group")):
        _table(console, title, ("", "Paper", "Ours", "Expected", "Agrees"), map(_row, findings))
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
