"""The paper's two yardsticks for an allocation: fairness and social welfare."""

import numpy as np
from numpy.typing import ArrayLike

from hubbub.incentives.arguments import (
    LARGEST,
    POSITIVE,
    SMALLEST,
    Floats,
    Utility,
    check_utility,
    column,
    number,
)


def jain_index(*, quota: ArrayLike, demand: ArrayLike, contribution: ArrayLike) -> float:
    """Jain's index of q / (Q ψ): 1 when it is the same for all, 1 / N when one user has it all.

    Users with no demand or no contribution are left out. If nobody is left, or nobody left has
    any quota, then nobody was favoured and the index is 1.
    """
    quota = column("quota", quota)
    demand = column("demand", demand, users=quota.size)
    contribution = column("contribution", contribution, users=quota.size)

    counted = (demand > 0) & (contribution > 0)
    share = (_fraction_met(quota, demand) / np.maximum(contribution, SMALLEST))[counted]
    if not share.any():
        return 1.0
    share /= share.max()
    return min(1.0, float(share.sum() ** 2 / (share.size * (share * share).sum())))


def social_welfare(
    *,
    quota: ArrayLike,
    demand: ArrayLike,
    contribution: ArrayLike,
    cost: ArrayLike,
    qos: float,
    utility: Utility = "a",
) -> float:
    """The sum of utilities, each weighted by contribution. A user with no demand adds nothing.

    Utility "a" is ln(1 + Ψ q / (c Q)), and "b" is ln(1 + Ψ q / Q) / c. Quota above the demand
    counts as given, so clip it first if it would go unused.
    """
    quota = column("quota", quota)
    demand = column("demand", demand, users=quota.size)
    contribution = column("contribution", contribution, users=quota.size)
    cost = np.maximum(column("cost", cost, POSITIVE, users=quota.size), SMALLEST)
    service = number("qos", qos, POSITIVE) * _fraction_met(quota, demand)
    check_utility(utility)

    utilities = np.log1p(service / cost) if utility == "a" else np.log1p(service) / cost
    return float((contribution * utilities).sum())


def _fraction_met(quota: Floats, demand: Floats) -> Floats:
    with np.errstate(over="ignore"):
        fraction = np.divide(quota, demand, out=np.zeros(quota.size), where=demand > 0)
    return np.minimum(fraction, LARGEST**2)
