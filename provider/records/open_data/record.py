"""Everything that may be published about a trial. It has no track, account or time of a visit."""

import re
from dataclasses import dataclass
from typing import Literal, NamedTuple

from hubbub.errors import InputError
from provider.noisemap.scoring import Scores
from provider.rules.map.heard import HeardMap
from provider.rules.map.streets import Streets
from provider.rules.stations.figures import Figures

# With less measured, a street's place in the order would be that of a corner, or the model's.
LEAST_RANKED_M = 100
OSM_URL = "https://www.openstreetmap.org/copyright"


class OpenCell(NamedTuple):
    """`cell` is its H3 index. A period's level is None unless enough people measured then."""

    cell: str
    lat: float
    lon: float
    level_db: float
    level_sd_db: float
    day_db: float | None
    evening_db: float | None
    night_db: float | None
    contributors: int


class Stretch(NamedTuple):
    """Up to 50 m of street. Unless it is `measured`, its level is the street model's guess."""

    name: str
    kind: str
    line: list[list[float]]
    length_m: float
    level_db: float
    level_sd_db: float
    measured: bool


class PublishedStreet(NamedTuple):
    """If it `is_ranked`, its levels are those of its measured parts, and else of all of it."""

    name: str
    level_db: float
    level_sd_db: float
    low_db: float
    high_db: float
    length_m: float
    measured_share: float
    is_ranked: bool


class OpenCoverage(NamedTuple):
    cells: int
    area_km2: float
    street_km: float
    measured_street_km: float


class OpenTotals(NamedTuple):
    """Of the visits behind the published cells, and no others. A month is as in "2021-11".

    The archive cannot tell people apart, so with it `people` is a lower bound.
    """

    people: int
    hours: float
    first_month: str
    last_month: str
    median_minutes: int | None


class Credit(NamedTuple):
    of: Literal["streets", "measurements"]
    text: str
    licence: str | None = None
    url: str | None = None


@dataclass(frozen=True)
class OpenData:
    """`bounds` are west, south, east and north. `named` has the loudest street first.

    `streets` are those around the cells, and `stretches` are theirs, in the same order.

    The last three are for the operator, and are not to be published. `untold` counts the people
    behind the map who never agreed to terms that speak of publishing, and `unwilling` those who
    are left out because they are revoked or have not agreed to the present ones.
    """

    least_people: int
    resolution: int
    time_zone: str
    basis: Literal["reference", "mixed", "crowd"] | None
    has_streets: bool
    cells: list[OpenCell]
    streets: Streets | None
    stretches: list[Stretch]
    named: list[PublishedStreet]
    coverage: OpenCoverage
    totals: OpenTotals | None
    skill: Scores | None
    bounds: tuple[float, float, float, float] | None
    heard: HeardMap
    stations: list[Figures]
    credits: list[Credit]
    untold: int
    unwilling: int
    lacks_credit: bool

    @property
    def ranked(self) -> list[PublishedStreet]:
        return [street for street in self.named if street.is_ranked]

    @property
    def loudest(self) -> list[PublishedStreet]:
        return self.ranked[: self._listed]

    @property
    def quietest(self) -> list[PublishedStreet]:
        return self.ranked[::-1][: self._listed]

    @property
    def _listed(self) -> int:
        return min(10, len(self.ranked) // 2)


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
