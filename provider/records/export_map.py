"""The map for an analyst, as rows or GeoJSON: by cell, by street, or at their own table's rows."""

import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import islice
from math import nan
from typing import Any, TextIO

import h3
import msgspec
import numpy as np
from msgspec import structs
from sqlalchemy import Connection

from hubbub.acoustics.levels import PERIODS
from hubbub.protocol.messages import Cell
from hubbub.recordings.titles import TITLES
from hubbub.tables.cells import is_blank
from hubbub.tables.reading import Column, Table
from provider.noisemap.operator_map import all_cells
from provider.rules.area import Area
from provider.rules.arrays import Floats
from provider.rules.map.estimate import ALL_HOURS
from provider.rules.map.whole import StreetLevels, WholeEstimate
from provider.settings.sections import Settings

PERIOD_COLUMNS = tuple(f"{period}_{figure}" for figure in ("db", "sd_db") for period in PERIODS)
# A cell's last three fields are lists, which a table spells out.
_PLAIN = slice(1, -3)
COLUMNS = ("h3", "lat", "lon", *Cell.__struct_fields__[_PLAIN], *PERIOD_COLUMNS, "thin_periods")

_DECIMALS = 7
_LEVELS = ("level_db", "level_sd_db", *PERIOD_COLUMNS)
_ADDED = (*_LEVELS, "measured")
STREET_COLUMNS = ("name", "class", "lat", "lon", "length_m", *_ADDED, "contributors", "credit")
POSITION = [Column(name, tuple(TITLES[name].split()), numeric=True) for name in ("lat", "lon")]

_ROWS_AT_ONCE = 50_000
# As text, it would be guarded from spreadsheets as if it were a formula.
_NEGATIVE = re.compile(r"-\d+(\.\d+)?")
_encode = msgspec.json.Encoder().encode


def rows(
    connection: Connection,
    settings: Settings,
    *,
    since: float | None = None,
    until: float | None = None,
    raw: bool = False,
) -> Iterator[tuple[Any, ...]]:
    for cell in all_cells(connection, settings, since=since, until=until, raw=raw):
        lat, lon = h3.cell_to_latlng(cell.h3)
        yield (
            *(cell.h3, round(lat, _DECIMALS), round(lon, _DECIMALS)),
            *structs.astuple(cell)[_PLAIN],
            *(*(cell.period_db or ()), *(cell.period_sd_db or ()), " ".join(cell.thin_periods)),
        )


def features(
    cells: Iterable[Sequence[Any]], columns: Sequence[str] = COLUMNS
) -> Iterator[dict[str, Any]]:
    """A hexagon for each of `rows`, in two halves if it lies on the antimeridian."""
    for row in cells:
        cell, _, centre_lon, *_ = row
        # A corner stays beside its centre, or a ring on the antimeridian would span the globe.
        ring = [
            [round(lon + 360 * round((centre_lon - lon) / 360), _DECIMALS), round(lat, _DECIMALS)]
            for lat, lon in h3.cell_to_boundary(cell)
        ]
        geometry: dict[str, Any] = {"type": "Polygon", "coordinates": [[*ring, ring[0]]]}
        if any(abs(lon) > 180 for lon, _ in ring):
            halves = [outline for outline, *_ in Area([[ring]]).polygons]
            geometry = {"type": "MultiPolygon", "coordinates": [[_leftward(h)] for h in halves]}
        yield {
            "type": "Feature",
            "geometry": geometry,
            "properties": dict(zip(columns, row, strict=True)),
        }


def _leftward(ring: Sequence[Sequence[float]]) -> list[list[float]]:
    """GeoJSON's outlines run anticlockwise."""
    import shapely

    points = [[round(value, _DECIMALS) for value in point] for point in ring]
    return points if shapely.LinearRing(points).is_ccw else points[::-1]


def street_rows(levels: StreetLevels) -> Iterator[tuple[Any, ...]]:
    """`lat` and `lon` are of a stretch's middle."""
    streets, stretches = levels.streets, levels.streets.stretches
    columns = (
        streets.ways.name[stretches.way],
        streets.ways.kind[stretches.way],
        stretches.middle_lat.round(7),
        stretches.middle_lon.round(7),
        stretches.length_m.round(1),
        *_levels(levels.level_db, levels.sd_db).T,
        levels.measured[:, ALL_HOURS] * 1,
        levels.contributors,
    )
    credit = with_licence(streets.credit)
    return ((*row, credit) for row in zip(*(each.tolist() for each in columns), strict=True))


