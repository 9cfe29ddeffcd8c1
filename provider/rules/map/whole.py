"""The estimate at any point or street, for someone from whom nothing is held back."""

from typing import NamedTuple

import numpy as np

from hubbub.acoustics.levels import to_level
from provider.rules.arrays import Flags, Floats, Ints, runs
from provider.rules.cells import cells_of
from provider.rules.map.corrections import Corrections
from provider.rules.map.estimate import ALL_HOURS, NO_STREETS_DB, Estimate
from provider.rules.map.indicators import estimated, town_of
from provider.rules.map.streets import Streets
from provider.rules.map.tally import Sums

# Further than this from what the others find, a level is no passing lorry and no usual microphone.
WILD_DB = 30
_WITNESSES = 2


class StreetLevels(NamedTuple):
    """A row for each of `streets.stretches`, with columns as in `Estimate`."""

    streets: Streets
    level_db: Floats
    sd_db: Floats
    measured: Flags
    contributors: Ints


class WildLevels(NamedTuple):
    """An account that is wild in some `cells`, and furthest out in `cell`, by `difference_db`."""

    user: int
    cells: int
    cell: int
    difference_db: float


class WholeEstimate:
    def __init__(self, heard: Sums, corrections: Corrections, resolution: int) -> None:
        """`heard` must be merged."""
        self._heard = heard
        self._corrections = corrections
        self._resolution = resolution
        self._town = town_of(heard, corrections)

    def in_cells(self, cells: Ints) -> Estimate:
        """They must be in order."""
        return estimated(cells, self._heard.at(cells), self._corrections, self._town)

    def at(self, lat: Floats, lon: Floats) -> Estimate:
        cells, row = np.unique(cells_of(lat, lon, self._resolution), return_inverse=True)
        streets = self._corrections.streets
        street_db = streets.level_db(lat, lon) if streets else np.full(len(lat), np.nan)
        return self.in_cells(cells).within(row, street_db)

    def along_streets(self) -> StreetLevels | None:
        if not (streets := self._corrections.streets):
            return None
        cells, row, _ = streets.by_cell(self._resolution)
        found = self.in_cells(cells).within(row, streets.stretch_db)
        return StreetLevels(streets, found.level_db, found.sd_db, found.measured, found.people)

    def wild_levels(self) -> list[WildLevels]:
        """The worst first. A learned offset is no excuse, since it may only hide them."""
        opinions = self._corrections.opinions(self._heard)
        cells, row = np.unique(opinions.cell, return_inverse=True)
        usual = self.in_cells(cells)
        above_db = usual.level_db[:, ALL_HOURS] - np.nan_to_num(usual.street_db, nan=NO_STREETS_DB)
        away_db = to_level(opinions.energy / opinions.expected) - above_db[row]
        away_db += self._corrections.learned_db(opinions.user)
        is_wild = (np.abs(away_db) > WILD_DB) & (usual.people[row] > _WITNESSES)
        wild = np.flatnonzero(is_wild & (opinions.user >= 0))
        wild = wild[np.lexsort((-np.abs(away_db[wild]), opinions.user[wild]))]
        found = [
            WildLevels(
                user=int(opinions.user[wild[a]]),
                cells=len(np.unique(opinions.cell[wild[a:b]])),
                cell=int(opinions.cell[wild[a]]),
                difference_db=round(float(away_db[wild[a]]), 1),
            )
            for a, b in zip(*runs(opinions.user[wild]), strict=True)
        ]
        return sorted(found, key=lambda each: -abs(each.difference_db))
