"""Array types, and the runs of equal keys by which the rules handle many users at once."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

_MANY_ROWS = 2000


def opens_run(*keys: NDArray[Any]) -> Flags:
    """True at the first row, and wherever any key differs from the row before."""
    opens = np.ones(len(keys[0]), bool)
    opens[1:] = keys[0][1:] != keys[0][:-1]
    for key in keys[1:]:
        opens[1:] |= key[1:] != key[:-1]
    return opens


def runs(*keys: NDArray[Any]) -> tuple[Ints, Ints]:
    """Where each run of equal keys starts, and where it stops."""
    starts = opens_run(*keys).nonzero()[0]
    return starts, np.concatenate((starts[1:], [len(keys[0])]))[: len(starts)]


def order_of(*keys: NDArray[Any]) -> Ints:
    """The rows in order of the first key, then of the next. Equal rows keep their order."""
    if len(keys[0]) > _MANY_ROWS and (packed := _packed(keys)) is not None:
        keys = (packed,)
    return np.lexsort(keys[::-1])


def group_numbers(*keys: NDArray[Any]) -> tuple[Ints, Ints]:
    """For rows in any order: the group of equal keys that each is in, and a row of each group."""
    if len(keys[0]) > _MANY_ROWS and (packed := _packed(keys)) is not None:
        keys = (packed,)
    order = np.lexsort(keys[::-1])
    opens = opens_run(*(key[order] for key in keys))
    group = np.empty(len(order), np.int64)
    group[order] = np.cumsum(opens) - 1
    return group, order[opens]


def distinct(key: Ints) -> tuple[Ints, Ints]:
    """The values in order, and each row's place among them. Quick where they come in runs."""
    starts, stops = runs(key)
    values, place = np.unique(key[starts], return_inverse=True)
    return values, np.repeat(place, stops - starts)


def _packed(keys: tuple[NDArray[Any], ...]) -> Ints | None:
    """One key in the same order as these, if they are whole and fit. It sorts much faster."""
    packed, room = np.zeros(len(keys[0]), np.int64), 2**62
    for key in keys:
        if key.dtype != np.int64:
            return None
        span = int(key.max()) - int(least := key.min()) + 1
        if not (room := room // span):
            return None
        packed *= span
        packed += key - least
    return packed


def sums(group: Ints, values: NDArray[Any], groups: int = 0) -> Floats:
    return np.bincount(group, values, groups).astype(np.float64, copy=False)
