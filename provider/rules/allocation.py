"""From a slot's contributions, costs and demands to the quotas of the next."""

import math
from typing import NamedTuple

import numpy as np

from hubbub import incentives
from hubbub.errors import HubbubError
from hubbub.incentives.tanks import ccp_cap
from provider.rules import schemes, uncertainty
from provider.rules.arrays import Floats
from provider.settings.sections import QuotaSettings

FALLBACK = "itf-ccp"


class Claims(NamedTuple):
    """One entry for each user who contributed or had a demand. `spread` is their learned one."""

    demand_s: Floats
    contribution: Floats
    cost: Floats
    spread: Floats


class Allocation(NamedTuple):
    """`scheme` gave the quotas. `fallback` says why, if it stood in for a researcher's own."""

    scheme: str
    fallback: str | None
    qos: float
    total_s: float
    jain: float
    welfare: float
    sigma_s: Floats
    alpha: Floats
    quota_s: Floats
    equilibrium_s: Floats


def allocate(claims: Claims, rules: QuotaSettings, slot_s: int) -> Allocation:
    demand, contribution, cost, learned = claims
    qos = math.fsum(contribution) / rules.qos_target_bits
    total = float(rules.capacity_s * (1 if rules.total == "fixed" else min(1, qos)))
    # With no contribution at all, any positive QoS gives the same answer: nothing for anyone.
    positive_qos = qos or 1.0
    alpha = uncertainty.alphas(contribution, rules)
    spread = uncertainty.spreads_in_use(learned, alpha, rules)
    terms = schemes.SchemeInputs(
        demand, spread * demand, alpha, contribution, cost, total, positive_qos, rules.utility
    )

    scheme, fallback = rules.scheme, None
    try:
        quota = schemes.named(scheme)(terms)
    except HubbubError as error:
        if scheme in schemes.BUILT_IN:
            raise
        scheme, fallback = FALLBACK, str(error)
        quota = schemes.named(scheme)(terms)
    if scheme != "itf-ccp":
        spread = np.zeros(len(demand))
    if scheme == "ne":
        # The equilibrium stands in for the declared demands, and like them is at most a slot.
        quota = demand = np.minimum(quota, slot_s)

    advice = incentives.equilibrium(
        contribution=contribution,
        cost=cost,
        total=total,
        qos=positive_qos,
        cap_fraction=ccp_cap(demand=np.ones(len(demand)), sigma=spread, alpha=alpha),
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
    return Allocation(
        *(scheme, fallback, qos, total, jain, welfare),
        *(spread * demand, alpha, quota, np.minimum(advice, slot_s)),
    )


def learns(scheme: str, rules: QuotaSettings) -> bool:
    """Whether a slot's spending says anything of σ: only if σ could shape its quotas."""
    return rules.sigma == "learned" and (scheme == "itf-ccp" or scheme not in schemes.BUILT_IN)
