"""Keeping the map's levels when the visits behind them expire."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
from sqlalchemy import Connection

from hubbub.acoustics.levels import exceeded, to_level
from hubbub.units import HOUR_S
from provider.noisemap.layers import stored_corrections
from provider.rules.arrays import Floats, runs, sums
from provider.rules.map.corrections import Corrections
from provider.rules.map.estimate import NO_STREETS_DB, visit_variance
from provider.rules.map.indicators import people
from provider.rules.map.tally import ENERGY, SECONDS, Tally
from provider.rules.map.visits import HISTOGRAM, Archived
from provider.settings.sections import Settings
from provider.store.readings import visits as stored_visits


def to_archive(connection: Connection, settings: Settings, before: float) -> None:
    """Add the visits that start before this time to a row for each cell and local hour.

    The caller deletes them (`visits.start < before`) in the same transaction.
    """
    corrections = stored_corrections(connection, settings)
    zone = ZoneInfo(settings.clock.time_zone)
    end = -(2**62)
    while (first := stored_visits.first_start(connection, end)) is not None and first < before:
        local = datetime.fromtimestamp(first, zone)
        hour = first - local.minute * 60 - local.second
        visits = stored_visits.visits_by_cell(connection, first, min(end := hour + HOUR_S, before))
        parts = [Tally.total([tally]) for tally in corrections.tallies(visits)]
        parts += map(
            corrections.tally_archived, stored_visits.archived_by_cell(connection, hour, hour + 1)
        )
        if parts:
            stored_visits.replace_archived(
                connection, hour, _archived(hour, Tally.total(parts), corrections)
            )


def _archived(hour: int, tally: Tally, corrections: Corrections) -> Archived:
    cells = tally.cells
    row = np.searchsorted(cells, tally.periods.cell)
    contributors, precision = people(tally, corrections)
    bars = np.empty(len(tally.bars.cell), HISTOGRAM)
    bars["decibels_x10"], bars["seconds"] = tally.bars.key, tally.bars.values[:, 0]
    histograms = [bars[a:b].tobytes() for a, b in zip(*runs(tally.bars.cell), strict=True)]
    return Archived(
        start=np.full(len(cells), hour),
        cell=cells,
        contributors=contributors,
        seconds=sums(row, tally.periods.values[:, SECONDS]),
        energy=sums(row, tally.periods.values[:, ENERGY]),
        precision=precision,
        histogram=np.array(histograms, object),
        median_db=_median_db(tally, corrections),
    )


def _median_db(tally: Tally, corrections: Corrections) -> Floats:
    """Unlike the energy, it is safe from one wild phone, which cannot be taken out later."""
    cells, opinions = tally.cells, corrections.opinions(tally.heard)
    row = np.searchsorted(cells, opinions.cell)
    above_db = to_level(opinions.energy / opinions.expected)
    order = np.lexsort((above_db, row))
    weight = opinions.trust / visit_variance(opinions.seconds)
    middle_db = exceeded(row[order], above_db[order], weight[order], (49, 51)).mean(axis=1)
    return np.asarray(middle_db + np.nan_to_num(corrections.street_db(cells), nan=NO_STREETS_DB))
