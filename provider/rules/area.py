"""Where a study takes place. Edges are straight in degrees, as in GeoJSON, and count as inside."""

from collections.abc import Sequence
from typing import Self

import numpy as np

from provider.rules.arrays import Flags, Floats

# An outline and then its holes, each a list of longitudes and latitudes.
Rings = Sequence[Sequence[Sequence[float]]]


class Area:
    """The union of some polygons. Only a trial that has an area pays for loading shapely."""

    def __init__(self, polygons: Sequence[Rings]) -> None:
        import shapely

        # An outline that was drawn by hand often crosses itself.
        mended = shapely.make_valid([shapely.Polygon(rings[0], rings[1:]) for rings in polygons])
        parts = shapely.get_parts(shapely.get_parts(mended))
        self.shape = shapely.union_all(parts[shapely.area(parts) > 0])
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
    def polygons(self) -> list[Rings]:
        """The coordinates of a GeoJSON MultiPolygon. No two overlap."""
        return [
            [np.array(ring.coords).tolist() for ring in (part.exterior, *part.interiors)]
            for part in self.parts
        ]

    def contains(self, lat: Floats, lon: Floats) -> Flags:
        import shapely

        return np.asarray(shapely.intersects_xy(self.shape, lon, lat))
