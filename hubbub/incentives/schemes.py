"""The allocation schemes. Each returns a new float64 array with one amount per user.

In the paper's symbols: demand is Q, contribution ψ, cost c, total Q_tot, qos Ψ, and a quota q.
Demand, sigma, total and the quotas share one unit, whichever the caller likes.
"""

import numpy as np
from numpy.typing import ArrayLike

from hubbub.incentives.arguments import (
    FRACTION,
    POSITIVE,
    SMALLEST,
    Floats,
    Utility,
    column,
    number,
    number_or_column,
)
from hubbub.incentives.filling import fill, trim
from hubbub.incentives.tanks import (
    burst_tanks,
    ccp_cap,
    demand_tanks,
    equal_tanks,
    idf_tanks,
    itf_tanks,
)


def equal(*, demand: ArrayLike, total: float, capped: bool = True) -> Floats:
    """Equal allocation (EA), a baseline: total / N each, but no more than the demand.

    What a small demand leaves is not shared out again. `capped=False` is the paper's EA, which
    ignores the demand.
    """
    tanks = equal_tanks(demand=demand, total=total, capped=capped)
    return fill(tanks, number("total", total)).quota


def by_demand(*, demand: ArrayLike, total: float) -> Floats:
    """Demand-based allocation (DA), a baseline: the same fraction of every demand."""
    return fill(demand_tanks(demand=demand), number("total", total)).quota


def idf(*, demand: ArrayLike, contribution: ArrayLike, total: float) -> Floats:
    """Incentive with demand fairness (IDF): the fraction of a demand met follows contribution.

    Use it when fairness matters most. It is weighted max-min fair and ignores cost. A user who
    contributed nothing gets nothing, even with quota to spare.
    """
    return fill(idf_tanks(demand=demand, contribution=contribution), number("total", total)).quota


def itf(
    *,
    demand: ArrayLike,
    contribution: ArrayLike,
    cost: ArrayLike,
    total: float,
    qos: float,
    utility: Utility = "a",
) -> Floats:
    """Iterative tank filling (ITF): the quotas within the demands that maximise `social_welfare`.

    Use it when demands are reliable. Cost and qos must be positive, and only their ratio counts.
    A user who contributed nothing gets nothing, even with quota to spare.
    """
    tanks = itf_tanks(demand=demand, contribution=contribution, cost=cost, qos=qos, utility=utility)
    return fill(tanks, number("total", total)).quota


def itf_ccp(
    *,
    demand: ArrayLike,
    sigma: ArrayLike,
    alpha: ArrayLike,
    contribution: ArrayLike,
    cost: ArrayLike,
    total: float,
    qos: float,
) -> Floats:
    """ITF under chance constraints: a quota exceeds real use with a chance of at most alpha.

    Use it when demands are estimates. Real use is taken as normal, with the demand as its mean and
    sigma as its standard deviation. Sigma and alpha are each one value or one per user. The caps
    often leave part of the total over, which is the pool for `fcfs_burst`.
    """
    cap = ccp_cap(demand=demand, sigma=sigma, alpha=alpha)
    tanks = itf_tanks(demand=demand, contribution=contribution, cost=cost, qos=qos, cap=cap)
    return fill(tanks, number("total", total)).quota


def equilibrium(
    *,
    contribution: ArrayLike,
    cost: ArrayLike,
    total: float,
    qos: float,
    cap_fraction: ArrayLike = 1.0,
) -> Floats:
    """The Nash equilibrium (NE): demands from which nobody gains quota by moving alone.

    Under ITF they add up to the total and are met in full, so they are NE's quotas too.
    Under ITF-CCP pass `cap_fraction`, each cap over its demand, as one value or one per user.
    Then the caps add up to the total, and the demands to more.
    """
    contribution = column("contribution", contribution)
    cost = column("cost", cost, POSITIVE, users=contribution.size)
    total = number("total", total)
    qos = number("qos", qos, POSITIVE)
    fraction = number_or_column("cap_fraction", cap_fraction, FRACTION, users=contribution.size)

    weight = contribution / np.maximum(cost + fraction * qos, SMALLEST)
    if weight.any():
        weight /= weight.max()
    capped_weight = float((fraction * weight).sum())
    if capped_weight == 0:
        return np.zeros(contribution.size)
    demand = weight * (total / max(capped_weight, SMALLEST**2))
    if (fraction == 1).all():
        trim(demand, demand, total)
    return demand


def fcfs_burst(*, arrival: ArrayLike, wanted: ArrayLike, pool: float) -> Floats:
    """Share a pool first come, first served, among users whose quota has run out.

    From their arrival each user draws one unit per unit of time, alongside anyone else still
    drawing, until they have what they wanted or the pool is dry. So all three share one unit.
    """
    return fill(burst_tanks(arrival=arrival, wanted=wanted), number("pool", pool)).quota
