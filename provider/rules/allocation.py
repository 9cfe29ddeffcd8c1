"""From contributions, costs and demands to a total, and to each user's quota of it."""

import math
from typing import NamedTuple

import numpy as np

from hubbub import incentives
from hubbub.errors import HubbubError
from hubbub.incentives.tanks import ccp_cap
from provider.rules import uncertainty
from provider.rules.arrays import Floats
from provider.rules.schemes import FALLBACK, Scheme, SchemeInputs
from provider.settings.sections import QuotaSettings


class Claims(NamedTuple):
    """One entry for each user who contributed or had a demand. `spread` is their learned one."""

    demand_s: Floats
    contribution: Floats
    cost: Floats
    spread: Floats


class Totals(NamedTuple):
    """A slot as a whole. `fallback` says why, if `scheme` stood in for a researcher's own."""

    scheme: str
    fallback: str | None
    participants: int
    qos: float
    total_s: float
    demand_s: float
    granted_s: float
    jain: float
    welfare: float


class Allocation(NamedTuple):
    totals: Totals
    sigma_s: Floats
    alpha: Floats
    quota_s: Floats
    equilibrium_s: Floats


def allocate(claims: Claims, scheme: Scheme, rules: QuotaSettings, slot_s: int) -> Allocation:
    demand, contribution, cost, learned = claims
    qos = math.fsum(contribution) / rules.qos_target_bits
    alpha = uncertainty.alphas(contribution, rules)
    spread = uncertainty.spreads_in_use(learned, alpha, rules)
    inputs = SchemeInputs(
        demand=demand,
        sigma=spread * demand,
        alpha=alpha,
        contribution=contribution,
        cost=cost,
        total=float(rules.capacity_s * (1 if rules.total == "fixed" else min(1, qos))),
        # With no contribution at all, any positive QoS gives the same answer: nothing for anyone.
        qos=qos or 1.0,
        utility=rules.utility,
    )

    try:
        quota, fallback = scheme.quotas(inputs), None
    except HubbubError as error:
        if not scheme.is_own:
            raise
        scheme, quota, fallback = FALLBACK, FALLBACK.quotas(inputs), str(error)
    spread = spread * scheme.caps_demand
    # Where quotas stand in for demands, they are at most a slot as demands are.
    quota = np.minimum(quota, slot_s)
    advice = incentives.equilibrium(
        contribution=contribution,
        cost=cost,
        total=inputs.total,
        qos=inputs.qos,
        cap_fraction=ccp_cap(demand=np.ones(len(demand)), sigma=spread, alpha=alpha),
    )
    jain, welfare = fairness_and_welfare(scheme, inputs, quota)
    totals = Totals(
        scheme=scheme.name,
        fallback=fallback,
        participants=len(quota),
        qos=qos,
        total_s=inputs.total,
        demand_s=math.fsum(demand),
        granted_s=math.fsum(quota),
        jain=jain,
        welfare=welfare,
    )
    advice = np.minimum(advice, slot_s)
    return Allocation(
        totals, sigma_s=spread * demand, alpha=alpha, quota_s=quota, equilibrium_s=advice
    )


def fairness_and_welfare(scheme: Scheme, given: SchemeInputs, quota: Floats) -> tuple[float, float]:
    """Jain's index, and the paper's social welfare."""
    demand = given.demand if scheme.reads_demand else quota
    judged = {"quota": quota, "demand": demand, "contribution": given.contribution}
    return incentives.jain_index(**judged), incentives.social_welfare(
        **judged, cost=given.cost, qos=given.qos, utility=given.utility
    )
