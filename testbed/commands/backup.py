"""`hubbub backup`."""

from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated

import typer

from testbed.console import HERE, AsJson, TrialFolder, console, print_json


def backup(
    folder: TrialFolder = HERE,
    out: Annotated[
        Path, typer.Option(help="A new file, or a folder in which to make a dated one.")
    ] = HERE,
    as_json: AsJson = False,
) -> None:
    """Copy a trial's settings, secrets and store into one private file, even while it runs."""
    from provider.backup import back_up
    from provider.trial import Trial

    if out.is_dir():
        out /= f"hubbub-{datetime.now(UTC):%Y%m%dT%H%M%SZ}.backup"
    with Trial.open(folder) as trial:
        back_up(trial, out)
    size = out.stat().st_size
    if as_json:
        print_json({"file": str(out), "bytes": size})
    console(as_json).print(
        f"Wrote {out} ({size / 1e6:,.1f} MB). It holds people's tracks and the key to every "
        "login, and is not encrypted: keep it private."
    )
