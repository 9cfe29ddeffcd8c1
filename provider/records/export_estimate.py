"""The estimate for an analyst: along each stretch of street, and at the rows of their own table."""

import re
from collections.abc import Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import islice
from math import nan
from typing import Any

import numpy as np

from hubbub.acoustics.levels import PERIODS
from hubbub.recordings.titles import TITLES
from hubbub.tables.cells import is_blank
from hubbub.tables.reading import Column, Table
from provider.rules.arrays import Floats
from provider.rules.map.estimate import ALL_HOURS
from provider.rules.map.whole import StreetLevels, WholeEstimate

PERIOD_COLUMNS = tuple(f"{period}_{figure}" for figure in ("db", "sd_db") for period in PERIODS)
_LEVELS = ("level_db", "level_sd_db", *PERIOD_COLUMNS)
_ADDED = (*_LEVELS, "measured")
STREET_COLUMNS = ("name", "class", "lat", "lon", "length_m", *_ADDED, "contributors", "credit")
POSITION = [Column(name, tuple(TITLES[name].split()), numeric=True) for name in ("lat", "lon")]

_ROWS_AT_ONCE = 50_000
# As text, it would be guarded from spreadsheets as if it were a formula.
_NEGATIVE = re.compile(r"-\d+(\.\d+)?")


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
