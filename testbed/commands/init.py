"""`hubbub init`."""

import os
import shlex
from typing import Annotated

import typer

from testbed.commands.flags.common import HERE, AsJson, TrialFolder, console, print_json

_SLOT_VARIABLE = "HUBBUB_CLOCK_SLOT_S"


def init(
    folder: TrialFolder = HERE,
    preset: Annotated[
        str | None,
        typer.Option(help="The rules: field for volunteers, or paper, which is the default."),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Start a trial: write its settings, with comments, to hubbub.toml."""
    from provider.settings import file, presets
    from provider.trial.folder import Trial

    screen, values = console(as_json), presets.values_of("paper" if preset is None else preset)
    if preset == "field" and _SLOT_VARIABLE in os.environ:
        # These rules' amounts suit one length of slot, so the file must hold that length too.
        slot_s = file.build({}, {_SLOT_VARIABLE: os.environ[_SLOT_VARIABLE]}).clock.slot_s
        values = presets.values_of(preset, slot_s) | {"clock": {"slot_s": slot_s}}
        screen.print(f"The rules are for slots of {slot_s} s, as {_SLOT_VARIABLE} says.")
    # It is no default, since an upgrade must not change the terms of a trial that has begun.
    path = Trial.create(folder, values | {"study": {"may_publish": True}})
    flag = "" if folder == HERE else f" --dir {shlex.quote(str(folder))}"
    screen.print(f"Wrote {path}.")
    if preset is None:
        screen.print(
            f"For volunteers, use --preset field: `hubbub preset field{flag}` changes over."
        )
    screen.print(
        "Next:",
        "1. Give the map its streets, from an OpenStreetMap extract or a GIS file:",
        f"     hubbub streets FILE{flag}",
        "2. Enrol someone, and get their join link:",
        f"     hubbub user add NAME{flag}",
        "3. Start the server:",
        f"     hubbub serve{flag}",
        sep="\n",
    )
    if as_json:
        print_json({"settings": str(path.resolve())})
