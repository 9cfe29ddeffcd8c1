"""Accounts that could be one person's. A class on an outing looks the same, so nothing acts on it.

People are numbered from 0. The cost is that of sorting the joins and the visits.
"""

from collections import Counter

import h3.api.basic_int as h3
import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from hubbub.units import HOUR_S
from provider.rules.arrays import Floats, Ints, group_numbers, order_of, runs

BURST_S, FEWEST_IN_A_BURST = 600, 6
# A burst is set against the rate of joining over this long before or after it, whichever is higher.
_AROUND_S = 3 * HOUR_S
_BY_CHANCE = 1e-5
# A pause of both this length and this many usual gaps ends a burst.
_PAUSE_S, _PAUSE_GAPS = 60, 10
# Two who walk together are usually a couple.
FEWEST_TOGETHER, FEWEST_CELLS = 3, 4
# In a crowded cell, each is paired only with the next few by number.
_NEIGHBOURS = 8


def bursts(joined: Floats) -> list[Ints]:
    """Those who joined far faster than others did in the hours around them, in that order."""
    order = np.argsort(joined, kind="stable")
    time, first = joined[order], np.arange(len(joined))
    stop = np.searchsorted(time, time + BURST_S, "right")
    before = first - np.searchsorted(time, time - _AROUND_S)
    after = np.searchsorted(time, time + _AROUND_S) - first
    chance = special.pdtrc(stop - first - 1, np.maximum(before, after) * BURST_S / _AROUND_S)
    is_dense = (stop - first >= FEWEST_IN_A_BURST) & (chance < _BY_CHANCE)
    inside = np.flatnonzero(first < np.maximum.accumulate(np.where(is_dense, stop, 0)))
    found = []
    for run in np.split(inside, np.flatnonzero(np.diff(time[inside]) > BURST_S) + 1):
        if len(gaps := np.diff(time[run])):
            pauses = gaps > max(_PAUSE_S, _PAUSE_GAPS * float(np.median(gaps)))
            found += np.split(order[run], np.flatnonzero(pauses) + 1)
    return [each for each in found if len(each) >= FEWEST_IN_A_BURST]


def first_places(person: Ints, cell: Ints, start: Ints) -> dict[int, list[int]]:
    """The cells of each person's first quarter of an hour."""
    earliest = np.full(person.max(initial=0) + 1, np.iinfo(np.int64).max)
    np.minimum.at(earliest, person, start)
    is_first = start == earliest[person]
    places: dict[int, list[int]] = {}
    for who, where in zip(person[is_first].tolist(), cell[is_first].tolist(), strict=True):
        places.setdefault(who, []).append(where)
    return places


def most_in_one_place(places: list[list[int]]) -> int:
    """How many of these people were in or beside one cell."""
    near = Counter(
        cell for own in places for cell in {each for at in own for each in h3.grid_disk(at, 1)}
    )
    return max(near.values(), default=0)


def walking_together(person: Ints, cell: Ints, start: Ints) -> list[Ints]:
    """Groups, linked by pairs who shared several cells and half of the visits of one of them."""
    if not len(person):
        return []
    rows = group_numbers(start, cell, person)[1]
    person, cell, start = person[rows], cell[rows], start[rows]
    steps = np.arange(1, _NEIGHBOURS + 1)
    met = [np.flatnonzero((cell[n:] == cell[:-n]) & (start[n:] == start[:-n])) for n in steps]
    if not len(at := np.concatenate(met)):
        return []
    one, other = person[at], person[at + np.repeat(steps, list(map(len, met)))]
    pair, sample = group_numbers(one, other)
    one, other, visits = one[sample], other[sample], np.bincount(person)
    cells = np.bincount(pair[group_numbers(pair, cell[at])[1]])
    is_most = 2 * np.bincount(pair) >= np.minimum(visits[one], visits[other])
    linked = is_most & (cells >= FEWEST_CELLS)
    links = sparse.coo_array((cells[linked], (one[linked], other[linked])), (len(visits),) * 2)
    group = csgraph.connected_components(links, directed=False)[1]
    order = order_of(group)
    return [
        order[a:b] for a, b in zip(*runs(group[order]), strict=True) if b - a >= FEWEST_TOGETHER
    ]
