"""The licences under which a researcher may release the data, by their SPDX names."""

import re
from typing import NamedTuple

from hubbub.errors import InputError

OSM_URL = "https://www.openstreetmap.org/copyright"


class Licence(NamedTuple):
    name: str
    title: str
    url: str


ODBL = Licence(
    "ODbL-1.0", "Open Database License 1.0", "https://opendatacommons.org/licenses/odbl/1-0/"
)
_CC = "https://creativecommons.org"
LICENCES = (
    Licence("CC-BY-4.0", "Creative Commons Attribution 4.0", f"{_CC}/licenses/by/4.0/"),
    Licence(
        "CC-BY-SA-4.0", "Creative Commons Attribution-ShareAlike 4.0", f"{_CC}/licenses/by-sa/4.0/"
    ),
    Licence(
        "CC-BY-NC-4.0",
        "Creative Commons Attribution-NonCommercial 4.0",
        f"{_CC}/licenses/by-nc/4.0/",
    ),
    Licence("CC0-1.0", "Creative Commons Zero 1.0", f"{_CC}/publicdomain/zero/1.0/"),
    ODBL,
    Licence(
        "ODC-By-1.0",
        "Open Data Commons Attribution License 1.0",
        "https://opendatacommons.org/licenses/by/1-0/",
    ),
    Licence(
        "etalab-2.0",
        "Licence Ouverte 2.0",
        "https://www.etalab.gouv.fr/licence-ouverte-open-licence/",
    ),
)


def licence_of(text: str) -> Licence:
    """By its name, however it is spaced and with or without its version, or by its address."""
    text = text.strip()
    for each in LICENCES:
        if text == each.url or _plain(text) in map(_plain, (each.name, each.name[:-4])):
            return each
    if re.fullmatch(r"https?://[^\s/]+(/\S*)?", text):
        return Licence("other", text, text)
    names = ", ".join(each.name for each in LICENCES)
    raise InputError(f"a licence is one of {names}, or the https:// link to another, got {text!r}")


def _plain(name: str) -> str:
    return re.sub(r"[\s_-]", "", name).lower()
