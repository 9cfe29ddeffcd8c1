"""Writing the site: a page for each language, what they load, and the open data."""

import hashlib
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from pathlib import Path
from typing import NamedTuple

import h3
import msgspec
from babel import Locale, UnknownLocaleError
from babel.dates import format_skeleton
from babel.numbers import format_decimal, format_percent

from hubbub.errors import HubbubError, InputError
from provider.records.open_data.files import write_data
from provider.records.open_data.record import Licence, OpenData
from provider.settings.sections import TrialSettings
from provider.system.templates import template
from provider.web import station_plots
from provider.web.pages import STATIC, libraries_warning
from provider.web.street_shapes import shapes_of
from provider.web.translations import Lines, Translations

_FILE_LINES = {
    "street-names.csv": "site.fileRanked",
    "streets.csv": "site.fileStreets",
    "streets.geojson": "site.fileStreetShapes",
    "cells.csv": "site.fileCells",
    "map.geojson": "site.fileMap",
    "heard.csv": "site.fileHeard",
    "heard-ratings.csv": "site.fileRatings",
    "stations.csv": "site.fileStations",
    "station-days.csv": "site.fileStationDays",
    "summary.csv": "site.fileSummary",
    "skill.csv": "site.fileSkill",
    "datapackage.json": "site.fileCodebook",
}
_SCRIPT_LINES = ("site.", "level.legend", "map.zoom", "street.nameless")

_HERE = Path(__file__).parent
_STYLES = ("vendor/leaflet.css", "shared/base.css", "shared/station.css")
# Each comes after those that it imports.
_MODULES = ("palette", "credit", "street-names", "street-shapes", "street-layer")
_COPIED = ("vendor/leaflet.js", "vendor/leaflet.LICENSE.txt", "shared/icon.svg")
_MODULE_WORDS = re.compile(r"^import .*\n|^export ", re.MULTILINE)


class SiteWords:
    """A language's lines for a page that is written ahead, as `words.js` gives them on a phone."""

    def __init__(self, tag: str, languages: Mapping[str, Lines]) -> None:
        self.tag = tag
        parent = tag.split("-")[0]
        self.lines = languages["en"] | languages.get(parent, {}) | languages[tag]
        # A language that Babel does not know goes by its tag, with English formats.
        self._locale, self.name = Locale("en"), tag
        for known in (parent, tag):
            with suppress(UnknownLocaleError, ValueError):
                self._locale = Locale.parse(known, sep="-")
                name = self._locale.display_name or tag
                self.name = name[0].upper() + name[1:]
        self.direction = self._locale.text_direction

    def __call__(self, key: str, **values: str | float) -> str:
        """A line with its placeholders filled. `count` chooses among its plural forms."""
        line = self.lines[key]
        if isinstance(line, dict):
            line = line.get(self._locale.plural_form(float(values["count"])), line["other"])
        texts = {
            name: value if isinstance(value, str) else self.number(value)
            for name, value in values.items()
        }
        return re.sub(r"\{(\w+)\}", lambda found: texts.get(found[1], found[0]), line)

    def number(self, value: float) -> str:
        return format_decimal(value, "#,##0.#", self._locale)

    def percent(self, share: float) -> str:
        return format_percent(share, locale=self._locale)

    def month(self, month: str) -> str:
        """From the form 2027-03."""
        return format_skeleton("yMMMM", date.fromisoformat(f"{month}-01"), locale=self._locale)


class Download(NamedTuple):
    name: str
    line: str | None
    kilobytes: int


def pages_for(translations: Translations, asked: Sequence[str]) -> dict[str, SiteWords]:
    """Each page's words, by its file's name. The first language is that of `index.html`."""
    known = translations.languages
    tags = list(dict.fromkeys(tag.strip().lower().replace("_", "-") for tag in asked or known))
    if unknown := [tag for tag in tags if tag not in known]:
        raise InputError(
            f"--language: this trial has no {unknown[0]!r}; use {', '.join(known)}, "
            "or add a file to its `languages` folder"
        )
    return {f"{'index' if tag == tags[0] else tag}.html": SiteWords(tag, known) for tag in tags}


def write_site(
    record: OpenData,
    folder: Path,
    *,
    trial: TrialSettings,
    pages: dict[str, SiteWords],
    licence: Licence | None,
) -> None:
    """Into an empty folder."""
    for name in ("assets", "data"):
        (folder / name).mkdir()
    digest = hashlib.sha256()
    for name, content in assets(record).items():
        (folder / "assets" / name).write_bytes(content)
        digest.update(content)
    files = [
        Download(path.name, _FILE_LINES.get(path.name), -(-path.stat().st_size // 1000))
        for path in write_data(record, folder / "data", title=trial.title, licence=licence)
    ]
    for name, words in pages.items():
        lines = {key: line for key, line in words.lines.items() if key.startswith(_SCRIPT_LINES)}
        page = template("provider.web.publishing", "page.html").render(
            t=words,
            pages=pages,
            record=record,
            totals=record.totals,
            least=record.least_people,
            skill=record.skill and record.skill.best,
            title="" if trial.title == TrialSettings().title else trial.title.strip(),
            contact=trial.contact,
            has_map=bool(record.cells),
            has_names=bool(record.named),
            plots=[station_plots.render(each, words.lines) for each in record.stations],
            files=files,
            licence=licence,
            script_lines=msgspec.json.encode(lines).decode(),
            # So that a browser never mixes a new page with levels that it has kept.
            version=digest.hexdigest()[:12],
        )
        (folder / name).write_text(page, "utf-8")


def assets(record: OpenData) -> dict[str, bytes]:
    """The site's styles, scripts and levels, in forms that a page can load from a folder."""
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
