"""Stations for an analyst: a row for each local day, or each local hour, with any reading."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from sqlalchemy import Connection

from hubbub.acoustics.levels import DAY, PERIOD_OF_HOUR, PERIODS
from hubbub.units import HOUR_S
from provider.rules.arrays import Floats, Ints
from provider.rules.devices.standing import Standing
from provider.rules.local_days import date_of, day_of, start_of
from provider.rules.stations.figures import DAY_COLUMNS, HOUR_COLUMNS, figures_of
from provider.store.devices import stations
from provider.store.devices.stations import Station

_OF_THE_DEVICE = ("calibrated", "lat", "lon")


def columns(*, hourly: bool) -> tuple[str, ...]:
    return ("user", *(HOUR_COLUMNS if hourly else DAY_COLUMNS), *_OF_THE_DEVICE)


def rows(
    connection: Connection,
    time_zone: str,
    since: float | None = None,
    until: float | None = None,
    *,
    raw: bool = False,
    hourly: bool = False,
) -> Iterator[tuple[object, ...]]:
    """A date is given whole, with its night, if any of its calendar day is in the period."""
    first = since or 0
    if not hourly:
        first = start_of(day_of(first, time_zone), time_zone)
    for station in stations.every(connection):
        figures = figures_of(station.hours, Standing() if raw else station.standing, time_zone)
        if hourly:
            starts, its = figures.hours.start, figures.hours.rows(time_zone)
            ends = starts + HOUR_S
        else:
            starts = np.array([start_of(day, time_zone) for day in figures.days.day.tolist()], int)
            ends, its = starts + (24 + PERIOD_OF_HOUR.index(DAY)) * HOUR_S, figures.days.rows()
        for row, start, place in zip(its, starts, _places(station, ends), strict=True):
            if first <= start < (until or math.inf):
                yield station.name, *row, int(figures.is_calibrated), *place


def _places(station: Station, ends: Ints) -> list[tuple[float, float]]:
    """Where it last stood before each of these times."""
    row = np.maximum(0, np.searchsorted(station.hours.hour * HOUR_S, ends) - 1)
    return list(station.hours.sums[["lat", "lon"]][row].tolist())


def summary(station: Station, time_zone: str) -> dict[str, Any]:
    """Of all its time at its latest place."""
    figures = station.figures(time_zone)
    return {
        "user": station.name,
        "public": station.is_public,
        "calibrated": figures.is_calibrated,
        "lat": figures.lat,
        "lon": figures.lon,
        "days": len(figures.days.day),
        "last_date": date_of(int(figures.days.day[-1])).isoformat(),
        **dict(
            zip(("lday_db", "levening_db", "lnight_db"), _known(figures.period_db), strict=True)
        ),
        "lden_db": _known(figures.lden_db),
        "background_db": dict(zip(PERIODS, _known(figures.background_db), strict=True)),
        "events_per_night": _known(figures.events_per_night),
        "usual_day_db": _known(figures.usual_day_db),
        "usual_week_db": _known(figures.usual_week_db),
    }


def records_of(connection: Connection, user_id: int, time_zone: str) -> dict[str, Any] | None:
    """For a person's own data, since these outlast their readings."""
    if (station := stations.of(connection, user_id)) is None:
        return None
    figures = figures_of(station.hours, station.standing, time_zone)
    return summary(station, time_zone) | {
        "by_day": [dict(zip(DAY_COLUMNS, row, strict=True)) for row in figures.days.rows()],
        "by_hour": [dict(zip(HOUR_COLUMNS, r, strict=True)) for r in figures.hours.rows(time_zone)],
    }


def _known(values: Floats | float) -> Any:
    return np.where(np.isnan(values), np.array(None), np.round(values, 2)).tolist()
