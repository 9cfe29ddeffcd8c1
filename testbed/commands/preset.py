"""`hubbub preset`."""

from typing import Annotated

import typer

from testbed.commands.flags.common import HERE, AsJson, TrialFolder, console, print_json


def preset(
    name: Annotated[str, typer.Argument(help="field for volunteers, or paper.")],
    folder: TrialFolder = HERE,
    as_json: AsJson = False,
) -> None:
    """Switch a trial between the field rules and the paper's."""
    from provider.settings import file
    from provider.trial.changing_over import change_over

    changes = change_over(folder, name)
    screen = console(as_json)
    for key, (old, new) in changes.items():
        screen.print(f"{key}: {file.shown(old)} -> {file.shown(new)}")
    screen.print(
        "Restart `hubbub serve`. The next close uses these rules, and closed slots keep theirs."
        if changes
        else f"The trial already has the rules of {name}, with any values that you have tuned."
    )
    if as_json:
        rows = [{"setting": key, "was": old, "now": new} for key, (old, new) in changes.items()]
        print_json({"changed": rows})
