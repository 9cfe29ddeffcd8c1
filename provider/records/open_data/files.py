"""The folder of open data: GeoJSON, tables, and a Frictionless data package that describes them."""

import json
from collections.abc import Iterable, Iterator, Sequence
from math import isnan
from pathlib import Path
from typing import Any

from hubbub.tables.writing import write_csv
from hubbub.units import HOUR_S
from provider.records import export_map
from provider.records.export_map import write_geojson
from provider.records.open_data import codebook
from provider.records.open_data.codebook import Described
from provider.records.open_data.record import ODBL, Licence, OpenData, OpenTotals, Stretch
from provider.rules.stations.figures import Figures

_Rows = Sequence[Sequence[Any]]
# These hold the streets themselves, which keep their own licence whatever the researcher's is.
_OF_STREETS = ("streets", "street-names", "streets-geojson")
_DESCRIPTION = (
    "Noise levels estimated from volunteers' measurements. Whatever was measured in a hexagon with "
    "fewer than {} people was left out before anything was worked out. In the tables, text that a "
    "spreadsheet would run as a formula has an apostrophe in front."
)


def write_data(
    record: OpenData, folder: Path, *, title: str, licence: Licence | None
) -> list[Path]:
    """A table with no rows is left out, except that of the cells."""
    folder.mkdir(parents=True, exist_ok=True)
    credit = "; ".join(_credits(record, licence))
    resources = []
    for name, its_table, features in _layers(record):
        with (folder / f"{name}.geojson").open("w", encoding="utf-8", newline="") as stream:
            write_geojson(stream, features, credit)
        resources.append(
            {
                "name": f"{name}-geojson",
                "path": f"{name}.geojson",
                "description": f"The rows of {its_table}.csv, with their shapes.",
                "format": "geojson",
                "mediatype": "application/geo+json",
            }
        )
    for name, described, rows in _tables(record):
        if rows or described is codebook.CELLS:
            with (folder / f"{name}.csv").open("w", encoding="utf-8", newline="") as stream:
                write_csv(stream, list(described.columns), rows)
            resources.append(_resource(name, described))
    package = _package(record, resources, title, licence)
    text = json.dumps(package, indent=2, ensure_ascii=False)
    (folder / "datapackage.json").write_text(text + "\n", encoding="utf-8")
    return [folder / name for name in (*(each["path"] for each in resources), "datapackage.json")]


def _layers(record: OpenData) -> Iterator[tuple[str, str, Iterable[object]]]:
    yield "map", "cells", export_map.features(record.cells, list(codebook.CELLS.columns))
    if record.stretches:
        yield "streets", "streets", map(_line, record.stretches)


def _tables(record: OpenData) -> Iterator[tuple[str, Described, _Rows]]:
    totals = record.totals or [None] * len(OpenTotals._fields)
    summary = (record.least_people, record.basis, *record.coverage, *totals, record.time_zone)
    yield "cells", codebook.CELLS, record.cells
    yield "streets", codebook.STRETCHES, [_stretch_row(each) for each in record.stretches]
    yield "street-names", codebook.NAMED, record.named
    places = [
        (None, record.heard.town),
        *((f"{c:x}", its) for c, its in record.heard.cells.items()),
    ]
    heard = [(cell, its) for cell, its in places if its]
    sources = [(cell, *named, its.people) for cell, its in heard for named in its.sources.items()]
    ratings = [(cell, its.pleasantness, its.raters) for cell, its in heard if its.raters]
    yield "heard", codebook.SOURCES, sources
    yield "heard-ratings", codebook.RATINGS, ratings
    stations = list(enumerate(record.stations, 1))
    days = [(number, *row) for number, its in stations for row in its.days.rows()]
    yield "stations", codebook.STATIONS, [_station_row(*each) for each in stations]
    yield "station-days", codebook.STATION_DAYS, days
    yield "summary", codebook.SUMMARY, [summary]
    yield "skill", codebook.SKILL, list(_skill_rows(record))


def _stretch_row(stretch: Stretch) -> tuple[Any, ...]:
    import shapely

    name, kind, line, *figures = stretch
    middle = shapely.LineString(line).interpolate(0.5, normalized=True)
    return name, kind, round(middle.y, 6), round(middle.x, 6), *figures


def _line(stretch: Stretch) -> dict[str, Any]:
    return {
        "type": "Feature",
        "geometry": {"type": "LineString", "coordinates": stretch.line},
        "properties": dict(zip(codebook.STRETCHES.columns, _stretch_row(stretch), strict=True)),
    }


def _station_row(number: int, its: Figures) -> tuple[Any, ...]:
    levels = (None if isnan(db) else round(float(db), 1) for db in (*its.period_db, its.lden_db))
    return number, its.lat, its.lon, its.is_calibrated, round(its.measured_s / HOUR_S, 1), *levels


def _skill_rows(record: OpenData) -> Iterator[tuple[Any, ...]]:
    for places in ("measured_cells", "everywhere"):
        skill = getattr(record.skill, places, None)
        for name in ("no_map", "streets_alone", "map"):
            if score := getattr(skill, name, None):
                figures = (None if each is None else round(each, 2) for each in score)
                yield places, name, getattr(skill, "people", None), *figures


def _credits(record: OpenData, licence: Licence | None) -> Iterator[str]:
    for each in record.credits:
        yield f"{each.text} ({each.licence}, {each.url})" if each.licence else each.text
    if licence:
        yield f"Levels: {licence.title}"


def _resource(name: str, described: Described) -> dict[str, Any]:
    fields = [
        {"name": column, "type": kind, "description": meaning}
        for column, (kind, meaning) in described.columns.items()
    ]
    return {
        "name": name,
        "path": f"{name}.csv",
        "profile": "tabular-data-resource",
        "description": described.description,
        "format": "csv",
        "mediatype": "text/csv",
        "encoding": "utf-8",
        "dialect": {"delimiter": ",", "lineTerminator": "\n", "skipInitialSpace": False},
        "schema": {"fields": fields},
    }


def _package(
    record: OpenData, resources: list[dict[str, Any]], title: str, licence: Licence | None
) -> dict[str, Any]:
    is_odbl = any(each.of == "streets" and each.licence == ODBL.name for each in record.credits)
    sources = [
        {"title": each.text} | ({"path": each.url} if each.url else {}) for each in record.credits
    ]
    return {
        "name": "noise-map",
        "title": title,
        "description": _DESCRIPTION.format(record.least_people),
        **(_licensed(licence) if licence else {}),
        **({"sources": sources} if sources else {}),
        "resources": [
            each | (_licensed(ODBL) if is_odbl and each["name"] in _OF_STREETS else {})
            for each in resources
        ],
    }


def _licensed(licence: Licence) -> dict[str, Any]:
    return {"licenses": [{"name": licence.name, "title": licence.title, "path": licence.url}]}
