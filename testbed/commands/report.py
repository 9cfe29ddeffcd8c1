"""`hubbub report`: did the arms differ?"""

from pathlib import Path
from typing import Annotated

import typer

from hubbub.errors import InputError
from testbed.console import AsJson, check_range, console, print_json
from testbed.table_flags import DecimalMark, Encoding, Separator


def report(
    days: Annotated[
        Path,
        typer.Option(
            metavar="CSV", help="A table of user, arm, day and measured_s, in place of a trial."
        ),
    ],
    against: Annotated[
        str | None,
        typer.Option(metavar="ARM", help="The reference.", show_default="the open or control arm"),
    ] = None,
    primary: Annotated[
        str | None,
        typer.Option(
            metavar="OUTCOME",
            help="measured, days_active or retention.",
            show_default="the study's, or measured",
        ),
    ] = None,
    follow_up_days: Annotated[
        int | None,
        typer.Option(
            metavar="N",
            help="Compare each person's first N days.",
            show_default="the study's, or what four in five have had",
        ),
    ] = None,
    out: Annotated[Path, typer.Option(metavar="HTML", help="Where to save the report.")] = Path(
        "hubbub-report.html"
    ),
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: DecimalMark = None,
    as_json: AsJson = False,
) -> None:
    """Say whether a study's arms differed, and write an HTML report."""
    from hubbub.tables.reading import Layout
    from testbed.report.analysis import analyse
    from testbed.report.days_table import LAST_DAY, read_days
    from testbed.report.model import Facts, Plan
    from testbed.report.publishing import publish
    from testbed.reporting import pages

    check_range("--follow-up-days", follow_up_days, 1, LAST_DAY + 1)
    pages.check_out(out)
    if out.resolve() == days.resolve():
        raise InputError(f"--out would overwrite {days}; give another name")
    table = read_days(days, Layout(encoding, separator, decimal))
    plan = Plan(
        arms=table.schemes,
        against=against,
        primary=primary or "measured",
        follow_up_days=follow_up_days,
    )
    found = analyse(table.days, plan, Facts(outside=table.outside, notes=table.notes))
    publish(found, out, console(as_json))
    if as_json:
        print_json(found)
