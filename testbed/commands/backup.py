"""`hubbub backup`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from hubbub.errors import InputError, os_errors_as
from testbed.commands.flags.common import HERE, AsJson, TrialFolder, console, open_trial, print_json


def backup(
    folder: TrialFolder = HERE,
    out: Annotated[
        str,
        typer.Option(
            metavar="PATH",
            help="A new file, or a folder in which to make a dated one. End a new folder with /.",
        ),
    ] = ".",
    as_json: AsJson = False,
) -> None:
    """Copy a trial's settings, secrets and store into one private file, even while it runs."""
    from provider.records.backup import back_up

    with open_trial(folder) as trial:
        file = _file_for(out)
        back_up(trial, file)
    size = file.stat().st_size
    if as_json:
        print_json({"file": str(file), "bytes": size})
    console(as_json).print(
        f"Wrote {file} ({size / 1e6:,.1f} MB). It holds people's tracks and the key to every "
        "login, and is not encrypted: keep it private."
    )


def _file_for(out: str) -> Path:
    """`out` is text because a Path drops the last slash, which is what marks a new folder."""
    path = Path(out)
    with os_errors_as(InputError, f"cannot use the folder {out}", "give another --out"):
        if out.endswith("/"):
            path.mkdir(mode=0o700, exist_ok=True)
        if path.is_dir():
            return path / f"hubbub-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.backup"
    return path
