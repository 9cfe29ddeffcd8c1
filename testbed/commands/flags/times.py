"""A moment, as `--since` and `--until` take it."""

import re
from typing import Annotated

import typer

from hubbub.errors import InputError

WHEN = "a date or time in the trial's zone, as in 2025-03-21T07:00, or Unix seconds"
Since = Annotated[str | None, typer.Option(metavar="TIME", help=f"From {WHEN}.")]
Until = Annotated[str | None, typer.Option(metavar="TIME", help="Up to, but not including, this.")]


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
