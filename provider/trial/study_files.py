"""The files that the settings name: areas, and the researcher's consent text."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hubbub.errors import InputError
from hubbub.tables.encodings import decoded
from provider.rules.area import Area, Rings
from provider.settings.sections import StudySettings

_MOST_AREA_BYTES = 5_000_000
_MOST_CONSENT_BYTES = 200_000
# A web map that was panned round the world goes on counting.
_FARTHEST_LON = 900


def read_area(folder: Path, study: StudySettings) -> Area | None:
    return area_of(folder, study.area, "study.area")


def area_of(folder: Path, value: str | list[float], setting: str) -> Area | None:
    if not isinstance(value, str):
        return Area.box(*value)
    if not value:
        return None
    try:
        # The names in it play no part, so their encoding does not matter.
        data = _bytes_of(folder / value, _MOST_AREA_BYTES)
        polygons = list(_polygons(json.loads(decoded(data, "replace"))))
        if polygons and (area := Area(polygons)).parts:
            return area
        fault = "holds no polygon that encloses anything; draw the area as one"
    except InputError as error:
        fault = str(error)
    except json.JSONDecodeError as error:
        fault = f"is not JSON: {error}"
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError):
        fault = "is not GeoJSON: a polygon is a list of rings, each of [longitude, latitude] points"
    raise InputError(f"{setting}: {value} {fault}")


def read_consent(folder: Path, study: StudySettings) -> str:
    """How an editor ends its lines makes no new version."""
    if not study.consent_file:
        return ""
    try:
        text = decoded(_bytes_of(folder / study.consent_file, _MOST_CONSENT_BYTES))
        text = "\n".join(line.rstrip() for line in text.rstrip("\x1a").splitlines()).strip()
        if text and not re.search(r"[\0-\x08]|^\{\\rtf|^%PDF", text):
            return text
        fault = "is not plain text; save it as UTF-8 text" if text else "is empty"
    except InputError as error:
        fault = str(error)
    except UnicodeDecodeError:
        fault = "is not UTF-8 text; save it as UTF-8"
    raise InputError(f"study.consent_file: {study.consent_file} {fault}")


def _bytes_of(path: Path, most: int) -> bytes:
    try:
        if path.stat().st_size > most:
            raise InputError(f"is over {most:,} bytes, and every phone must load it")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read in {path.parent.resolve()}: {error.strerror}") from None


def _polygons(item: Any) -> Iterator[Rings]:
    """A closed line is an outline. Points and open lines are passed over, as markers."""
    match item["type"]:
        case "FeatureCollection" | "GeometryCollection":
            for each in item["features"] if "features" in item else item["geometries"]:
                yield from _polygons(each)
        case "Feature" if item["geometry"]:
            yield from _polygons(item["geometry"])
        case "Polygon" if item["coordinates"]:
            yield _in_degrees(item["coordinates"])
        case "MultiPolygon":
            yield from map(_in_degrees, filter(None, item["coordinates"]))
        case "LineString" | "MultiLineString" as kind:
            for line in [item["coordinates"]] if kind == "LineString" else item["coordinates"]:
                if len(line) > 3 and line[0][:2] == line[-1][:2]:
                    yield _in_degrees([line])


def _in_degrees(rings: Any) -> Rings:
    flat = [[(float(lon), float(lat)) for lon, lat, *_ in ring] for ring in rings]
    for lon, lat in (point for ring in flat for point in ring):
        if not (abs(lon) <= _FARTHEST_LON and abs(lat) <= 90):
            raise InputError(
                f"has the point [{lon:.9g}, {lat:.9g}], which is not [longitude, latitude]; save "
                "it in WGS 84 (EPSG:4326)"
            )
    return [_unbroken(ring, flat[0][0][0]) for ring in flat if ring]


def _unbroken(ring: list[tuple[float, float]], beside: float) -> list[tuple[float, float]]:
    """Each edge goes the short way round, unless the ring goes right round the world."""
    lons = np.array([beside, *(lon for lon, _ in ring), ring[0][0]])
    steps = np.diff(lons)
    turns = np.round(steps / 360).cumsum()
    if turns[0] != turns[-1] or (abs(steps[1:]) == 360).any() or abs(turns).max() > 5:
        return ring
    return [(lon - 360 * turn, lat) for (lon, lat), turn in zip(ring, turns.tolist(), strict=False)]
