"""The operator's map for an analyst: a row or a GeoJSON hexagon for each cell."""

from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import h3
from msgspec import structs
from sqlalchemy import Connection

from hubbub.protocol.messages import Cell
from provider.noisemap.operator_map import all_cells
from provider.records.export_estimate import PERIOD_COLUMNS
from provider.rules.area import Area
from provider.settings.sections import Settings

# A cell's last three fields are lists, which a table spells out.
_PLAIN = slice(1, -3)
COLUMNS = ("h3", "lat", "lon", *Cell.__struct_fields__[_PLAIN], *PERIOD_COLUMNS, "thin_periods")

_DECIMALS = 7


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
