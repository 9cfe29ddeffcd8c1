"""`hubbub init`."""

import shlex

from testbed.console import HERE, AsJson, TrialFolder, console, print_json


def init(folder: TrialFolder = HERE, as_json: AsJson = False) -> None:
    """Start a trial: write a commented hubbub.toml."""
    from provider.trial.folder import Trial

    path = Trial.create(folder)
    flag = "" if folder == HERE else f" --dir {shlex.quote(str(folder))}"
    console(as_json).print(
        f"Wrote {path}. Next:\n  hubbub user add NAME{flag}\n  hubbub serve{flag}"
    )
    if as_json:
        print_json({"settings": str(path.resolve())})
