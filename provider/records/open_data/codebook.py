"""Each published table: what it is, and its columns' Frictionless types and meanings."""

from typing import NamedTuple

from provider.records.open_data.record import LEAST_RANKED_M
from provider.rules.stations.figures import DAY_COLUMNS


class Described(NamedTuple):
    description: str
    columns: dict[str, tuple[str, str]]


_LEVEL = {
    "level_db": ("number", "The estimated usual A-weighted level over all hours, in dB."),
    "level_sd_db": ("number", "The standard deviation of that estimate, in dB."),
}
_H3 = {"h3": ("string", "The hexagon's H3 index.")}
_NAME = {"name": ("string", "The street's name, as its source has it.")}


def _position(of: str) -> dict[str, tuple[str, str]]:
    return {
        "lat": ("number", f"The latitude of {of}, in WGS 84 degrees."),
        "lon": ("number", f"The longitude of {of}, in WGS 84 degrees."),
    }


def _period(hours: str) -> tuple[str, str]:
    return "number", f"The level from {hours}, local time. Empty if too few people measured then."


CELLS = Described(
    "A row for each hexagon in which enough people measured.",
    {
        **_H3,
        **_position("its centre"),
        **_LEVEL,
        "day_db": _period("07:00 to 19:00"),
        "evening_db": _period("19:00 to 23:00"),
        "night_db": _period("23:00 to 07:00"),
        "contributors": ("integer", "How many people measured there, at least."),
    },
)
STRETCHES = Described(
    "A row for each stretch of street, of up to 50 m.",
    {
        **_NAME,
        "class": ("string", "Its OpenStreetMap highway or railway class."),
        **_position("its middle"),
        "length_m": ("number", "Its length in metres."),
        **_LEVEL,
        "measured": (
            "boolean",
            "Whether it lies in a published hexagon. If not, its level is a guess from the "
            "classes of the roads around it, which knows no building and no traffic count.",
        ),
    },
)
NAMED = Described(
    "A row for each street's name, with its mean level, the loudest first.",
    {
        **_NAME,
        **_LEVEL,
        "low_db": ("number", "The level of its quietest stretch."),
        "high_db": ("number", "The level of its loudest stretch."),
        "length_m": ("number", "The street's length on the map, in metres."),
        "measured_share": ("number", "The share of that length in published hexagons, up to 1."),
        "ranked": (
            "boolean",
            f"Whether {LEAST_RANKED_M} m or more lie there. If so, its levels are of those parts "
            "alone. If not, they are of all of it, and are mostly a guess from the roads' classes.",
        ),
    },
)
_PLACE = {"h3": ("string", "The hexagon's H3 index. It is empty in the rows for the whole map.")}
SOURCES = Described(
    "The sources of sound that enough people named on walks through a hexagon. A walk's answers "
    "hold for all of it, so a source may have been heard elsewhere along the way.",
    {
        **_PLACE,
        "source": ("string", "Its NoiseCapture category."),
        "people": ("integer", "How many people named it."),
        "answered": ("integer", "How many named any source or gave a rating."),
    },
)
RATINGS = Described(
    "How pleasant the walks through a hexagon sounded, where enough people rated them.",
    {
        **_PLACE,
        "pleasantness": ("number", "The mean of each person's mean, from 0 (least) to 100 (most)."),
        "people": ("integer", "How many people gave a rating."),
    },
)
_STATION = {"station": ("integer", "The station's number, from north to south.")}
STATIONS = Described(
    "A row for each fixed station that the organisers marked as public, over all of its days.",
    {
        **_STATION,
        **_position("its place to about 100 m"),
        "calibrated": ("boolean", "Whether its microphone was calibrated."),
        "hours": ("number", "How long it measured."),
        **{name: DAY_COLUMNS[name] for name in ("lday_db", "levening_db", "lnight_db", "lden_db")},
    },
)
STATION_DAYS = Described("A row for each of those stations and each day.", _STATION | DAY_COLUMNS)
SKILL = Described(
    "How well a map predicts people who were left out of it, in four folds. Each phone is allowed "
    "an offset of its own, so only differences between places count.",
    {
        "places": (
            "string",
            "measured_cells for those that other folds had measured, or everywhere for all in "
            "the published hexagons.",
        ),
        "map": ("string", "no_map (every place alike), streets_alone or map."),
        "people": ("integer", "How many people were predicted."),
        "error_db": ("number", "The root mean square error, in dB."),
        "right_order": ("number", "The share of pairs of places, 5 dB apart, ranked rightly."),
        "ratio": ("number", "The error over that of no map."),
        "ratio_low": ("number", "The lower end of the ratio's 90% interval."),
        "ratio_high": ("number", "The upper end of that interval."),
    },
)
SUMMARY = Described(
    "One row of totals. They count only what was measured in the published hexagons.",
    {
        "least_people": ("integer", "A hexagon is published if this many people measured in it."),
        "basis": (
            "string",
            "reference if the phones were tied to a calibrated device, mixed if some were, and "
            "crowd if none was. Levels are then relative, and may all be several dB out.",
        ),
        "cells": ("integer", "How many hexagons are published."),
        "area_km2": ("number", "Their area in square kilometres."),
        "street_km": ("number", "The length of the streets on the map, in kilometres."),
        "measured_street_km": ("number", "The part of it in published hexagons."),
        "people": ("integer", "How many people measured there, at least."),
        "hours": ("number", "How long they measured there in all."),
        "first_month": ("yearmonth", "The month of the first measurement."),
        "last_month": ("yearmonth", "The month of the last."),
        "median_minutes": ("integer", "How long the middle one of those people measured there."),
        "time_zone": ("string", "That of the local times and dates in all of these files."),
    },
)
