"""The files that `[study]` names: the area, and the researcher's consent text."""

import json
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from hubbub.errors import InputError
from provider.rules.area import Area, Rings
from provider.settings.file import text_of
from provider.settings.sections import StudySettings

_MOST_AREA_BYTES = 5_000_000
_MOST_CONSENT_BYTES = 200_000


def read_area(folder: Path, study: StudySettings) -> Area | None:
    if not isinstance(study.area, str):
        return Area.box(*study.area)
    if not study.area:
        return None
    try:
        # The names in it play no part, so their encoding does not matter.
        data = _bytes_of(folder / study.area, _MOST_AREA_BYTES)
        polygons = list(_polygons(json.loads(data.decode(json.detect_encoding(data), "replace"))))
        if polygons and (area := Area(polygons)).parts:
            return area
        fault = "holds no polygon that encloses anything; draw the area as one"
    except InputError as error:
        fault = str(error)
    except json.JSONDecodeError as error:
        fault = f"is not JSON: {error}"
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError, RecursionError):
        fault = "is not GeoJSON: a polygon is a list of rings, each of [longitude, latitude] points"
    raise InputError(f"study.area: {study.area} {fault}")


def read_consent(folder: Path, study: StudySettings) -> str:
    """How an editor ends its lines makes no new version."""
    if not study.consent_file:
        return ""
    try:
        text = text_of(_bytes_of(folder / study.consent_file, _MOST_CONSENT_BYTES))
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
    """Points and lines are passed over: a drawing may have markers beside its outline."""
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


def _in_degrees(rings: Any) -> Rings:
    flat = [[(float(lon), float(lat)) for lon, lat, *_ in ring] for ring in rings]
    for lon, lat in (point for ring in flat for point in ring):
        if not (abs(lon) <= 180 and abs(lat) <= 90):
            raise InputError(
                f"has the point [{lon:.9g}, {lat:.9g}], which is not [longitude, latitude]; save "
                "it in WGS 84 (EPSG:4326)"
            )
    return flat
