"""A file's streets, or one sentence on why it has none that will do.

Here and below, an `InputError` leaves out the file's name, which `confined` puts before it.
"""

import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyogrio.errors import DataLayerError, DataSourceError

from hubbub.errors import InputError
from hubbub.lists import some
from provider.records.streets import placing, tags
from provider.records.streets.layers import FileLayer, chosen_columns, layers_in
from provider.records.streets.request import FoundWays, Request
from provider.rules.map.streets import CLASS_DB, Way, Ways

OSM_CREDIT = "© OpenStreetMap contributors"
_FORMATS = "an OpenStreetMap extract (.osm or .pbf), GeoJSON, a shapefile or a GeoPackage"
_NO_LINE, _OUTSIDE = "not a line", "outside the area"
_SAMPLE_ROWS, _MOST_REASONS = 5000, 12


def read(request: Request, scratch: Path) -> FoundWays:
    try:
        return _found(request, _chosen(request, list(layers_in(request.path, scratch))))
    except UnicodeError:
        raise InputError("has text that is not UTF-8; save it as UTF-8") from None
    except (DataSourceError, DataLayerError, zipfile.BadZipFile) as error:
        cause = tags.clean_text(str(error).replace(f"{scratch}/", "")).rstrip(".")
        if "not recognized" in str(error):
            raise InputError(f"is in no format that Hubbub reads; give {_FORMATS}") from None
        raise InputError(f"is damaged or cut short ({cause}); get or save it again") from None


def _chosen(request: Request, layers: list[FileLayer]) -> list[FileLayer]:
    if request.layer:
        names = [layer.name for layer in layers]
        if not (layers := [each for each in layers if each.name.lower() == request.layer.lower()]):
            raise InputError(f"has no layer {request.layer!r}; give --layer one of {_some(names)}")
    # Among areas, `fclass` is the use of land, and "residential" is no street.
    layers = [
        layer
        for layer in layers
        if layer.has_lines or any(map(layer.titled, ("highway", *tags.NESTS)))
    ]
    if not layers:
        raise InputError(f"has no lines; give the roads' centre lines, as {_FORMATS}")
    for asked in chosen_columns(request).values():
        if not any(layer.titled(key) for layer in layers for key in (asked, *tags.NESTS)):
            raise InputError(f"has no column {asked!r}; give one of {_titles(layers)}")
    return layers


def _found(request: Request, layers: list[FileLayer]) -> FoundWays:
    within = request.area and placing.surroundings(request.area)
    # By class and line, whichever way it runs: OSMnx has a two-way street twice, which is +3 dB.
    kept: dict[tuple[str, bool, bytes], Way] = {}
    used, left_out, passed_over = [], Counter[str](), Counter[str]()
    for layer in layers:
        reasons = Counter[str]()
        ways = _ways_in(layer, request, within, reasons)
        if not ways:
            passed_over += reasons
            left_out[f"in the layer {tags.clean_text(layer.name)}"] += reasons.total()
            continue
        left_out += reasons
        used.append(layer)
        lines = shapely.to_wkb(shapely.normalize([way.points for way in ways]))
        for way, line in zip(ways, lines, strict=True):
            if kept.setdefault((way.kind, way.tunnel, line), way) is not way:
                left_out["the same as another"] += 1
    if not kept:
        raise _why_none(request, layers, within, passed_over)
    if not any(way.kind in CLASS_DB or way.level_db > 0 for way in kept.values()):
        raise InputError("has paths but no road or railway; give a file with the roads as well")
    lines = np.array([way.points for way in kept.values()])
    points = placing.points_of(lines)
    if request.measured and within is None:
        placing.check_near(lines, request.measured)
    reasons = Counter(dict(left_out.most_common(_MOST_REASONS)))
    return FoundWays(
        ways=Ways.of(way._replace(points=p) for way, p in zip(kept.values(), points, strict=True)),
        credit=_credit(request, used),
        layers=[tags.clean_text(layer.name) for layer in used],
        left_out=reasons + Counter({"other reasons": (left_out - reasons).total()}),
    )


def _ways_in(
    layer: FileLayer,
    request: Request,
    within: Any | None,
    left_out: Counter[str],
    first: int | None = None,
) -> list[Way]:
    """Each way's `points` is a shapely line."""
    projection = placing.Projection(request.crs or layer.crs)
    box = None if within is None else projection.box(within.bounds)
    shapes, rows = layer.rows(request, box, first)
    numbers, described = [], []
    for number, (size, row) in enumerate(zip(shapely.get_dimensions(shapes), rows, strict=True)):
        ways = tags.ways_of(row, is_polygon=size == 2) if size > 0 else _NO_LINE
        if isinstance(ways, str):
            left_out[ways] += 1
        else:
            numbers.append(number)
            described.append(ways)
    lines, row_of = placing.lines_of(projection.in_degrees(shapes[numbers]), within)
    left_out[_NO_LINE if within is None else _OUTSIDE] += len(numbers) - len(set(row_of))
    return [
        way._replace(points=line)
        for line, row in zip(lines, row_of, strict=True)
        for way in described[row]
    ]


def _why_none(
    request: Request, layers: list[FileLayer], within: Any | None, left_out: Counter[str]
) -> InputError:
    if within is not None:
        for layer in layers:
            if ways := _ways_in(layer, request, None, left_out, _SAMPLE_ROWS):
                lines = np.array([way.points for way in ways])
                return placing.misplaced(lines, within, "the study's area")
    classes = [why.removeprefix("class ") for why in left_out if why.startswith("class ")]
    if classes and not layers[0].is_extract:
        return InputError(
            f"has the classes {_some(classes)}, and none is a road's in OpenStreetMap, such as "
            "primary or residential; rename them, or give each road a level with --level-column"
        )
    if left_out["no class"]:
        return InputError(
            f"has no road classes, and its columns are {_titles(layers)}; name one of "
            "OpenStreetMap's classes with --class-column, or one of levels with --level-column"
        )
    if layers[0].is_extract:
        return InputError(
            "has no roads in use, or lacks their nodes; from Overpass turbo, export GeoJSON"
        )
    return InputError("has no roads in use; give a file with the roads' centre lines")


def _credit(request: Request, layers: list[FileLayer]) -> str:
    """Tags alone suggest OpenStreetMap, unless `--credit` says otherwise. Its ids prove it."""
    own = tags.clean_text(request.credit)
    has_tags = any(layer.titled(key) for layer in layers for key in ("highway", "railway", "tags"))
    if any(layer.is_osm for layer in layers) or (has_tags and not own):
        return "; ".join(dict.fromkeys(filter(None, (OSM_CREDIT, own))))
    return own


def _titles(layers: list[FileLayer]) -> str:
    return _some([title for layer in layers for title in layer.titles])


def _some(names: list[str]) -> str:
    return some([tags.clean_text(name)[:40] for name in dict.fromkeys(names)], 12) or "none"
