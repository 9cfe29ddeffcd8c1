"""Tanks side by side on a page of limited width: the full, then the partly filled, then the dry.

Neighbours too thin to see are merged into a column of their mean heights, which keeps every
volume. Only tanks in the same state merge, so the water's surface stays at the level.
"""

from typing import NamedTuple

import numpy as np

from provider.explanation.tanks import ABSENT, FULL, SlotTanks
from provider.rules.arrays import opens_run, sums

_CHOSEN_WIDTH = 0.012


class TankColumn(NamedTuple):
    """`left` and `right` are shares of the page's width. `water` and `lid` are heights."""

    left: float
    right: float
    ice: float
    water: float
    lid: float
    state: int
    tanks: int
    chosen: bool


class Skyline(NamedTuple):
    """`top` is the greatest height worth showing: a sliver of a tank may be a million times it."""

    columns: list[TankColumn]
    top: float


def skyline(tanks: SlotTanks, user: str | None, most_columns: int) -> Skyline:
    order = np.flatnonzero(tanks.state != ABSENT)
    if not order.size:
        return Skyline([], 1.0)
    lid = tanks.ice + tanks.cap_s / tanks.area
    water = tanks.ice + tanks.quota_s / tanks.area
    key = np.where(tanks.state == FULL, lid, tanks.ice)
    order = order[np.lexsort((lid[order], key[order], tanks.state[order]))]
    area, state = tanks.area[order], tanks.state[order]
    chosen = order == (tanks.users.index(user) if user in tanks.users else -1)

    share = area / area.sum()
    width = np.where(chosen, np.maximum(share, _CHOSEN_WIDTH), share)
    width /= width.sum()
    lefts = np.cumsum(width) - width
    opens = opens_run(np.floor(lefts * most_columns), state, chosen)
    opens |= width * most_columns >= 1
    group = np.cumsum(opens) - 1
    ice, surface, lids = (
        sums(group, height[order] * area) / sums(group, area) for height in (tanks.ice, water, lid)
    )
    fields = (lefts[opens], lefts[opens] + sums(group, width), ice, surface, lids)
    rows = zip(
        *(f.tolist() for f in (*fields, state[opens], np.bincount(group), chosen[opens])),
        strict=True,
    )

    usual = float(np.quantile(lid[order], 0.8, weights=share, method="inverted_cdf"))
    if tanks.level:
        usual = min(max(usual, tanks.level), 1.6 * tanks.level)
    # Twice the usual height may be shown, but only if some lid needs it.
    highest = float(lids.max()) if lids.max() <= 2 * usual else 1.5 * usual
    for index in order[chosen]:
        # A chosen tank whose water is out of sight would pass for a dry one.
        reach = 20 if tanks.state[index] == FULL else 2
        highest = max(highest, min(float(lid[index]), reach * usual))
    return Skyline(list(map(TankColumn._make, rows)), 1.04 * highest)
