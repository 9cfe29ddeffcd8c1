"""Combining sound levels. A level that cannot be known is NaN."""

from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats = NDArray[np.float64]
_Ints = NDArray[np.int64]

DAY, EVENING, NIGHT = range(3)
PERIODS = ("day", "evening", "night")
# For each hour of the local clock.
PERIOD_OF_HOUR = (NIGHT,) * 7 + (DAY,) * 12 + (EVENING,) * 4 + (NIGHT,)
_PENALTY_DB = (0, 5, 10)


@overload
def to_energy(level_db: NDArray[Any]) -> _Floats: ...
@overload
def to_energy(level_db: float) -> float: ...
def to_energy(level_db: Any) -> Any:
    """A second's sound energy at that level. Energies may be added, and levels may not."""
    return 10 ** (level_db / 10)


def to_level(energy: ArrayLike) -> _Floats:
    """The decibels of a second's energy, or of a ratio of two energies."""
    return 10 * np.log10(energy)


def mean_level(energy: ArrayLike, seconds: ArrayLike) -> _Floats:
    """The level of running sums, where `energy` is Σ seconds · 10^(level / 10)."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(to_level(np.divide(energy, seconds)), np.float64)


def energy_mean(level_db: ArrayLike, seconds: ArrayLike = 1) -> _Floats:
    """The equivalent level along the last axis: equal times at 50 and 70 dB give 67."""
    power, weight = np.broadcast_arrays(to_energy(np.asarray(level_db, np.float64)), seconds)
    return mean_level((power * weight).sum(axis=-1), weight.sum(axis=-1))


def lden(period_db: ArrayLike) -> _Floats:
    """From Lday, Levening and Lnight along the last axis. It is NaN if any of them is."""
    return energy_mean(np.add(period_db, _PENALTY_DB), np.bincount(PERIOD_OF_HOUR))


def exceeded(group: _Ints, level_db: _Floats, seconds: _Floats, percent: ArrayLike) -> _Floats:
    """L10 and its kin: the lowest level that is exceeded for at most `percent` of the time.

    The bars of many histograms come sorted by `group`, numbered from 0 with no gap, and then by
    level. The result has a row for each group and a column for each percentage.
    """
    # As shares, so that a faint histogram is not lost in the rounding of a long sum.
    reached = np.cumsum(seconds / np.bincount(group, seconds)[group])
    groups = np.arange(group.max(initial=-1) + 1)[:, None]
    bar = np.searchsorted(reached, groups + 1 - np.divide(percent, 100) - 1e-7)
    first, stop = np.searchsorted(group, groups), np.searchsorted(group, groups, "right")
    return np.asarray(level_db[np.clip(bar, first, stop - 1)])
