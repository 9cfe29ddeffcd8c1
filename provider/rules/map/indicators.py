"""The figures that the map gives for a cell."""

from typing import Literal

import numpy as np

from hubbub.acoustics.levels import PERIODS, exceeded, lden, mean_level
from hubbub.protocol.messages import Cell
from provider.rules.arrays import Floats, Ints, sums
from provider.rules.map import estimate
from provider.rules.map.corrections import Corrections
from provider.rules.map.estimate import ALL_HOURS, Estimate, Town
from provider.rules.map.tally import ENERGY, PINNED_WEIGHT, SECONDS, WEIGHT, Sums, Tally

_LEVELS = (
    *("laeq_db", "uncertainty_db", "l10_db", "l50_db", "l90_db"),
    *("lday_db", "levening_db", "lnight_db", "lden_db"),
)
# Each needs about 400 bytes while it is worked on.
_OPINIONS_AT_ONCE = 50_000
# Each group costs a pass over everyone's opinions.
_MOST_GROUPS = 32
# For each way in which the three periods can have too little data, as the bits of a number.
_THIN = [tuple(name for bit, name in enumerate(PERIODS) if n >> bit & 1) for n in range(8)]


def people(tally: Tally, corrections: Corrections) -> tuple[Ints, Floats]:
    """Each cell's contributors and precision.

    The archive cannot tell whether two hours had the same people, so these are lower bounds there.
    """
    cells = tally.cells
    row = np.searchsorted(cells, tally.stays.cell)
    most = np.zeros((len(cells), 2))
    most[:, 0] = np.bincount(row, minlength=len(cells))
    most[:, 1] = sums(row, corrections.precision(tally.stays), len(cells))
    np.maximum.at(most, np.searchsorted(cells, tally.nameless.cell), tally.nameless.values)
    return most[:, 0].astype(np.int64), most[:, 1]


def town_of(heard: Sums, corrections: Corrections) -> Town:
    """People are taken a group at a time, to save memory."""
    count = min(1 + len(heard.key) // _OPINIONS_AT_ONCE, _MOST_GROUPS)
    return estimate.town_of(corrections.opinions_in_groups(heard, count))


def estimated(cells: Ints, heard: Sums, corrections: Corrections, town: Town) -> Estimate:
    """For cells in order, measured or not, from the merged sums of no other cells."""
    if len(heard.cell) <= _OPINIONS_AT_ONCE or len(cells) == 1:
        street_db = corrections.street_db(cells)
        return estimate.usual_levels(cells, street_db, corrections.opinions(heard), town)
    half = len(cells) // 2
    row = heard.cell.searchsorted(cells[half])
    first = estimated(cells[:half], heard.take(slice(row)), corrections, town)
    second = estimated(cells[half:], heard.take(slice(row, None)), corrections, town)
    return Estimate._make(map(np.concatenate, zip(first, second, strict=True)))


def indicators(tally: Tally, corrections: Corrections, town: Town, decimals: int) -> list[Cell]:
    """For each of `tally.cells`. The tally must be merged."""
    cells = tally.cells
    periods = np.zeros((len(cells), 3, 4))
    periods[np.searchsorted(cells, tally.periods.cell), tally.periods.key] = tally.periods.values
    whole = periods.sum(axis=1)
    period_db = mean_level(periods[..., ENERGY], periods[..., WEIGHT])
    contributors, precision = people(tally, corrections)
    usual = estimated(cells, tally.heard, corrections, town)
    thin = periods[..., SECONDS] < estimate.LEAST_S[:ALL_HOURS]
    bars = tally.bars
    weight = bars.values[:, 0].astype(np.float64)
    levels = np.column_stack(
        [
            mean_level(whole[:, ENERGY], whole[:, WEIGHT]),
            np.where(precision > 0, precision, np.nan) ** -0.5,
            exceeded(np.searchsorted(cells, bars.cell), bars.key / 10, weight, (10, 50, 90)),
            period_db,
            lden(np.where(thin, np.nan, period_db)),
        ]
    ).round(decimals)
    shown = levels.astype(object)
    shown[~np.isfinite(levels)] = None
    columns = (
        cells,
        whole[:, SECONDS].round(3),
        contributors,
        whole[:, PINNED_WEIGHT] / whole[:, WEIGHT],
        shown,
        usual.level_db.round(decimals),
        usual.sd_db.round(decimals),
        thin @ (1, 2, 4),
    )
    return [
        Cell(
            h3=f"{cell:x}",
            seconds=seconds,
            contributors=count,
            basis=basis_of(pinned),
            **dict(zip(_LEVELS, row, strict=True)),
            level_db=level_db.pop(),
            level_sd_db=sd_db.pop(),
            period_db=level_db,
            period_sd_db=sd_db,
            thin_periods=_THIN[which],
        )
        for cell, seconds, count, pinned, row, level_db, sd_db, which in zip(
            *(c.tolist() for c in columns), strict=True
        )
    ]


def basis_of(pinned_share: float) -> Literal["reference", "mixed", "crowd"]:
    return "reference" if pinned_share > 0.999 else "mixed" if pinned_share > 0.001 else "crowd"
