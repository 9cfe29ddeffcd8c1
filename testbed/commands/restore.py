"""`hubbub restore`."""

from pathlib import Path
from typing import Annotated

import typer

from testbed.commands.audit import show_report
from testbed.commands.flags.common import HERE, AsJson, TrialFolder, console


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="Made by `hubbub backup`.")],
    folder: TrialFolder = HERE,
    to: Annotated[
        str | None,
        typer.Option(metavar="URL", help="An empty PostgreSQL database, in place of SQLite."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Make a trial from a backup in a new folder, and audit it."""
    from provider.records.backup import restore

    report = restore(file, folder, to)
    console(as_json).print(
        f"Restored into {folder.resolve()}, with the same logins. Anyone who was erased or revoked "
        "after the backup is back: do that again before `hubbub serve`."
    )
    show_report(report, as_json)
