"""How much of the study's area has been measured. Its cells are those that it touches."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import h3.api.basic_int as h3
import numpy as np
from numpy.typing import ArrayLike

from hubbub.units import METRES_PER_DEGREE
from provider.rules.area import Area
from provider.rules.arrays import Flags, Floats, Ints

_MOST_LISTED = 20_000
_KM_PER_DEGREE = METRES_PER_DEGREE / 1000


class Coverage(NamedTuple):
    """With no area, every cell counts as measured and the others are None."""

    measured: int
    area_cells: int | None
    share: float | None


def coverage(cells: ArrayLike, area: Area | None, resolution: int) -> Coverage:
    """`cells` are H3 numbers, and may repeat."""
    distinct = np.unique(np.asarray(cells, np.int64))
    if area is None:
        return Coverage(measured=len(distinct), area_cells=None, share=None)
    measured = int(touching(distinct, area).sum())
    total = max(cell_count(area, resolution), measured, 1)
    return Coverage(measured=measured, area_cells=total, share=measured / total)


def touching(cells: Ints, area: Area) -> Flags:
    import shapely

    lat, lon = np.array([h3.cell_to_latlng(cell) for cell in cells.tolist()]).reshape(-1, 2).T
    found = area.contains(lat, lon)
    for row in np.flatnonzero(~found):
        y, x = np.array(h3.cell_to_boundary(int(cells[row]))).T
        # Keeps a cell on the date line in one piece.
        x = lon[row] + (x - lon[row] + 180) % 360 - 180
        found[row] = area.shape.intersects(shapely.polygons(np.column_stack([x, y])))
    return found


@lru_cache(maxsize=4)
def cell_count(area: Area, resolution: int) -> int:
    """Counted for a town. For more, it is estimated from the surface and the edge's length."""
    estimate = sum(_estimate(part, resolution) for part in area.parts)
    if estimate > _MOST_LISTED:
        return round(estimate)
    # h3 is slow on a detailed outline, so it lists the cells of a rough one that lies round it.
    margin = h3.average_hexagon_edge_length(resolution) / _KM_PER_DEGREE
    rough = h3.geo_to_h3shape(area.shape.simplify(margin / 2).buffer(margin, quad_segs=2))
    near = h3.h3shape_to_cells_experimental(rough, resolution, "overlap")
    return int(touching(np.unique(np.array(near, np.int64)), area).sum())


def _estimate(part: Any, resolution: int) -> float:
    import shapely

    middle = part.centroid
    cell_km2: float = h3.cell_area(h3.latlng_to_cell(middle.y, middle.x, resolution))

    def in_km(points: Floats) -> Floats:
        """The sinusoidal projection, which keeps surfaces."""
        lon, lat = points.T
        east = (lon - middle.x) * np.cos(np.radians(lat))
        return np.column_stack([east * _KM_PER_DEGREE, lat * _KM_PER_DEGREE])

    side_km = math.sqrt(cell_km2 / (1.5 * math.sqrt(3)))
    flat = shapely.transform(part.segmentize(1), in_km).simplify(side_km / 2)
    # The cells that an edge cuts reach past it by half a hexagon's mean width.
    return float(flat.area + flat.length * side_km * 3 / math.pi) / cell_km2 + 1
