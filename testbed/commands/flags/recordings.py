"""The flags of every command that reads recordings: `import`, and those with `--replay`."""

import functools
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from hubbub.errors import InputError
from testbed.commands.flags.common import DecimalMark, Encoding, Separator

if TYPE_CHECKING:
    from hubbub.recordings.fields import Hints

_UNSAID, _COLUMNS = "If the file does not say", "If a column is not recognised"

ReplayPath = Annotated[
    Path | None,
    typer.Option(
        readable=False, help="Play recordings: any file or folder that `hubbub import` reads."
    ),
]
Title = Annotated[
    str | None,
    typer.Option(metavar="TITLE", help="Its title in the file.", rich_help_panel=_COLUMNS),
]
Degrees = Annotated[
    float | None,
    typer.Option(metavar="DEGREES", help="A fixed meter's position.", rich_help_panel=_UNSAID),
]


def with_recording_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the flags of `_hints`, which reach it together as its argument `hints`."""
    flags = inspect.signature(_hints).parameters
    own = dict(inspect.signature(command).parameters)
    del own["hints"]

    @functools.wraps(command)
    def with_flags(**arguments: Any) -> None:
        said = {name: value for name in flags if (value := arguments.pop(name, None)) is not None}
        if said and "replay" in own and arguments.get("replay") is None:
            raise InputError(f"--{next(iter(said)).replace('_', '-')} goes with --replay")
        command(**arguments, hints=_hints(**said))

    with_flags.__signature__ = inspect.Signature([*own.values(), *flags.values()])  # type: ignore[attr-defined]
    with_flags.__annotations__ = {name: each.annotation for name, each in {**own, **flags}.items()}
    return with_flags


def _hints(
    user: Annotated[
        str | None,
        typer.Option(help="Take every reading as this user's.", rich_help_panel=_UNSAID),
    ] = None,
    time_zone: Annotated[
        str | None,
        typer.Option(help="Such as Europe/Paris, or +01:00.", rich_help_panel=_UNSAID),
    ] = None,
    date_order: Annotated[
        str | None,
        typer.Option(metavar="dmy|mdy|ymd", help="How to read 01/02/25.", rich_help_panel=_UNSAID),
    ] = None,
    duration: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The length of a row.", rich_help_panel=_UNSAID),
    ] = None,
    stamped_at: Annotated[
        str | None,
        typer.Option(
            metavar="start|end", help="Which end of a row its time marks.", rich_help_panel=_UNSAID
        ),
    ] = None,
    ignore_file_zone: Annotated[
        bool | None,
        typer.Option(
            "--ignore-file-zone",
            help="Times are in --time-zone, even if they end in Z.",
            rich_help_panel=_UNSAID,
        ),
    ] = None,
    lat: Degrees = None,
    lon: Degrees = None,
    time_column: Title = None,
    date_column: Title = None,
    level_column: Title = None,
    lat_column: Title = None,
    lon_column: Title = None,
    accuracy_column: Title = None,
    duration_column: Title = None,
    user_column: Title = None,
    encoding: Encoding = None,
    separator: Separator = None,
    decimal: DecimalMark = None,
) -> "Hints":
    from hubbub.recordings.fields import Hints
    from hubbub.recordings.times import parse_zone
    from hubbub.tables.reading import Layout

    titles = {
        "time": time_column,
        "date": date_column,
        "level": level_column,
        "user": user_column,
        "lat": lat_column,
        "lon": lon_column,
        "accuracy": accuracy_column,
        "duration": duration_column,
    }
    return Hints(
        columns={name: title for name, title in titles.items() if title},
        layout=Layout(encoding, separator, decimal),
        zone=parse_zone(time_zone) if time_zone else None,
        date_order=date_order and date_order.lower(),
        duration_s=duration,
        lat=lat,
        lon=lon,
        user=user,
        stamped_at=stamped_at and stamped_at.lower(),
        ignore_file_zone=bool(ignore_file_zone),
    )
