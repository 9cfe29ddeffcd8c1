"""The layers in a file, and their rows, as GDAL reads them."""

import gzip
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pyogrio
import shapely
from numpy.typing import NDArray

from hubbub.errors import InputError
from hubbub.recordings.features import read_features
from hubbub.tables.archives import ZIP_MARK
from provider.records.streets import overpass, tags
from provider.records.streets.placing import SMALLER, Box
from provider.records.streets.request import Request

_SHAPEFILE = (".shp", ".shx", ".dbf", ".prj", ".cpg")
_IN_ZIP = (".shp", ".gpkg", ".geojson", ".json", ".osm", ".pbf")
_MOST_ROWS = 1_000_000
# OpenStreetMap's own formats have no index, so all of a larger one could not be read in time.
_MOST_PBF_MB = 200
# Overpass turbo writes ways first. GDAL waits for the nodes of 75,000, and drops any more unsaid.
_MOST_WAYS_FIRST_BYTES = 10 * 2**20
_OSM_COLUMNS = {"osm_id", "osm_way_id", "osmid", "@id", "full_id", "other_tags", "fclass"}
# Of the layers that GDAL makes of an extract, those with ways, and which of their rows.
_OSM_LAYERS = {
    "lines": "highway IS NOT NULL OR railway IS NOT NULL",
    "multipolygons": """other_tags LIKE '%"highway"=>%'""",
}


@dataclass(frozen=True, kw_only=True)
class FileLayer:
    source: str
    name: str
    crs: str | None
    titles: list[str]
    is_extract: bool
    has_lines: bool
    options: dict[str, str]

    @property
    def is_osm(self) -> bool:
        return any(title.lower() in _OSM_COLUMNS for title in self.titles)

    def columns(self, request: Request) -> dict[str, str]:
        """The title under which each tag is found."""
        found = {key: title for key in (*tags.KEYS, *tags.NESTS) if (title := self.titled(key))}
        for key, asked in chosen_columns(request).items():
            found.pop(key, None)
            if title := self.titled(asked):
                found[key] = title
        return found

    def titled(self, key: str) -> str | None:
        """Shapefiles cut titles to ten letters, often in capitals, and allow no colon."""
        plain = {_plain(title): title for title in reversed(self.titles)}
        return key if key in self.titles else plain.get(_plain(key), plain.get(_plain(key)[:10]))

    def rows(
        self, request: Request, box: Box | None, first: int | None = None
    ) -> tuple[NDArray[Any], Iterator[tags.Tags]]:
        """The shapes, in the layer's own coordinates as `box` is, and the tags of each."""
        columns = self.columns(request)
        about, _, shapes, values = pyogrio.raw.read(
            self.source,
            layer=self.name,
            columns=list(set(columns.values())),
            where=_OSM_LAYERS[self.name] if self.is_extract else None,
            bbox=box,
            force_2d=True,
            max_features=first or _MOST_ROWS + 1,
            datetime_as_string=True,
            **self.options,
        )
        if len(shapes) > _MOST_ROWS:
            raise InputError(f"has over {_MOST_ROWS:,} rows; {SMALLER}")
        if self.source.lower().endswith(".shp"):
            values = [list(map(_as_utf8, cells)) for cells in values]
        by_title = dict(zip(about["fields"], values, strict=True))
        by_key = [(key, by_title[title]) for key, title in columns.items() if title in by_title]
        nested = chosen_columns(request).items()

        def tags_of(row: int) -> tags.Tags:
            found = tags.unnested({k: v for k, cells in by_key if (v := cells[row]) is not None})
            return {**found, **{key: found[asked] for key, asked in nested if asked in found}}

        return shapely.from_wkb(shapes, on_invalid="ignore"), map(tags_of, range(len(shapes)))


def chosen_columns(request: Request) -> dict[str, str]:
    asked = request.class_column, request.name_column, request.level_column
    return {k: v for k, v in zip(("highway", "name", "level_db"), asked, strict=True) if v}


