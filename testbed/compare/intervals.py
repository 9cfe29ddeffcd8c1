"""95% bootstrap intervals. Every scheme gets the same resamples, so differences are paired."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from msgspec import Struct

from hubbub.units import DAY_S
from provider.rules.arrays import Floats
from testbed.compare.measures import Ratio

_RESAMPLES = 1000
_FEWEST_UNITS = 5


class Interval(Struct):
    """The bounds are None where there is too little to resample."""

    value: float
    low: float | None
    high: float | None


class PairedInterval(Interval):
    """`difference` is from the first scheme."""

    difference: Interval | None = None


Measured = dict[str, PairedInterval | None]


def block_slots(slots: int, slot_s: int) -> int:
    """Neighbouring slots are alike, so they are drawn in runs: of a day, given five days."""
    day = max(1, DAY_S // slot_s)
    return day if slots >= _FEWEST_UNITS * day else max(1, round(slots ** (1 / 3)))


def estimates(ratios: Sequence[Ratio], block: int, seed: int) -> list[PairedInterval | None]:
    """One for each scheme's ratio, or None where its lower sum is zero."""
    counts = _counts(len(ratios[0].above), block, seed)
    with np.errstate(invalid="ignore", divide="ignore"):
        values = [np.einsum("ru,u", counts, a) / np.einsum("ru,u", counts, b) for a, b in ratios]

    found: list[PairedInterval | None] = []
    for index, row in enumerate(values):
        own = _interval(row)
        difference = _interval(row - values[0]) if index else None
        found.append(PairedInterval(own.value, own.low, own.high, difference) if own else None)
    return found


@lru_cache(maxsize=2)
def _counts(units: int, block: int, seed: int) -> Floats:
    """How often each resample draws each unit. The first row is the run itself."""
    rng = np.random.default_rng(seed)
    counts = np.ones((1 + _RESAMPLES * (units >= _FEWEST_UNITS), units))
    for row in counts[1:]:
        drawn = rng.integers(units, size=(-(-units // block), 1)) + np.arange(block)
        row[:] = np.bincount(drawn.ravel()[:units] % units, minlength=units)
    return counts


def _interval(values: Floats) -> Interval | None:
    if not np.isfinite(values[0]):
        return None
    resampled = values[1:][np.isfinite(values[1:])]
    low, high = np.quantile(resampled, (0.025, 0.975)).tolist() if len(resampled) else (None, None)
    return Interval(float(values[0]), low, high)
