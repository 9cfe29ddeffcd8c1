"""Figures from many rounds, each with its 95% interval."""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from hubbub.incentives.arguments import Floats

_Z = NormalDist().inv_cdf(0.975)


class RoundsEstimate(NamedTuple):
    value: float
    low: float
    high: float

    def scatter(self, rounds: int, other_rounds: int) -> tuple[float, float]:
        """Where 95% of independent runs of `other_rounds` would land, given our `rounds`."""
        widening = math.sqrt(1 + rounds / other_rounds)
        return (
            self.value - (self.value - self.low) * widening,
            self.value + (self.high - self.value) * widening,
        )


def mean(values: Floats) -> RoundsEstimate:
    return _around(float(values.mean()), values)


def share(part: Floats, whole: Floats) -> RoundsEstimate:
    """The ratio of two means over the same rounds. The interval is by the delta method."""
    ratio = float(part.mean() / whole.mean())
    return _around(ratio, (part - ratio * whole) / whole.mean())


def median(values: Floats) -> RoundsEstimate:
    """The interval is from order statistics, so it assumes no distribution."""
    reach = min(0.5, _Z / 2 / math.sqrt(len(values)))
    return RoundsEstimate(*np.quantile(values, [0.5, 0.5 - reach, 0.5 + reach]).tolist())


def _around(value: float, errors: Floats) -> RoundsEstimate:
    reach = _Z * float(errors.std(ddof=1)) / math.sqrt(len(errors))
    return RoundsEstimate(value, value - reach, value + reach)
