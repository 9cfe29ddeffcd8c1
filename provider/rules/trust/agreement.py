"""Levels that look like sound, but do not rise and fall from cell to cell as other people's do.

The measure is the slope of a user's levels against the true ones: 1 for a working microphone, 0 for
invention. Each slot is centred, so no offset matters. The witnesses' own scatter is known from how
they differ in one cell and is taken out, so bad witnesses or an even district convict nobody.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from msgspec import Struct

from provider.rules.arrays import Flags, Floats, Ints, sums
from provider.rules.devices.standing import Discount

LEAST_WITNESSES, LEAST_CELLS_IN_SLOT, LEAST_CELLS = 2, 4, 40
# One loud event counts for no more than this.
MOST_SWING_DB = 12
LEAST_CONTRAST_DB = 2
HIGHEST_SLOPE = 0.35
STANDARD_ERRORS = 5
_USERS_AT_ONCE = 5000


class Stays(NamedTuple):
    """Each user's mean level in each cell, corrected for their offset as far as it is known."""

    user: Ints
    cell: Ints
    level_db: Floats


class Agreement(Struct, frozen=True, array_like=True):
    """Sums of products of centred levels. `contrast` is `theirs` less the witnesses' scatter."""

    cells: float = 0.0
    mine: float = 0.0
    joint: float = 0.0
    theirs: float = 0.0
    contrast: float = 0.0


def compare(stays: Stays, judged: Flags, witness: Flags) -> dict[int, Agreement]:
    """Each `judged` stay against the `witness` stays of other users in its cell."""
    cells = np.unique(stays.cell)
    everyone = np.zeros((3, len(cells)))
    for rows in _some_users(stays.user):
        cell = np.searchsorted(cells, stays.cell[rows])
        everyone += [sums(cell, own, len(cells)) for own in _powers(stays.level_db, witness, rows)]
    found: dict[int, Agreement] = {}
    for rows in _some_users(stays.user):
        others = everyone[:, np.searchsorted(cells, stays.cell[rows])]
        others -= _powers(stays.level_db, witness, rows)
        found |= _against(Stays._make(column[rows] for column in stays), judged[rows], others)
    return found


def _some_users(user: Ints) -> Iterator[Ints]:
    """The rows of a few thousand at a time, so that a large crowd needs little more memory."""
    for first in range(0, user.max(initial=-1) + 1, _USERS_AT_ONCE):
        yield np.flatnonzero((user >= first) & (user < first + _USERS_AT_ONCE))


def _powers(level_db: Floats, witness: Flags, rows: Ints) -> list[Floats]:
    return [witness[rows] * level_db[rows] ** power for power in range(3)]


def _against(stays: Stays, judged: Flags, others: Floats) -> dict[int, Agreement]:
    count, total, squares = others
    rows = np.flatnonzero(judged & (count >= LEAST_WITNESSES))
    count, mean_db = count[rows], total[rows] / count[rows]
    scatter = (squares[rows] / count - mean_db**2) / (count - 1)

    users, user, cells = np.unique(stays.user[rows], return_inverse=True, return_counts=True)
    mine, theirs = (db - (sums(user, db) / cells)[user] for db in (stays.level_db[rows], mean_db))
    mine = mine.clip(-MOST_SWING_DB, MOST_SWING_DB)
    products = [sums(user, each) for each in (mine**2, mine * theirs, theirs**2)]
    contrast = products[-1] - (1 - 1 / cells) * sums(user, scatter)
    table = np.column_stack((cells - 1, *products, contrast))
    enough = cells >= LEAST_CELLS_IN_SLOT
    pairs = zip(users[enough].tolist(), table[enough].tolist(), strict=True)
    return {who: Agreement(*row) for who, row in pairs}


def discount(seen: Agreement) -> Discount | None:
    if seen.cells < LEAST_CELLS or seen.contrast < seen.cells * LEAST_CONTRAST_DB**2:
        return None
    slope = seen.joint / seen.contrast
    error = math.sqrt(seen.mine * seen.theirs / seen.cells) / seen.contrast
    if slope > min(HIGHEST_SLOPE, 1 - STANDARD_ERRORS * error):
        return None
    return Discount(
        "disagreement",
        0.1,
        f"In about {seen.cells:.0f} recent visits to places that others also measured, your levels "
        "did not rise and fall with theirs; check that your microphone is in the open air.",
    )
