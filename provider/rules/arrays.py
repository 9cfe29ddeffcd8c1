"""Array types, and the runs of equal keys by which the rules handle many users at once."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]
Flags = NDArray[np.bool_]

# Packing three keys into one takes 3 times the CPU of `lexsort` for 60 rows, a quarter of it for
# 2,000 and a sixteenth for 30,000.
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


def counted(count: Ints) -> tuple[Ints, Ints]:
    """Each row `count` times, and the numbers from 0 of its repeats."""
    row = np.repeat(np.arange(len(count)), count)
    return row, np.arange(len(row)) - (np.cumsum(count) - count)[row]


def order_of(*keys: NDArray[Any]) -> Ints:
    """The rows in order of the first key, then of the next. Equal rows keep their order."""
    return _sorted(keys)[0]


def group_numbers(*keys: NDArray[Any]) -> tuple[Ints, Ints]:
    """For rows in any order: the group of equal keys that each is in, and a row of each group."""
    order, packed = _sorted(keys)
    opens = opens_run(*(key[order] for key in keys)) if packed is None else opens_run(packed)
    group = np.empty(len(order), np.int64)
    group[order] = np.cumsum(opens) - 1
    return group, order[opens]


def distinct(key: Ints) -> tuple[Ints, Ints]:
    """The values in order, and each row's place among them.

    It is 10 times as fast as `np.unique` for runs of 60.
    """
    starts, stops = runs(key)
    values, place = np.unique(key[starts], return_inverse=True)
    return values, np.repeat(place, stops - starts)


def _sorted(keys: tuple[NDArray[Any], ...]) -> tuple[Ints, Ints | None]:
    """The order, and if they could be packed, the keys in that order."""
    rows = len(keys[0])
    if rows <= _MANY_ROWS or (packed := _packed(keys)) is None:
        return np.lexsort(keys[::-1]), None
    if int(packed.max()).bit_length() + (bits := rows.bit_length()) > 63:
        return (order := np.argsort(packed, kind="stable")), packed[order]
    # Each row's number rides in the low bits, since `sort` is 14 times as fast as `argsort`.
    packed <<= bits
    packed |= np.arange(rows)
    packed.sort()
    return packed & (1 << bits) - 1, packed >> bits


def _packed(keys: tuple[NDArray[Any], ...]) -> Ints | None:
    """One key in the same order as these, if they are whole and fit."""
    packed, room = np.zeros(len(keys[0]), np.int64), 2**62
    for key in keys:
        if key.dtype != np.int64 or int(key.max()) - int(least := key.min()) >= 2**62:
            return None
        above = key - least
        # Cells end in bits that never differ.
        used = int(np.bitwise_or.reduce(above)) or 1
        above >>= (used & -used).bit_length() - 1
        if not (room := room // (span := int(above.max()) + 1)):
            return None
        packed *= span
        packed += above
    return packed


def sums(group: Ints, values: NDArray[Any], groups: int = 0) -> Floats:
    return np.bincount(group, values, groups).astype(np.float64, copy=False)


def as_columns(rows: Sequence[Sequence[Any]], kinds: str) -> list[Any]:
    """An array for each column of a result, of the numpy types listed in `kinds`."""
    columns = zip(*rows, strict=True) if rows else [()] * len(kinds.split())
    return [np.array(column, kind) for column, kind in zip(columns, kinds.split(), strict=True)]
