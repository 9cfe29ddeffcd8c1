"""From a slot's contributions, costs and demands to the quotas of the next."""

import math
from typing import NamedTuple

import numpy as np

from hubbub import incentives
from hubbub.incentives.tanks import ccp_cap
from provider.rules.arrays import Floats
from provider.settings.sections import QuotaSettings


class Claims(NamedTuple):
    """One entry for each user who contributed or had a demand."""

    demand_s: Floats
    contribution: Floats
    cost: Floats


class Allocation(NamedTuple):
    qos: float
    total_s: float
    jain: float
    welfare: float
    sigma_s: Floats
    alpha: Floats
    quota_s: Floats
    equilibrium_s: Floats


def allocate(claims: Claims, rules: QuotaSettings, slot_s: int) -> Allocation:
    demand, contribution, cost = claims
    qos = math.fsum(contribution) / rules.qos_target_bits
    total = rules.capacity_s * (1 if rules.total == "fixed" else min(1, qos))
    # With no contribution at all, any positive QoS gives the same answer: nothing for anyone.
    positive_qos = qos or 1.0

    alpha = np.full(len(demand), rules.alpha)
    spread = np.full(len(demand), rules.sigma if rules.scheme == "itf-ccp" else 0.0)
    advice = incentives.equilibrium(
        contribution=contribution,
        cost=cost,
        total=total,
        qos=positive_qos,
        cap_fraction=ccp_cap(demand=np.ones(len(demand)), sigma=spread, alpha=alpha),
    )
    advice = np.minimum(advice, slot_s)
    sigma = spread * demand

    match rules.scheme:
        case "ea":
            quota = np.zeros(len(demand))
            quota[demand > 0] = incentives.equal(demand=demand[demand > 0], total=total)
        case "da":
            quota = incentives.by_demand(demand=demand, total=total)
        case "idf":
            quota = incentives.idf(demand=demand, contribution=contribution, total=total)
        case "itf":
            quota = incentives.itf(
                demand=demand,
                contribution=contribution,
                cost=cost,
                total=total,
                qos=positive_qos,
                utility=rules.utility,
            )
        case "ne":
            quota = demand = advice
        case "itf-ccp":
            quota = incentives.itf_ccp(
                demand=demand,
                sigma=sigma,
                alpha=alpha,
                contribution=contribution,
                cost=cost,
                total=total,
                qos=positive_qos,
            )
    jain = incentives.jain_index(quota=quota, demand=demand, contribution=contribution)
    welfare = incentives.social_welfare(
        quota=quota,
        demand=demand,
        contribution=contribution,
        cost=cost,
        qos=positive_qos,
        utility=rules.utility,
    )
    return Allocation(qos, total, jain, welfare, sigma, alpha, quota, advice)
