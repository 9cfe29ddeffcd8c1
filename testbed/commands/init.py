"""`hubbub init`."""

import shlex
from typing import Annotated

import typer

from testbed.commands.flags.common import HERE, AsJson, TrialFolder, console, print_json


def init(
    folder: TrialFolder = HERE,
    preset: Annotated[
        str | None,
        typer.Option(help="The rules: field for volunteers, or paper, which is the default."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Start a trial: write a commented hubbub.toml."""
    from provider.settings import presets
    from provider.trial.folder import Trial

    values = presets.values_of("paper" if preset is None else preset)
    # It is no default, since an upgrade must not change the terms of a trial that has begun.
    path = Trial.create(folder, values | {"study": {"may_publish": True}})
    flag = "" if folder == HERE else f" --dir {shlex.quote(str(folder))}"
    screen = console(as_json)
    screen.print(f"Wrote {path}. Next:\n  hubbub user add NAME{flag}\n  hubbub serve{flag}")
    if preset is None:
        screen.print(
            f"For volunteers, use --preset field: `hubbub preset field{flag}` changes over.",
            soft_wrap=True,
        )
    if as_json:
        print_json({"settings": str(path.resolve())})
