"""`hubbub route`."""

from typing import Annotated, Literal, get_args

import typer

from hubbub.errors import InputError
from testbed.commands.flags.common import (
    HERE,
    AsJson,
    Since,
    TrialFolder,
    Until,
    console,
    open_trial,
    period_of,
    print_json,
)


def route(
    start: Annotated[str, typer.Option("--from", metavar="LAT,LON", help="Where the walk begins.")],
    end: Annotated[str, typer.Option("--to", metavar="LAT,LON", help="Where it ends.")],
    detour: Annotated[
        float, typer.Option(help="How much longer the quiet walk may be: 0.2 is 20%.")
    ] = 0.2,
    period: Annotated[
        Literal["all", "day", "evening", "night"], typer.Option(help="The time of day.")
    ] = "all",
    folder: TrialFolder = HERE,
    since: Since = None,
    until: Until = None,
    as_json: AsJson = False,
) -> None:
    """Find the shortest walk between two places and a quieter one, and print both as JSON."""
    from provider.noisemap.operator_map import street_levels
    from provider.rules.map import routes
    from provider.rules.map.footways import Footways

    ends = _place("--from", start), _place("--to", end)
    if not 0 <= detour <= 1:
        raise InputError(f"--detour must be from 0 to 1, got {detour:g} (for 20%, write 0.2)")
    with open_trial(folder) as trial, trial.database.read() as connection:
        span = period_of(since, until, trial.settings.clock.time_zone)
        if (levels := street_levels(connection, trial.settings, *span)) is None:
            raise routes.NoRouteError("no_streets")
    level_db = levels.level_db[:, get_args(routes.Period).index(period)]
    try:
        found = routes.between(Footways(levels.streets), *ends, level_db.take, detour)
    except routes.NoRouteError as error:
        if error.reason.startswith("far_from"):
            raise InputError(f"{error} Is the latitude first?") from None
        raise
    print_json((document := found.document()) | {"credit": levels.streets.credit})
    shortest = document["shortest"]
    console(as_json=True).print(
        f"The shortest walk is {shortest['length_m']:,.0f} m, at {shortest['level_db']:.1f} dB. "
        + (
            f"It is as quiet as any that was found within a detour of {detour:.0%}."
            if found.same
            else f"The quiet one takes {document['extra_minutes']:g} min more, "
            f"and is {document['saved_db']:.1f} dB quieter."
        )
    )


def _place(flag: str, text: str) -> tuple[float, float]:
    try:
        lat, lon = map(float, text.split(","))
        if abs(lat) <= 90 and abs(lon) <= 180:
            return lat, lon
    except ValueError:
        pass
    raise InputError(
        f"{flag} must be a latitude and a longitude in degrees, such as 45.758,4.832, got {text!r}"
    )
