"""Keep floating-point rounding from giving away more than there is, or moving a tank's floor."""

import math
import sys

import numpy as np

from hubbub.incentives.arguments import Floats

EPSILON = sys.float_info.epsilon

_FSUM_UP_TO = 512


def trim(quota: Floats, cap: Floats, total: float) -> None:
    """Nudge quotas down, in place, until neither `math.fsum` nor `numpy.sum` exceeds the total.

    The partly filled tanks give up the excess in proportion, so that a demand met in full stays
    exact and equal users stay equal. Full tanks give only when the others hold too little.
    """
    boldness = 1.0
    while (excess := _excess(quota, total)) > 0:
        giving = quota * (quota < cap)
        if giving.sum() <= excess:
            giving = quota.copy()
        giving *= min(1.0, boldness * max(excess / float(giving.sum()), EPSILON / 2))
        quota -= giving
        boldness *= 2


def _excess(quota: Floats, total: float) -> float:
    """Positive if either way of adding up the quotas exceeds the total, by about that much."""
    excess = float(quota.sum()) - total
    if excess > 0 or excess < -quota.size * EPSILON * total:
        return excess
    if quota.size <= _FSUM_UP_TO:
        return math.fsum(quota.tolist()) - total
    # As good as fsum and far quicker: parts rounded to one coarse grid add up with no error,
    # and what is left of each is too small for its error to count.
    shift = math.ldexp(2.0, math.frexp(total)[1])
    parts = quota + shift
    parts -= shift
    excess = float(parts.sum()) - total
    excess += float(np.subtract(quota, parts, out=parts).sum())
    return excess if excess > 0.499 * math.ulp(total) else 0.0


def product_error(left: Floats, right: Floats | float) -> Floats:
    """The true product less the rounded one, exactly (Dekker's method)."""
    left_high, left_low = _halves(left)
    right_high, right_low = _halves(np.asarray(right))
    error = left_high * right_high - left * right
    return error + left_high * right_low + left_low * right_high + left_low * right_low


def _halves(values: Floats) -> tuple[Floats, Floats]:
    scaled = values * (2.0**27 + 1)
    high = scaled - (scaled - values)
    return high, values - high
