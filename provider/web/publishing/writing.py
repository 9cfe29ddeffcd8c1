"""Writing the site: a page for each language, what they load, and the open data."""

import hashlib
from collections.abc import Sequence
from pathlib import Path
from typing import NamedTuple

import msgspec

from hubbub.errors import InputError
from provider.records.open_data.files import write_data
from provider.records.open_data.licences import Licence
from provider.records.open_data.record import OpenData
from provider.settings.sections import TrialSettings
from provider.system.templates import template
from provider.web import station_plots
from provider.web.publishing.assets import assets
from provider.web.publishing.words import SiteWords
from provider.web.translations import Translations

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