def layers_in(path: Path, scratch: Path) -> Iterator[FileLayer]:
    """Those with lines or areas."""
    for source in _sources(path, scratch):
        # GDAL's own index of nodes is quicker, but needs them in order, as only .pbf has them.
        options = {"use_custom_indexing": "NO"} if not source.endswith(".pbf") else {}
        # Each opening of GeoJSON reads all of it, and it has only one layer.
        is_json = source.removesuffix(".gz").endswith("json")
        for name in [None] if is_json else pyogrio.list_layers(source)[:, 0]:
            about = pyogrio.read_info(source, layer=name)
            if about["driver"] == "GeoJSON" and (lost := _listed(source) - about["features"]) > 0:
                raise InputError(
                    f'lacks "type": "Feature", spelled just so, in {lost:,} of its features; add it'
                )
            is_extract, shape = about["driver"] == "OSM", about["geometry_type"] or "Point"
            if name in _OSM_LAYERS if is_extract else "Point" not in shape:
                yield FileLayer(
                    source=source,
                    name=about["layer_name"],
                    crs=about["crs"],
                    titles=list(about["fields"]),
                    is_extract=is_extract,
                    has_lines="Polygon" not in shape,
                    options=options if is_extract else {},
                )


def _listed(source: str) -> int:
    """How many features a GeoJSON file lists. GDAL passes over the mistyped without a word."""
    with ExitStack() as stack, suppress(ValueError):
        if zipped := re.fullmatch(r"/vsizip/(.*?/packed\.zip)/(.*)", source):
            path = zipfile.Path(stack.enter_context(zipfile.ZipFile(zipped[1])), zipped[2])
            text = stack.enter_context(path.open(encoding="latin-1"))
        else:
            name = source.removeprefix("/vsigzip/")
            opener = open if name == source else gzip.open
            text = stack.enter_context(opener(name, "rt", encoding="latin-1"))
        return sum(1 for _ in read_features(text))
    return 0


def _sources(path: Path, scratch: Path) -> list[str]:
    """GDAL is given links with plain names, since it takes some names for addresses."""

    def linked(file: Path) -> str:
        link = scratch / (re.sub(r"[^\w.-]", "_", file.stem)[-100:] + _ending(file))
        link.symlink_to(file)
        return str(link)

    if path.is_dir():
        shapefiles = sorted(path.glob("[!.]*.[sS][hH][pP]"))
        if not shapefiles:
            raise InputError("is a folder with no shapefile in it; name the file of streets")
        return [source for file in shapefiles for source in _sources(file, scratch)]
    if _ending(path) in _SHAPEFILE:
        beside = (file for file in path.parent.iterdir() if file.stem == path.stem)
        parts = {_ending(file): linked(file) for file in beside if _ending(file) in _SHAPEFILE}
        if missing := [ending for ending in _SHAPEFILE[:3] if ending not in parts]:
            raise InputError(f"lacks its {missing[0]} file; keep a shapefile's files together")
        return [parts[".shp"]]
    if _ending(path) == ".pbf" and path.stat().st_size > _MOST_PBF_MB * 2**20:
        raise InputError(
            f"is over {_MOST_PBF_MB} MB; cut the town out of it with `osmium extract`, or use "
            "--fetch"
        )
    with path.open("rb") as file:
        head = file.read(4096)
        file.seek(max(0, path.stat().st_size - overpass.END_BYTES))
        if why := overpass.why_unfinished(file.read()):
            raise InputError(f"is incomplete, since Overpass gave up ({why}); fetch it again")
    if re.search(rb'"osm3s".*"elements"', head, re.DOTALL):
        raise InputError("is in Overpass's own JSON; from Overpass turbo, export GeoJSON")
    if b"<way " in head.partition(b"<node ")[0] and path.stat().st_size > _MOST_WAYS_FIRST_BYTES:
        raise InputError("is too large to list its ways before their nodes; export it as GeoJSON")
    if head.startswith(ZIP_MARK):
        with zipfile.ZipFile(path) as archive:
            names = [name for name in archive.namelist() if not Path(name).name.startswith(".")]
        (scratch / "packed.zip").symlink_to(path)
        inside = sorted(name for name in names if name.lower().endswith(_IN_ZIP))
        return [f"/vsizip/{scratch}/packed.zip/{name}" for name in inside]
    return [f"/vsigzip/{linked(path)}" if head.startswith(b"\x1f\x8b") else linked(path)]


def _as_utf8(cell: Any) -> Any:
    """GDAL takes a shapefile for Latin-1 once its .cpg file is lost, though most are UTF-8."""
    with suppress(UnicodeError):
        return cell.encode("latin-1").decode() if isinstance(cell, str) else cell
    return cell


def _ending(file: Path) -> str:
    return re.sub(r"[^\w.]", "_", file.suffix.lower())


def _plain(title: str) -> str:
    return re.sub(r"\W", "_", title.strip().lower())
