"""The forms that a study's dates, area, files, links and outcome may take."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import date, datetime
from pathlib import PurePosixPath
from urllib.parse import quote, urlsplit

import msgspec

from hubbub.errors import InputError
from provider.settings.outcomes import OUTCOMES
from provider.settings.sections import Settings

PLACEHOLDER = "{user}"
_AREA_ENDINGS = (".geojson", ".json")
_TEXT_ENDINGS = (".txt", ".md")
_DATE = re.compile(r"(19[7-9]|2\d\d)\d-\d\d-\d\d([T ]\d\d:\d\d.*)?")
_BOX = "[west, south, east, north] in degrees"


def files_named(settings: Settings) -> list[str]:
    areas = (each.area for each in settings.offers.values())
    names = (settings.study.area, settings.study.consent_file, *areas)
    return [name for name in names if name and isinstance(name, str)]


def is_study_file(name: str, endings: tuple[str, ...] = _AREA_ENDINGS + _TEXT_ENDINGS) -> bool:
    """Participants see these files and a restore writes them, so none is a secret or elsewhere."""
    parts = PurePosixPath(name).parts
    inside = not re.search(r"^/|[\\:\0]", name) and ".." not in parts
    return inside and name.lower().endswith(endings) and parts[0].lower() != "secrets"


def survey_link(template: str, user: str) -> str:
    name = quote(user, safe="")
    if not template or PLACEHOLDER in template:
        return template.replace(PLACEHOLDER, name)
    parts = urlsplit(template)
    return parts._replace(query=f"{parts.query}&user={name}".removeprefix("&")).geturl()


def _date(value: object) -> str:
    text = value.isoformat() if isinstance(value, date) else str(value).strip()
    with suppress(ValueError):
        if not text or (_DATE.fullmatch(text) and datetime.fromisoformat(text)):
            return text
    raise InputError('must be a date, as in "2027-03-01" or "2027-03-01 09:00"')


def _area(value: object) -> str | list[float]:
    if isinstance(value, str):
        if not value or is_study_file(value, _AREA_ENDINGS):
            return value
        # A variable holds its box as text.
        value = [part.strip() for part in value.strip("[] ").split(",")]
    try:
        box = msgspec.convert(value, tuple[float, float, float, float], strict=False)
    except msgspec.ValidationError:
        raise InputError(f"must be {_BOX}, or a .geojson file in the trial's folder") from None
    west, south, east, north = box
    over_the_date_line = -180 < east < -90 and 90 < west < 180
    if not (-90 <= south < north <= 90 and (-180 <= west < east <= 180 or over_the_date_line)):
        raise InputError(f"must be {_BOX}, with west below east and south below north")
    return list(box)


def _text_file(value: object) -> str:
    if isinstance(value, str) and (not value or is_study_file(value, _TEXT_ENDINGS)):
        return value
    raise InputError("must name a .txt or .md file in the trial's folder")


def _link(value: object) -> str:
    if value == "":
        return ""
    with suppress(ValueError):
        if isinstance(value, str) and re.fullmatch(r"(?i)https?://[^\s\\]+", value):
            parts = urlsplit(value)
            if parts.hostname and parts.port != 0 and PLACEHOLDER not in parts.netloc:
                return value
    raise InputError("must be a link that begins with https:// or http://, with no spaces")


def _outcome(value: object) -> str:
    if isinstance(value, str) and value in OUTCOMES:
        return value
    raise InputError("must be one of " + ", ".join(f'"{key}"' for key in OUTCOMES))


# Each gives the value as it is kept, or says what it must be.
READERS: dict[str, Callable[[object], object]] = {
    "study.starts": _date,
    "study.ends": _date,
    "study.area": _area,
    "study.consent_file": _text_file,
    "study.primary": _outcome,
    "study.entry_survey": _link,
    "study.exit_survey": _link,
}
