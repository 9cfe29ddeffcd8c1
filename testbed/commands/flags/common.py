"""The flags that many commands take, and what they do: check, open the trial, ask, and print."""

import re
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

# Every command that reads a person's table has these three, which fill a `Layout`.
_PANEL = "If the file is ambiguous"

Encoding = Annotated[
    str | None, typer.Option(help="Its code page, such as cp1250.", rich_help_panel=_PANEL)
]
Separator = Annotated[
    str | None, typer.Option(help="One character, or tab.", rich_help_panel=_PANEL)
]
DecimalMark = Annotated[
    str | None,
    typer.Option(metavar="point|comma", help="Its decimal mark.", rich_help_panel=_PANEL),
]

WHEN = "a date or time in the trial's zone, as in 2025-03-21T07:00, or Unix seconds"
Since = Annotated[str | None, typer.Option(metavar="TIME", help=f"From {WHEN}.")]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Up to, but not including, this.")]

CROWDS = ("city", "field")

CrowdName = Annotated[
    str | None,
    typer.Option(
        metavar="|".join(CROWDS),
        help="A city that measures all day, or volunteers like a real campaign's.",
        show_default=CROWDS[0],
    ),
]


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


def period_of(since: str | None, until: str | None, zone: str) -> tuple[float | None, float | None]:
    start, end = time_of("--since", since, zone), time_of("--until", until, zone)
    if start is not None and end is not None and start >= end:
        raise InputError(f"--since must come before --until, got {since} and {until}")
    return start, end


def time_of(flag: str, text: str | None, zone: str) -> float | None:
    if text is None:
        return None
    # Nine digits or more, so that 2025 and 20250321 are not taken for moments in 1970.
    if re.fullmatch(r"0|\d{9,11}(\.\d+)?", text):
        return float(text)
    from provider.settings.dates import moment_of

    try:
        return moment_of(text, zone, is_end=False)
    except (ValueError, OverflowError):
        raise InputError(f"{flag} must be {WHEN}, got {text!r}") from None


def chosen_crowd(name: str | None, phones: int | None, replay: Path | None) -> str:
    if name is not None and name.lower() not in CROWDS:
        raise InputError(f"--crowd must be one of {', '.join(CROWDS)}, got {name!r}")
    for flag, value in (("--phones", phones), ("--crowd", name)):
        if replay and value:
            raise InputError(f"{flag} {value} cannot go with --replay, which brings its own people")
    return (name or CROWDS[0]).lower()
