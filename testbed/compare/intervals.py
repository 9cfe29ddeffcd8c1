"""95% bootstrap intervals. Every scheme gets the same resamples, so differences are paired."""

from collections.abc import Sequence

import numpy as np
from msgspec import Struct

from provider.rules.arrays import Floats
from testbed.compare.measures import Ratio

_RESAMPLES = 1000
_FEWEST_UNITS = 5


class Interval(Struct):
    """The bounds are None where there is too little to resample."""

    value: float
    low: float | None
    high: float | None


class Estimate(Interval):
    """`difference` is from the first scheme."""

    difference: Interval | None = None


def block_slots(slots: int, slot_s: int) -> int:
    """Neighbouring slots are alike, so they are drawn in runs: of a day, given five days."""
    day = max(1, 86_400 // slot_s)
    return day if slots >= _FEWEST_UNITS * day else max(1, round(slots ** (1 / 3)))


def estimates(ratios: Sequence[Ratio], block: int, seed: int) -> list[Estimate | None]:
    """One for each scheme's ratio, or None where its lower sum is zero."""
    above, below = np.array(ratios).transpose(1, 0, 2)
    units = above.shape[1]
    rng = np.random.default_rng(seed)
    # The first column is the run itself.
    weights = [np.ones(units)]
    for _ in range(_RESAMPLES if units >= _FEWEST_UNITS else 0):
        drawn = rng.integers(units, size=(-(-units // block), 1)) + np.arange(block)
        weights.append(np.bincount(drawn.ravel()[:units] % units, minlength=units) * 1.0)
    counts = np.array(weights).T
    # Row by row, so that not even the last digit depends on which other schemes are compared.
    with np.errstate(invalid="ignore", divide="ignore"):
        values = np.array([(a @ counts) / (b @ counts) for a, b in zip(above, below, strict=True)])

    found: list[Estimate | None] = []
    for index, row in enumerate(values):
        own = _interval(row)
        difference = _interval(row - values[0]) if index else None
        found.append(Estimate(own.value, own.low, own.high, difference) if own else None)
    return found


def _interval(values: Floats) -> Interval | None:
    if not np.isfinite(values[0]):
        return None
    resampled = values[1:][np.isfinite(values[1:])]
    low, high = np.quantile(resampled, (0.025, 0.975)).tolist() if len(resampled) else (None, None)
    return Interval(float(values[0]), low, high)
