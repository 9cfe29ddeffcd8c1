"""`hubbub report`: did the arms differ, and did the offers work?"""

from pathlib import Path
from typing import Annotated

import typer

from hubbub.errors import InputError
from testbed.commands.flags.common import (
    HERE,
    Against,
    AsJson,
    DecimalMark,
    Encoding,
    ReportPath,
    Separator,
    TrialFolder,
    check_range,
    console,
    open_trial,
    print_json,
)


def report(
    folder: TrialFolder = HERE,
    days: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV", help="A table of user, arm, day and measured_s, in place of a trial."
        ),
    ] = None,
    offers: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV", help="A table of draws from `hubbub export offers`, in place of a trial."
        ),
    ] = None,
    against: Against = None,
    primary: Annotated[
        str | None,
        typer.Option(
            metavar="OUTCOME",
            help="The outcome that decides, such as days_active or retention.",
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
    out: ReportPath = Path("hubbub-report.html"),
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: DecimalMark = None,
    as_json: AsJson = False,
) -> None:
    """Say whether a study's arms differed and its offers worked, and write an HTML report."""
    from msgspec.structs import replace

    from hubbub.tables.reading import Layout
    from testbed.html_pages import pages
    from testbed.report.analysis import analyse
    from testbed.report.model import AnalysisPlan, Facts
    from testbed.report.page import publish
    from testbed.report.person_days import PersonDays
    from testbed.report.tables import LAST_DAY, read_days, read_draws

    check_range("--follow-up-days", follow_up_days, 1, LAST_DAY + 1)
    pages.check_out(out)
    if out.is_file() and out.stat().st_size and out.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out would overwrite {out}, which is not a page; give another name")
    plan = AnalysisPlan(against=against, primary=primary, follow_up_days=follow_up_days)
    if days or offers:
        layout = Layout(encoding, separator, decimal)
        draws, notes = read_draws(offers, layout) if offers else ([], [])
        people, facts = PersonDays.of([]), Facts(notes=notes)
        if days:
            table = read_days(days, layout)
            people, plan = table.days, replace(plan, arms=table.schemes)
            facts = Facts(study=table.study, outside=table.outside, notes=table.notes + notes)
        elif plan != AnalysisPlan():
            raise InputError(
                "--against, --primary and --follow-up-days are for arms; leave them out, or "
                "give --days too"
            )
        found = analyse(people, plan, facts, draws)
    else:
        from testbed.report.from_trial import gather

        with open_trial(folder) as trial:
            gathered = gather(trial, trial.now(), plan)
        found = analyse(*gathered)
    publish(found, out, console(as_json))
    if as_json:
        print_json(found)
