"""`--dir` and `--json`, which nearly every command takes, and where each kind of output goes."""

import sys
from pathlib import Path
from typing import Annotated

import msgspec
import typer
from rich.console import Console

from hubbub.errors import InputError

TrialFolder = Annotated[Path, typer.Option("--dir", help="The trial's folder.")]
AsJson = Annotated[
    bool, typer.Option("--json", help="Print one JSON document; all else goes to stderr.")
]
HERE = Path()


def console(as_json: bool = False) -> Console:
    """Where words for a person go. Markup is off, so that users' text stays text."""
    return Console(stderr=as_json, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_json(document: object) -> None:
    sys.stdout.write(msgspec.json.format(msgspec.json.encode(document)).decode() + "\n")


def check_range(flag: str, value: float | None, least: int, most: int) -> None:
    if value is not None and not least <= value <= most:
        raise InputError(f"{flag} must be from {least} to {most}, got {value}")
