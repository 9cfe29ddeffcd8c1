"""The site's styles, scripts and levels, in forms that a page can load from a folder."""

import re
from pathlib import Path

import h3
import msgspec

from hubbub.errors import HubbubError
from provider.records.open_data.record import OpenData
from provider.web.pages import STATIC, libraries_warning
from provider.web.street_shapes import shapes_of

_HERE = Path(__file__).parent
_STYLES = ("vendor/leaflet.css", "shared/base.css", "shared/station.css")
# Each comes after those that it imports.
_MODULES = ("palette", "credit", "street-names", "street-shapes", "street-layer")
_COPIED = ("vendor/leaflet.js", "vendor/leaflet.LICENSE.txt", "shared/icon.svg")
_MODULE_WORDS = re.compile(r"^import .*\n|^export ", re.MULTILINE)


def assets(record: OpenData) -> dict[str, bytes]:
    if libraries_warning():
        raise HubbubError("the map's library is missing; reinstall Hubbub where npm can be reached")
    styles = [*(STATIC / name for name in _STYLES), _HERE / "site.css"]
    modules = [*(STATIC / f"shared/{name}.js" for name in _MODULES), _HERE / "site.js"]
    script = _MODULE_WORDS.sub("", "\n".join(path.read_text("utf-8") for path in modules))
    return {
        "site.css": b"\n".join(path.read_bytes() for path in styles),
        "site.js": f'"use strict";\n{{\n{script}}}\n'.encode(),
        "levels.js": b"window.published = %b;\n" % msgspec.json.encode(_published(record)),
        **{Path(name).name: (STATIC / name).read_bytes() for name in _COPIED},
    }


def _published(record: OpenData) -> dict[str, object]:
    """As `Published` in `site.js`."""
    return {
        "bounds": record.bounds,
        "stations": [(each.lat, each.lon) for each in record.stations],
        "shapes": record.streets and shapes_of(record.streets),
        "levels": {
            "level_db": [each.level_db for each in record.stretches],
            "measured": [int(each.measured) for each in record.stretches],
        },
        "cells": [
            (h3.cell_to_boundary(cell.cell), cell.level_db, cell.contributors)
            for cell in ([] if record.streets else record.cells)
        ],
        "streets": [
            (
                street.name,
                *(round(db) for db in (street.level_db, street.low_db, street.high_db)),
                round(100 * street.measured_share),
            )
            for street in record.named
        ],
    }
