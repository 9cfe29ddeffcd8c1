"""How far each user's real use strays from their demand (the paper's σ), and their α.

Nobody can be asked for their σ, since zero is always the best answer, and use is seen only up to
the quota. What is seen is whether quota was left over, and that should happen with chance α. So
each user's cap is nudged down when some is left, and up when none is.

A spread is σ as a share of the demand, and gives the cap 1 + spread × z_α as a share of it.
"""

import math

import numpy as np

from hubbub.incentives.tanks import probit
from provider.rules.arrays import Floats
from provider.rules.rewards.leases import NEGLIGIBLE_S
from provider.settings.sections import QuotaSettings

FIRST_SPREAD = 0.25
LEAST_CAP = 0.1
_STEP = 0.2
_LEAST_ALPHA = 1e-4


def alphas(contribution: Floats, rules: QuotaSettings) -> Floats:
    """`rules.alpha` for all, or in proportion to contribution with that mean among contributors."""
    if not rules.alpha_by_contribution or not contribution.any():
        return np.full(len(contribution), float(rules.alpha))
    mean = math.fsum(contribution) / np.count_nonzero(contribution)
    return np.asarray(rules.alpha * contribution / mean).clip(min(_LEAST_ALPHA, rules.alpha), 0.5)


def spreads_in_use(learned: Floats, alpha: Floats, rules: QuotaSettings) -> Floats:
    if rules.sigma != "learned":
        return np.full(len(learned), float(rules.sigma))
    # A small α must not push a learned cap so low that no use is ever seen to raise it.
    with np.errstate(divide="ignore"):
        return np.asarray(np.minimum(learned, (1 - LEAST_CAP) / np.abs(probit(alpha))))


def learn(spread: Floats, alpha: Floats, quota_s: Floats, used_s: Floats) -> Floats:
    """The spreads after a slot. A slot in which a user spent no quota teaches nothing of them."""
    depth = -probit(alpha)
    left_over = quota_s - used_s > NEGLIGIBLE_S
    cap = np.maximum(LEAST_CAP, 1 - spread * depth) * np.exp(_STEP * (alpha - left_over))
    # At α = 0.5 the cap is the demand whatever the spread, so there is nothing to learn.
    taught = (used_s > 0) & (depth > 0)
    return np.asarray(np.divide(1 - cap.clip(LEAST_CAP, 1), depth, out=spread * 1.0, where=taught))
