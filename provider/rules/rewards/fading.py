"""Contribution and cost that outlast their slot, as running sums which halve as time passes.

The ledger is the only memory: each row follows from the user's last one and the slot just closed.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from provider.rules.arrays import Floats


def left_after(age_s: ArrayLike, half_life_s: float) -> Floats:
    return np.asarray(0.5 ** (np.maximum(0, age_s) / half_life_s))


class Points(NamedTuple):
    """Bits, for each user.

    `withheld` is what a discount holds back now, and would return with trust. `forgone` is what
    discounts took from readings as they were valued, and is kept so that none is applied twice.
    """

    contribution: Floats
    withheld: Floats
    forgone: Floats


def carried(last: Points, kept: float, added: Floats, trust: Floats, disowned: Floats) -> Points:
    """The points after a close. `added` was valued at `trust`, which now also reaches the rest.

    `disowned` is the part of `last` that a review has since found to be false. It never returns.
    """
    before = last.contribution + last.withheld
    earned = kept * np.maximum(0, before - disowned) + added
    undiscounted = kept * (before + last.forgone) + added / np.where(trust > 0, trust, 1)
    contribution = np.minimum(earned, trust * undiscounted) if kept else earned
    return Points(contribution, earned - contribution, np.maximum(0, undiscounted - earned))
