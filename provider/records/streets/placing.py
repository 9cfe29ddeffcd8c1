"""Where lines lie: in degrees, within the study, and no more of them than the map can hold."""

from typing import Any

import numpy as np
import shapely
from numpy.typing import NDArray

from hubbub.errors import InputError
from hubbub.units import METRES_PER_DEGREE
from provider.rules.area import Area
from provider.rules.arrays import Floats
from provider.rules.map.streets import Ways

# West, south, east and north.
Box = tuple[float, float, float, float]
Shapes = NDArray[Any]

SMALLER = "set a smaller study.area in hubbub.toml, or give an extract of the town alone"
WIDEST_KM = 100
# A road this far outside the area is still heard in it.
_MARGIN_M = 500
_NEAR_KM = 5
_MOST_WAYS, _MOST_POINTS, _MOST_KM = 300_000, 3_000_000, 40_000
# The model's work for a straight piece grows with the square of its length.
_LONGEST_DEGREES = 0.01
_GIVE_CRS = "name its projection, as in --crs EPSG:2154, or save it in WGS 84 (EPSG:4326)"


class Projection:
    """A file that names none is taken to be in degrees."""

    def __init__(self, crs: str | None) -> None:
        self._transformer = None
        if crs and crs not in ("EPSG:4326", "EPSG:4979") and "Undefined" not in crs:
            import pyproj

            try:
                self._transformer = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
            except pyproj.exceptions.ProjError:
                raise InputError(f"cannot be placed by {crs[:40]!r}; {_GIVE_CRS}") from None

    def box(self, degrees: Box) -> Box | None:
        if self._transformer is None:
            return degrees
        box: Box = self._transformer.transform_bounds(*degrees, direction="INVERSE")
        return box if np.isfinite(box).all() and box[0] < box[2] else None

    def in_degrees(self, shapes: Shapes) -> Shapes:
        """Equal points stay equal, so ways still meet."""

        def moved(points: Floats) -> Floats:
            if self._transformer:
                points = np.column_stack(self._transformer.transform(*points.T))
            if not (is_sound := (abs(points) <= (180, 90)).all(axis=1)).all():
                x, y = points[~is_sound][0]
                if (abs(points) <= (90, 180)).all():
                    raise _swapped()
                raise InputError(
                    f"has the point [{x:.9g}, {y:.9g}], which is not [longitude, latitude]; "
                    f"{_GIVE_CRS}"
                )
            return points

        return np.asarray(shapely.transform(shapes, moved))


def surroundings(area: Area) -> Any:
    """The area with its margin."""
    _, south, _, north = area.bounds
    scale = _metres_per_degree(min(89, max(abs(south), abs(north))))
    grown = shapely.transform(area.shape, lambda points: points * scale).buffer(_MARGIN_M)
    shape = shapely.transform(grown, lambda points: points / scale)
    shapely.prepare(shape)
    return shape


def lines_of(shapes: Shapes, within: Any | None) -> tuple[Shapes, NDArray[np.intp]]:
    """Plain lines, an area's being its outlines, and the number of the shape that each is from."""
    shapes = np.where(shapely.get_dimensions(shapes) == 2, shapely.boundary(shapes), shapes)
    if within is not None:
        crosses = ~shapely.contains(within, shapes)
        shapes[crosses] = shapely.intersection(shapes[crosses], within)
    parts, shape = shapely.get_parts(shapes, return_index=True)
    lines, part = shapely.get_parts(parts, return_index=True)
    is_line = (shapely.get_dimensions(lines) == 1) & (shapely.length(lines) > 0)
    return lines[is_line], shape[part][is_line]


def points_of(lines: Shapes) -> list[Floats]:
    """Each line's points, once it is sure that the map can hold them all."""
    _check_most(len(lines), _MOST_WAYS, "ways")
    points, line = shapely.get_coordinates(lines, return_index=True)
    _check_most(len(points), _MOST_POINTS, "points")
    if (km := span_km(points)) > WIDEST_KM:
        raise InputError(f"spans {km:,.0f} km, and the limit is {WIDEST_KM}; {SMALLER}")
    steps = np.diff(points, axis=0)[np.diff(line) == 0]
    km = np.hypot(*(steps * _metres_per_degree(points[0, 1])).T).sum() / 1000
    _check_most(km, _MOST_KM, "km of ways")
    lines = shapely.segmentize(lines, _LONGEST_DEGREES)
    ends = shapely.get_num_points(lines).cumsum()
    return list(np.split(shapely.get_coordinates(lines), ends[:-1]))


def span_km(points: Floats) -> float:
    return float(np.ptp(_from(points[0], points), axis=0).max() / 1000)


def lengths_km(ways: Ways) -> Floats:
    points = np.column_stack([ways.lon, ways.lat])
    along_m = np.append(0, np.hypot(*np.diff(_from(points[0], points), axis=0).T).cumsum())
    return np.asarray((along_m[ways.first[1:] - 1] - along_m[ways.first[:-1]]) / 1000)


def check_near(lines: Shapes, measured: list[tuple[float, float]]) -> None:
    places = shapely.multipoints(np.array(measured)[:, ::-1])
    if _km_between(shapely.get_coordinates(lines), places) > _NEAR_KM:
        raise misplaced(lines, places, "the trial's readings")


def misplaced(shapes: Shapes, target: Any, called: str) -> InputError:
    points = shapely.get_coordinates(shapes)
    km = _km_between(points, target)
    if km > _NEAR_KM and _km_between(points[:, ::-1], target) <= _NEAR_KM:
        return _swapped()
    lon, lat = np.median(points, axis=0)
    return InputError(
        f"has its streets round latitude {lat:.3f}, longitude {lon:.3f}, about {km:,.0f} km from "
        f"{called}; give a file of the right place, or check study.area and --crs"
    )


def _swapped() -> InputError:
    return InputError(
        "has latitude before longitude; swap them, as QGIS's “Swap X and Y coordinates” does"
    )


def _km_between(points: Floats, target: Any) -> float:
    """Along the globe, between the two places that are nearest in degrees."""
    some = shapely.points(points[:: 1 + len(points) // 2000])
    parts = shapely.get_parts(target)
    (point, part), apart = shapely.STRtree(parts).query_nearest(some, return_distance=True)
    link = shapely.shortest_line(some[point[apart.argmin()]], parts[part[apart.argmin()]])
    lon, lat = np.radians(shapely.get_coordinates(link)).T
    cosine = np.sin(lat).prod() + np.cos(lat).prod() * np.cos(lon[1] - lon[0])
    return float(np.degrees(np.arccos(cosine.clip(-1, 1))) * METRES_PER_DEGREE / 1000)


def _check_most(count: float, most: int, things: str) -> None:
    if count > most:
        raise InputError(f"has {count:,.0f} {things}, and the limit is {most:,}; {SMALLER}")


def _from(origin: Floats, points: Floats) -> Floats:
    """Metres east and north, the short way round."""
    return np.asarray(((points - origin + 180) % 360 - 180) * _metres_per_degree(origin[1]))


def _metres_per_degree(lat: float) -> Floats:
    return np.array([np.cos(np.radians(lat)) * METRES_PER_DEGREE, METRES_PER_DEGREE])
