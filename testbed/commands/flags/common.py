"""The flags that many commands take, and what they do: open the trial, ask, and print."""

import sys
from contextlib import AbstractContextManager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import msgspec
import typer
from rich.console import Console

from hubbub.errors import InputError

if TYPE_CHECKING:
    from provider.trial.folder import Trial

TrialFolder = Annotated[Path, typer.Option("--dir", help="The trial's folder.")]
AsJson = Annotated[
    bool, typer.Option("--json", help="Print one JSON document; all else goes to stderr.")
]
Yes = Annotated[bool, typer.Option("--yes", "-y", help="Do not ask, even in a terminal.")]
LanAddress = Annotated[
    str | None,
    typer.Option(metavar="IP", help="Where --lan listens.", show_default="found by itself"),
]
ReportPath = Annotated[Path, typer.Option(metavar="HTML", help="Where to save the report.")]
Against = Annotated[
    str | None,
    typer.Option(
        metavar="ARM",
        help="The arm to compare the rest with.",
        show_default="the open or control arm",
    ),
]
HERE = Path()


def open_trial(folder: Path) -> AbstractContextManager["Trial"]:
    """The store's libraries load only now, so that the help appears at once."""
    from provider.trial.folder import Trial

    return Trial.open(folder)


def confirm_in_terminal(question: str) -> None:
    if sys.stdin.isatty():
        typer.confirm(question, abort=True, err=True)


def console(as_json: bool = False) -> Console:
    """Where words for a person go. Markup is off, so that users' text stays text."""
    return Console(stderr=as_json, markup=False, highlight=False, emoji=False, soft_wrap=True)


def print_json(document: object) -> None:
    sys.stdout.write(msgspec.json.format(msgspec.json.encode(document)).decode() + "\n")


def check_range(flag: str, value: float | None, least: int, most: int) -> None:
    if value is not None and not least <= value <= most:
        raise InputError(f"{flag} must be from {least} to {most}, got {value}")
