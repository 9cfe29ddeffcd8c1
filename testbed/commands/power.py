"""`hubbub power`: how many people an effect needs."""

from pathlib import Path
from typing import Annotated

import typer

from hubbub.errors import InputError
from testbed.console import AsJson, check_range, console, print_json, printable
from testbed.table_flags import DecimalMark, Encoding, Separator


def power(
    people: Annotated[
        int | None,
        typer.Option(metavar="N", help="People in each arm.", show_default="as many as 80% needs"),
    ] = None,
    effect: Annotated[
        float, typer.Option(metavar="RATIO", help="In time measured: 2 doubles it, 1.5 adds half.")
    ] = 2,
    arms: Annotated[int, typer.Option(metavar="N", help="How many, with the control.")] = 2,
    pilot: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV",
            help="Take people's spread from this table of `hubbub export days`.",
            show_default="the SonoRezé campaign's",
        ),
    ] = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: DecimalMark = None,
    as_json: AsJson = False,
) -> None:
    """Say how likely a study is to find an effect, and how many people it needs."""
    from hubbub.tables.reading import Layout
    from provider.explanation.formatting import count
    from testbed.report import power as sizing
    from testbed.report.days_table import read_days
    from testbed.report.randomisation import ALPHA, FEWEST_PEOPLE

    check_range("--people", people, 1, sizing.MOST_PEOPLE)
    check_range("--arms", arms, 2, 30)
    if not 0.001 <= effect <= 1000:
        raise InputError(f"--effect must be a ratio from 0.001 to 1000, such as 1.5, got {effect}")
    if pilot:
        table = read_days(pilot, Layout(encoding, separator, decimal), without_arms=True)
        totals = table.days.totals(table.days.common_days())
        crowd_s, notes = sizing.pilot_crowd(totals), table.notes
        spread = (
            f"The spread is that of the pilot's {len(totals):,} people over "
            f"{count(totals.days, 'day')}. A small pilot gives only a rough one."
        )
    else:
        crowd_s, notes = sizing.campaign_crowd(), []
        spread = (
            "The spread is that of the SonoRezé campaign's volunteers, who all measured: a "
            f"standard deviation of {sizing.CAMPAIGN_LOG_SD} in ln(seconds). If some of yours "
            "never do, you need more; --pilot allows for them."
        )

    needed = sizing.people_needed(crowd_s, effect, arms)
    size = people or needed or sizing.MOST_PEOPLE
    chance = sizing.power(crowd_s, size, effect, arms)
    smallest = sizing.smallest_effect(crowd_s, size, arms)
    lines = [
        f"With {size:,} in each of {arms} arms, the chance of finding a ratio of {effect:g} in "
        f"time measured is {'over 99%' if chance > 0.99 else f'{chance:.0%}'}."
    ]
    if size < FEWEST_PEOPLE:
        lines.append(f"The report makes no test with under {FEWEST_PEOPLE} people in an arm.")
    lines.append(
        f"A chance of 80% needs {needed:,} in each arm, or {needed * arms:,} in all."
        if needed
        else f"Even {sizing.MOST_PEOPLE:,} in each arm would not give a chance of 80%."
    )
    if people and smallest:
        lines.append(f"{size:,} in each arm give that chance for a ratio of {smallest:g} or more.")
    for line in (*lines, spread, *notes):
        console(as_json).print(printable(line))
    if as_json:
        print_json(
            {
                "power": chance,
                "people": size,
                "effect": effect,
                "arms": arms,
                "alpha": ALPHA,
                "people_needed": needed,
                "smallest_effect": smallest,
            }
        )
