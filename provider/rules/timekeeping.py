"""How much of the time that the clock shows has certainly passed."""

from collections.abc import Sequence
from typing import NamedTuple


class Gap(NamedTuple):
    """Time between two slots, in which no provider ran, or over which the clock jumped."""

    start: float
    end: float


def doubtful_s(gaps: Sequence[Gap], now: float) -> float:
    """The part of the time up to `now` that may never have passed. `gaps` are in order.

    Downtime looks just like a jump of the clock. So a gap is believed only once the trial has run
    for as long again, by when a wrong clock would have been noticed.
    """
    doubtful = later = 0.0
    for start, end in reversed(gaps):
        if now - end - later < end - start:
            doubtful += end - start
        later += end - start
    return doubtful
