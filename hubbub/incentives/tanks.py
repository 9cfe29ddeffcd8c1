"""Each scheme's tanks, built from checked arguments. Not public API.

`fill(itf_tanks(...), total)` gives a scheme's quotas together with its water level, for whatever
explains or draws an allocation.
"""

from statistics import NormalDist

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hubbub.incentives.arguments import (
    CHANCE,
    POSITIVE,
    SMALLEST,
    TIME,
    Floats,
    Utility,
    check_utility,
    column,
    number,
    number_or_column,
)
from hubbub.incentives.filling import Tanks, product_error

# Rounding a floor moves a quota by up to 3e-16 · cost / qos of the demand. Past this ratio the
# lost digits are worked out and put back.
_THICK_ICE = 1e3


def equal_tanks(*, demand: ArrayLike, total: float, capped: bool = True) -> Tanks:
    """EA: like tanks, each closed at an equal share."""
    demand = column("demand", demand)
    share = np.full(demand.size, number("total", total) / max(demand.size, 1))
    cap = np.minimum(share, demand) if capped else share
    return Tanks(np.zeros(demand.size), np.ones(demand.size), cap)


def demand_tanks(*, demand: ArrayLike) -> Tanks:
    """DA: tanks of one height, so the level is the fraction of every demand that is met."""
    demand = column("demand", demand)
    return Tanks(np.zeros(demand.size), np.maximum(demand, SMALLEST**2), demand)


def idf_tanks(*, demand: ArrayLike, contribution: ArrayLike) -> Tanks:
    """IDF: no ice, and an area of Q ψ."""
    demand = column("demand", demand)
    contribution = column("contribution", contribution, users=demand.size)
    area = demand * contribution
    np.maximum(area, SMALLEST**4, out=area)
    return Tanks(np.zeros(demand.size), area, demand * (contribution > 0))


def itf_tanks(
    *,
    demand: ArrayLike,
    contribution: ArrayLike,
    cost: ArrayLike,
    qos: float,
    utility: Utility = "a",
    cap: Floats | None = None,
) -> Tanks:
    """ITF: ice up to c Q / (ψ Ψ), and room for the demand. With `cap=ccp_cap(...)`, ITF-CCP."""
    demands = column("demand", demand)
    contributions = column("contribution", contribution, users=demands.size)
    costs = _divisor(column("cost", cost, POSITIVE, users=demands.size))
    qos = max(number("qos", qos, POSITIVE), SMALLEST)
    check_utility(utility)

    weight = _divisor(contributions)
    floor = costs * demands
    floor /= weight
    floor /= qos
    cap = demands if cap is None else cap
    if not contributions.all():
        floor *= contributions > 0
        cap = cap * (contributions > 0)

    def floor_error(index: NDArray[np.intp]) -> Floats:
        c, q, w, rounded = costs[index], demands[index], weight[index], floor[index]
        ice = c * q
        height = ice / w
        height_error = (ice - height * w - product_error(height, w) + product_error(c, q)) / w
        error = (height - rounded * qos - product_error(rounded, qos) + height_error) / qos
        return np.where(cap[index] > 0, error, 0.0)

    thick = costs.max(initial=0.0) > _THICK_ICE * qos
    area = weight if utility == "a" else weight / costs
    return Tanks(floor=floor, area=area, cap=cap, floor_error=floor_error if thick else None)


def burst_tanks(*, arrival: ArrayLike, wanted: ArrayLike) -> Tanks:
    """The burst: the level is the clock, and a tank starts to fill when its user arrives."""
    arrival = column("arrival", arrival, TIME)
    return Tanks(arrival, np.ones(arrival.size), column("wanted", wanted, users=arrival.size))


def ccp_cap(*, demand: ArrayLike, sigma: ArrayLike, alpha: ArrayLike) -> Floats:
    """The most that ITF-CCP grants each user: Q̂ + σ z_α, kept between 0 and Q̂."""
    demand = column("demand", demand)
    sigma = number_or_column("sigma", sigma, users=demand.size)
    alpha = number_or_column("alpha", alpha, CHANCE, users=demand.size)
    cap = demand + sigma * probit(alpha)
    return np.clip(cap, 0.0, demand, out=cap)


def probit(alpha: Floats) -> Floats:
    distinct = np.unique(alpha)
    quantiles = np.array(list(map(NormalDist().inv_cdf, distinct.tolist())), dtype=np.float64)
    return quantiles[np.searchsorted(distinct, alpha)]


def _divisor(values: Floats) -> Floats:
    return values if values.min(initial=1.0) >= SMALLEST else np.maximum(values, SMALLEST)
