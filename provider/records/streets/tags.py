"""What a row's OpenStreetMap tags say of a way, however a program has written them down."""

import math
import re
import unicodedata
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import msgspec
import numpy as np

from hubbub.errors import InputError
from hubbub.tables.cells import is_blank, is_missing, meanings
from provider.rules.map.streets import CLASS_DB, Way

Tags = Mapping[str, Any]

RAILWAYS = {"rail", "light_rail", "subway", "narrow_gauge", "tram"}
_SILENT = {
    *("service", "track", "pedestrian", "footway", "path", "steps", "cycleway", "bridleway"),
    *("corridor", "elevator"),
}
ROADS = CLASS_DB.keys() - RAILWAYS | _SILENT
_NOT_FOR_WALKERS = {"motorway", "motorway_link", "trunk", "trunk_link", "busway"}
_NOT_IN_USE = {"abandoned", "construction", "dismantled", "disused", "planned", "proposed", "razed"}
# Geofabrik's shapefiles have classes of their own.
_SAME_AS = {"unknown": "road", **{f"track_grade{grade}": "track" for grade in range(1, 6)}}
_NO = {"no", "f", "false", "0", "0.0", "none"}
_LOWEST_DB, _HIGHEST_DB = 20, 110
_LONGEST_TEXT = 120

CLASS_KEYS = ("highway", "railway", "fclass")
# Columns that hold many tags: osmtogeojson's as JSON, and GDAL's as "key"=>"value".
NESTS = ("tags", "other_tags", "all_tags")
_SIDEWALKS = ("sidewalk", "sidewalk:both", "sidewalk:left", "sidewalk:right")
KEYS = (
    *(*CLASS_KEYS, *_SIDEWALKS, "name", "ref", "level_db"),
    *("tunnel", "foot", "access", "motorroad", "area"),
)
_PAIR = re.compile(r'"((?:[^"\\]|\\.)*)"=>"((?:[^"\\]|\\.)*)"')
_ITEM = re.compile(r"""'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)"|([\d.]+)""")


def unnested(row: dict[str, Any]) -> Tags:
    """A column of its own counts before a nested tag."""
    for key in NESTS:
        nest = row.pop(key, None)
        if isinstance(nest, str) and nest.startswith("{"):
            with suppress(msgspec.DecodeError):
                row = msgspec.json.decode(nest) | row
        elif isinstance(nest, str):
            pairs = _PAIR.findall(nest)
            row = {name: re.sub(r"\\(.)", r"\1", value) for name, value in pairs} | row
    return row


def ways_of(tags: Tags, *, is_polygon: bool) -> list[Way] | str:
    """Their `points` are left empty. A street with a tramway is two. Text says why it is none."""
    classes = [_class(word) for key in CLASS_KEYS for word in _words(tags, key)]
    roads, railways = ([each for each in classes if each in known] for known in (ROADS, RAILWAYS))
    if not roads and not railways and _NOT_IN_USE.intersection(classes):
        return "not in use"
    # The outline of a square can be walked, but that of a road's surface is no line of traffic.
    if is_polygon and not (roads and (roads[0] in _SILENT or not _says(tags, "area"))):
        return "an area, not a way"
    name = clean_text(next(_values(tags, "name"), "") or next(_values(tags, "ref"), ""))
    level_db = _level_db(tags, name)
    kinds = [
        max(some, key=lambda kind: CLASS_DB.get(kind, 0)) for some in (roads, railways) if some
    ]
    if not kinds and math.isnan(level_db):
        return f"class {clean_text(classes[0])[:40]}" if classes else "no class"
    tunnel = _says(tags, "tunnel")
    # A passage through a building is at street level, though none of its own sound gets out.
    if "building_passage" in _words(tags, "tunnel"):
        tunnel, level_db = False, 0
    return [
        Way(
            points=(),
            kind=kind,
            name=name,
            tunnel=tunnel,
            walkable=_is_walkable(tags, kind, tunnel),
            level_db=level_db if number == 0 else math.nan,
        )
        for number, kind in enumerate(kinds or ["rail" if _says(tags, "railway") else "road"])
    ]


def clean_text(text: str) -> str:
    """One short line. Joiners stay, since Persian and Indic names are spelled with them."""
    text = unicodedata.normalize("NFC", " ".join(text[: 4 * _LONGEST_TEXT].split()))
    if not text.isprintable():
        text = "".join(c for c in text if c.isprintable() or c in "\u200c\u200d")
    return text[:_LONGEST_TEXT].strip()


def _is_walkable(tags: Tags, kind: str, tunnel: bool) -> bool:
    if kind in RAILWAYS:
        return False
    if foot := _words(tags, "foot"):
        return not {*_NO, "private", "use_sidepath"}.intersection(foot)
    if {*_NO, "private", "military"}.intersection(_words(tags, "access")):
        return False
    if kind.startswith("motorway") or _says(tags, "motorroad"):
        return False
    if kind in _NOT_FOR_WALKERS or (tunnel and CLASS_DB.get(kind, 0) >= CLASS_DB["secondary"]):
        sides = {word for key in _SIDEWALKS for word in _words(tags, key)}
        return bool(sides & {"yes", "both", "left", "right"})
    return True


def _level_db(tags: Tags, name: str) -> float:
    levels = []
    for text in _values(tags, "level_db"):
        if is_blank(text):
            continue
        number = re.sub(r"(?i) ?db ?(a|\(a\))?$", "", text[:40])
        # 65,125 could be sixty-five thousand, but not as a level.
        possible = [db for db in meanings(number).values() if _LOWEST_DB <= db <= _HIGHEST_DB]
        if not possible:
            raise InputError(
                f"gives {repr(name) if name else 'a way with no name'} the level "
                f"{clean_text(text)[:40]!r}; write one from {_LOWEST_DB} to {_HIGHEST_DB} dB, or "
                "leave it empty to go by the class"
            )
        levels.append(possible[0])
    return max(levels, default=math.nan)


def _class(word: str) -> str:
    return _SAME_AS.get(word, word.replace(" ", "_"))


def _says(tags: Tags, key: str) -> bool:
    return any(word not in _NO for word in _words(tags, key))


def _words(tags: Tags, key: str) -> list[str]:
    if key not in tags:
        return []
    words = (word.strip() for text in _values(tags, key) for word in text.lower().split(";"))
    return [word for word in words if word in _NO or not is_blank(word)]


def _values(tags: Tags, key: str) -> Iterator[str]:
    """OSMnx gives a list where it has merged ways, and a file may hold that list as text."""
    value = tags.get(key)
    if isinstance(value, str) and value.startswith(("['", '["', '[ "')) and value.endswith("]"):
        value = [re.sub(r"\\(.)", r"\1", "".join(item)) for item in _ITEM.findall(value)]
    for each in value if isinstance(value, list | np.ndarray) else [value]:
        # pandas may have turned its missing values into text. OpenStreetMap's `none` is a no.
        if (text := str(each).strip()) != "None" and not is_missing(text):
            yield text
