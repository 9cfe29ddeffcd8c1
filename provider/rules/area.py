"""Where a study takes place. Edges are straight in degrees, as in GeoJSON, and count as inside."""

from collections.abc import Sequence
from functools import partial
from typing import Any, Self

import numpy as np

from hubbub.errors import InputError
from provider.rules.arrays import Flags, Floats

# An outline and then its holes, each a list of longitudes and latitudes.
Rings = Sequence[Sequence[Sequence[float]]]

# Mending an outline costs time and memory for each crossing, and n edges can have n² of them.
MOST_CROSSINGS = 3000
_MOST_NEAR_PER_EDGE, _MOST_NEAR, _EDGES_AT_ONCE = 10, 1_000_000, 32


class Area:
    """The union of some polygons. Only a trial that has an area pays for loading shapely."""

    def __init__(self, polygons: Sequence[Rings]) -> None:
        import shapely

        _check_untangled(polygons)
        # An outline that was drawn by hand often crosses itself.
        mended = shapely.make_valid([shapely.Polygon(rings[0], rings[1:]) for rings in polygons])
        parts = shapely.get_parts(shapely.get_parts(mended))
        self.shape = shapely.union_all([p for part in parts for p in cut_at_antimeridian(part)])
        shapely.prepare(self.shape)
        self.parts = list(shapely.get_parts(self.shape))

    @classmethod
    def box(cls, west: float, south: float, east: float, north: float) -> Self:
        spans = [(west, east)] if west < east else [(west, 180), (-180, east)]
        return cls([[[(w, south), (e, south), (e, north), (w, north)]] for w, e in spans])

    @property
    def bounds(self) -> tuple[float, float, float, float]:
        """West, south, east and north."""
        west, south, east, north = self.shape.bounds
        return west, south, east, north

    @property
    def polygons(self) -> list[list[list[list[float]]]]:
        """The coordinates of a GeoJSON MultiPolygon. No two overlap."""
        return [
            [np.array(ring.coords).tolist() for ring in (part.exterior, *part.interiors)]
            for part in self.parts
        ]

    def contains(self, lat: Floats, lon: Floats) -> Flags:
        import shapely

        return np.asarray(shapely.intersects_xy(self.shape, lon, lat))

    def nearest(self, lat: float, lon: float) -> tuple[float, float]:
        """The latitude and longitude of its point that is closest to this one."""
        import shapely

        lon, lat = shapely.shortest_line(self.shape, shapely.Point(lon, lat)).coords[0]
        return lat, lon

    def touches(self, outlines: Sequence[Sequence[tuple[float, float]]]) -> Flags:
        """Each outline is a list of latitudes and longitudes, as h3 gives a cell's."""
        import shapely

        corners = np.array([corner for outline in outlines for corner in outline])
        owner = np.repeat(np.arange(len(outlines)), list(map(len, outlines)))
        rings = shapely.linearrings(corners[:, ::-1], indices=owner)
        return np.asarray(shapely.intersects(self.shape, shapely.polygons(rings)))


def cut_at_antimeridian(shape: Any) -> list[Any]:
    """The polygons of a shape whose longitudes may run past ±180°, each brought within that."""
    import shapely

    if not shape.area:
        return []
    west, _, east, _ = shape.bounds
    if west >= -180 and east <= 180:
        return [shape]
    world = shapely.box(-180, -90, 180, 90)
    turns = range(round(west / 360), round(east / 360) + 1)
    moved = [shapely.transform(shape, partial(np.add, (-360 * turn, 0))) for turn in turns]
    return [piece for piece in shapely.get_parts(shapely.intersection(moved, world)) if piece.area]


def _check_untangled(polygons: Sequence[Rings]) -> None:
    """It stops at the limit, so a refusal is quick. Edges are near if their boxes overlap."""
    import shapely

    rings = [np.array([*ring, ring[0]]) for rings in polygons for ring in rings if len(ring)]
    ends = np.concatenate([np.stack([ring[:-1], ring[1:]], axis=1) for ring in rings])
    edges = shapely.linestrings(ends[(ends[:, 0] != ends[:, 1]).any(axis=1)])
    tree, near, crossings = shapely.STRtree(edges), 0, 0
    for first in range(0, len(edges), _EDGES_AT_ONCE):
        one, other = tree.query(edges[first : first + _EDGES_AT_ONCE])
        apart = other > (one := one + first) + 1
        near += apart.sum()
        if not (is_tangled := near > _MOST_NEAR + _MOST_NEAR_PER_EDGE * len(edges)):
            crossings += shapely.crosses(edges[one[apart]], edges[other[apart]]).sum()
        if is_tangled or crossings > MOST_CROSSINGS:
            raise InputError(
                f"has an outline that crosses itself over {MOST_CROSSINGS:,} times, or runs to and "
                "fro as a GPS trace does; draw a simple one round the area"
            )