def street_features(
    levels: StreetLevels, rows: Iterable[Sequence[Any]]
) -> Iterator[dict[str, Any]]:
    """A line for each of `street_rows`."""
    stretches = levels.streets.stretches
    points, first = np.column_stack([stretches.lon, stretches.lat]).round(7), stretches.first
    for number, row in enumerate(rows):
        line = points[first[number] : first[number + 1]].tolist()
        yield {
            "type": "Feature",
            "geometry": {"type": "LineString", "coordinates": line},
            "properties": dict(zip(STREET_COLUMNS, row, strict=True)),
        }


def with_licence(credit: str) -> str:
    link = " (ODbL, https://www.openstreetmap.org/copyright)"
    return credit + link * ("OpenStreetMap" in credit)


def at_rows(
    table: Table, estimate: WholeEstimate
) -> tuple[tuple[str, ...], Iterator[tuple[Any, ...]]]:
    """The columns and the rows. The table's own are kept, unless they have one of the new names."""
    replaced = {*table.titles.values(), "lat", "lon", *_ADDED, ""}
    kept = {title: at for at, title in enumerate(table.all_titles) if title not in replaced}

    def read() -> Iterator[tuple[Any, ...]]:
        for lat, lon, *cells in table.rows(whole=True):
            own = (table.text(cells[at], title) for title, at in kept.items())
            position = _degrees(table, lat, "lat", 90), _degrees(table, lon, "lon", 180)
            yield *(Decimal(text) if _NEGATIVE.fullmatch(text) else text for text in own), *position

    def rows(given: Iterator[tuple[Any, ...]]) -> Iterator[tuple[Any, ...]]:
        while some := list(islice(given, _ROWS_AT_ONCE)):
            lat, lon = np.array([row[-2:] for row in some], float).T
            found = estimate.at(np.nan_to_num(lat), np.nan_to_num(lon))
            known = ~np.isnan(lat + lon) & ((found.people > 0) | ~np.isnan(found.street_db))
            levels = np.where(known[:, None], _levels(found.level_db, found.sd_db), nan).tolist()
            measured = (known & found.measured[:, ALL_HOURS]).tolist()
            for row, its, flag in zip(some, levels, measured, strict=True):
                yield *row, *(None if each != each else each for each in its), int(flag)

    return (*kept, "lat", "lon", *_ADDED), rows(read())


def _degrees(table: Table, cell: str, column: str, most: int) -> float | None:
    if is_blank(cell):
        return None
    if abs(degrees := table.number(cell, column)) > most:
        rule = f"must be from -{most} to {most}, in WGS 84 degrees and not in a projection"
        raise table.error(column, rule, cell)
    return degrees


def _levels(level_db: Floats, sd_db: Floats) -> Floats:
    """A column for each of `_LEVELS`."""
    whole = (level_db[:, ALL_HOURS], sd_db[:, ALL_HOURS])
    return np.column_stack([*whole, level_db[:, :ALL_HOURS], sd_db[:, :ALL_HOURS]]).round(2)


def write_geojson(stream: TextIO, features: Iterable[object], credit: str = "") -> None:
    """One feature to a line. NaN, which JSON lacks, is written as null."""
    attribution = f'"attribution":{_encode(credit).decode()},' if credit else ""
    stream.write('{"type":"FeatureCollection",' + attribution + '"features":[')
    separator = "\n"
    for feature in features:
        stream.write(separator + _encode(feature).decode())
        separator = ",\n"
    stream.write("\n]}\n")


def as_features(
    columns: Sequence[str], rows: Iterable[Iterable[object]]
) -> Iterator[dict[str, Any]]:
    """Points where the columns include `lat` and `lon`, and otherwise features with no geometry."""
    for row in rows:
        properties = dict(zip(columns, row, strict=True))
        geometry = None
        if "lat" in properties:
            position = [properties.pop("lon"), properties.pop("lat")]
            geometry = {"type": "Point", "coordinates": position} if None not in position else None
        yield {"type": "Feature", "geometry": geometry, "properties": properties}
