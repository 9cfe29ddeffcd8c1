"""`--crowd`, and the flags that it rules out."""

from pathlib import Path
from typing import Annotated

import typer

from hubbub.errors import InputError

CROWDS = ("city", "field")

CrowdName = Annotated[
    str | None,
    typer.Option(
        metavar="|".join(CROWDS),
        help="A city that measures all day, or volunteers like a real campaign's.",
        show_default=CROWDS[0],
    ),
]


def chosen_crowd(name: str | None, phones: int | None, replay: Path | None) -> str:
    if name is not None and name.lower() not in CROWDS:
        raise InputError(f"--crowd must be one of {', '.join(CROWDS)}, got {name!r}")
    for flag, value in (("--phones", phones), ("--crowd", name)):
        if replay and value:
            raise InputError(f"{flag} {value} cannot go with --replay, which brings its own people")
    return (name or CROWDS[0]).lower()
