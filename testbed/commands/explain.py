"""`hubbub explain`."""

import textwrap
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Annotated
from zoneinfo import ZoneInfo

import typer

from hubbub.errors import InputError, os_errors_as
from testbed.commands.flags.common import HERE, AsJson, TrialFolder, console, open_trial, print_json

_PICTURE = Path("hubbub-tanks.svg")


def explain(
    user: Annotated[str, typer.Argument(metavar="USER", help="Whose quota to explain.")],
    slot: Annotated[
        str | None,
        typer.Option(
            metavar="T",
            help="A time in the slot that the quota is for: Unix seconds or ISO 8601 "
            "(UTC unless it has an offset).",
            show_default="the latest",
        ),
    ] = None,
    out: Annotated[
        Path, typer.Option(metavar="FILE", help="Where to save the picture, as .svg or .png.")
    ] = _PICTURE,
    picture: Annotated[bool, typer.Option(help="Save the picture.")] = True,
    folder: TrialFolder = HERE,
    as_json: AsJson = False,
) -> None:
    """Say why a user's quota is what it is, and what would have changed it."""
    import msgspec

    from provider.explanation import gathering, wording
    from provider.explanation.tank_pictures import draw, sketch
    from provider.trial import plugins

    if (kind := out.suffix.lower()) not in (".svg", ".png"):
        raise InputError(f"--out must end in .svg or .png, got {str(out)!r}")
    with open_trial(folder) as trial, trial.database.read() as connection:
        time = None if slot is None else _time(slot, trial.settings.clock.time_zone)
        explanation, tanks = gathering.explain(connection, user, time)

    has_tanks = explanation.account is not None and not plugins.named(tanks.slot.scheme).is_free
    saved = picture and has_tanks
    if saved:
        drawing = draw(tanks, user)
        with os_errors_as(InputError, f"cannot write {out}", "give another --out, or --no-picture"):
            out.write_bytes(drawing.png() if kind == ".png" else drawing.svg().encode())
    sections = wording.sections(explanation)
    if as_json:
        text = [section._asdict() for section in sections]
        extra = {"text": text, "picture": str(out) if saved else None}
        print_json(msgspec.to_builtins(explanation) | extra)
        return

    screen = console()
    width = max(40, min(screen.width, 100))
    if has_tanks:
        rows = sketch(tanks, user, min(width - 12, 72))
        sections.append(wording.Section("The tanks", [f"  {row}" for row in rows]))
    for place, (heading, paragraphs) in enumerate(sections):
        screen.print("\n" * bool(place) + heading, style="bold")
        for paragraph in paragraphs:
            screen.print(_wrapped(paragraph, width))
    if saved:
        screen.print(f"\nThe picture is in {out}")


def _time(text: str, zone: str) -> float:
    with suppress(ValueError):
        return float(text)
    with suppress(ValueError):
        time = datetime.fromisoformat(text.strip().removesuffix(" UTC"))
        local = time.replace(tzinfo=ZoneInfo(zone))
        if not time.tzinfo and "UTC" not in text and local.utcoffset():
            console(True).print(
                f"--slot names no zone, so it is read as UTC. For that time in {zone}, "
                f"give --slot {local.isoformat()}"
            )
        return time.replace(tzinfo=time.tzinfo or UTC).timestamp()
    raise InputError(
        f"--slot must be Unix seconds or an ISO time such as 2026-12-21T13:30Z, got {text!r}"
    )


def _wrapped(paragraph: str, width: int) -> str:
    if paragraph.startswith(" "):
        return paragraph
    indent = "  " * paragraph.startswith("- ")
    return textwrap.fill(
        paragraph, width, subsequent_indent=indent, break_on_hyphens=False, break_long_words=False
    )
