"""`hubbub move`."""

import os
from typing import Annotated

import typer

from testbed.commands.audit import show_report
from testbed.commands.flags.common import HERE, AsJson, TrialFolder, console, open_trial


def move(
    to: Annotated[
        str, typer.Option(metavar="URL", help="An empty database: postgresql://user@host/name.")
    ],
    folder: TrialFolder = HERE,
    as_json: AsJson = False,
) -> None:
    """Move a stopped SQLite trial into PostgreSQL, audit it, and point hubbub.toml there."""
    from provider.records.backup import move
    from provider.settings.editing import STORE_VARIABLE

    with open_trial(folder) as trial:
        report = move(trial, to)
    out = console(as_json)
    out.print(
        f"The trial is in PostgreSQL, and hubbub.toml points there. {trial.database} is no longer "
        "used, and erasures and retention will not reach it: delete it once the trial runs."
    )
    if STORE_VARIABLE in os.environ:
        out.print(f"{STORE_VARIABLE} still names the old store. Unset it, or change it.")
    show_report(report, as_json)
