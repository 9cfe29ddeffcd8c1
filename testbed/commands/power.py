"""`hubbub power`: how many people an effect needs, with arms and with offers."""

from pathlib import Path
from typing import Annotated

import typer

from hubbub.errors import InputError
from provider.rules.formatting import printable
from testbed.commands.flags.common import (
    AsJson,
    DecimalMark,
    Encoding,
    Separator,
    check_range,
    console,
    open_trial,
    print_json,
)


def power(
    people: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="People in each arm; offers get them all.",
            show_default="as many as 80% needs",
        ),
    ] = None,
    effect: Annotated[
        float, typer.Option(metavar="RATIO", help="In time measured: 2 doubles it, 1.5 adds half.")
    ] = 2,
    arms: Annotated[
        int, typer.Option(metavar="N", help="How many arms, counting the control.")
    ] = 2,
    pilot: Annotated[
        Path | None,
        typer.Option(
            metavar="PATH",
            help="Take the crowd from a table of `hubbub export days`, or from a trial's folder.",
            show_default="the SonoRezé campaign's",
        ),
    ] = None,
    follow_up_days: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Use each pilot person's first N days.",
            show_default="what four in five have had",
        ),
    ] = None,
    chance: Annotated[
        float, typer.Option(metavar="SHARE", help="The chance of being drawn for an offer.")
    ] = 0.5,
    empty_openings: Annotated[
        float,
        typer.Option(metavar="SHARE", help="How often people open the page and do not measure."),
    ] = 0.5,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: DecimalMark = None,
    as_json: AsJson = False,
) -> None:
    """Work out how many people a study needs, and which design to choose.

    Arms give different people different rules. Offers reward the same people by chance.
    """
    from rich.table import Table

    from hubbub.tables.reading import Layout
    from testbed.report import designs
    from testbed.report.power import MOST_PEOPLE
    from testbed.report.randomisation import FEWEST_PEOPLE
    from testbed.report.tables import LAST_DAY

    check_range("--people", people, 1, MOST_PEOPLE)
    check_range("--arms", arms, 2, 30)
    check_range("--follow-up-days", follow_up_days, 1, LAST_DAY + 1)
    if not 0.001 <= effect <= 1000:
        raise InputError(f"--effect must be a ratio from 0.001 to 1000, such as 1.5, got {effect}")
    if not 0 < chance < 1:
        raise InputError(f"--chance must be above 0 and below 1, such as 0.5, got {chance:g}")
    if not 0 <= empty_openings <= 0.95:
        raise InputError(
            f"--empty-openings must be from 0 to 0.95, such as 0.5, got {empty_openings:g}"
        )
    if pilot is None:
        if follow_up_days:
            raise InputError("--follow-up-days picks the days of a pilot, so give --pilot too")
        crowd = designs.campaign()
    elif pilot.is_dir():
        with open_trial(pilot) as trial:
            crowd = designs.from_trial(trial, follow_up_days)
    else:
        crowd = designs.from_table(pilot, Layout(encoding, separator, decimal), follow_up_days)
    found = designs.compare(
        crowd, people=people, effect=effect, arms=arms, chance=chance, empty=empty_openings
    )

    size, needed = found.people, found.people_needed
    lines = [
        f"With {size:,} in each of {arms} arms, the chance of finding a ratio of {effect:g} in "
        f"time measured is {_chance(found.power)}."
    ]
    if size < FEWEST_PEOPLE:
        lines.append(f"The report makes no test with under {FEWEST_PEOPLE} people in an arm.")
    lines.append(
        f"A chance of 80% needs {needed:,} in each arm, or {needed * arms:,} in all."
        if needed
        else f"Even {MOST_PEOPLE:,} in each arm would not give a chance of 80%."
    )
    if people and (smallest := found.smallest_effect):
        lines.append(f"{size:,} in each arm give that chance for a ratio of {smallest:g} or more.")

    table = Table("Design", f"Chance with {size * arms:,} people", "People for 80%", box=None)
    table.add_row(f"{arms} arms", _chance(found.power), _people(needed and needed * arms))
    for each in found.offers:
        share = each.empty_openings
        case = f"{share:.0%} of openings empty" if share else "no opening empty"
        table.add_row(f"Offers, {case}", _chance(each.power), _people(each.people_needed))
    empty = (
        "An opening of the page is empty if no measuring follows. Their share is assumed, and the "
        "choice goes by the last row; --empty-openings sets it."
    )
    for part in (*lines, "", table, "", found.advice, empty, *map(printable, crowd.notes)):
        console(as_json).print(part)
    if as_json:
        print_json(found)


def _chance(power: float) -> str:
    return "over 99%" if power > 0.99 else f"{power:.0%}"


def _people(needed: int | None) -> str:
    return f"{needed:,}" if needed else "out of reach"
