"""From contributions, costs and demands to a total, and to each user's quota of it.

A user's real use strays from their demand, by the paper's σ.
Nobody can be asked for their σ, since zero is always the best answer, and use is seen only up to
the quota. What is seen is whether quota was left over, and that should happen with chance α. So
each user's cap is nudged down when some is left, and up when none is.

A spread is σ as a share of the demand, and gives the cap 1 + spread × z_α as a share of it.
"""

import math
from typing import NamedTuple

import numpy as np

from hubbub import incentives
from hubbub.errors import HubbubError
from hubbub.incentives.tanks import ccp_cap, probit
from provider.rules.arrays import Floats, Ints
from provider.rules.rewards.leases import NEGLIGIBLE_S, earned_limit_s, short_look_s, take_limit_s
from provider.rules.rewards.schemes import FALLBACK, Occasion, Scheme, SchemeInputs
from provider.settings.sections import QuotaSettings

FIRST_SPREAD = 0.25
LEAST_CAP = 0.1
_SPREAD_STEP = 0.2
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


def learn_spreads(spread: Floats, alpha: Floats, quota_s: Floats, used_s: Floats) -> Floats:
    """The spreads after a slot. A slot in which a user spent no quota teaches nothing of them."""
    depth = -probit(alpha)
    left_over = quota_s - used_s > NEGLIGIBLE_S
    cap = np.maximum(LEAST_CAP, 1 - spread * depth) * np.exp(_SPREAD_STEP * (alpha - left_over))
    # At α = 0.5 the cap is the demand whatever the spread, so there is nothing to learn.
    taught = (used_s > 0) & (depth > 0)
    return np.asarray(np.divide(1 - cap.clip(LEAST_CAP, 1), depth, out=spread * 1.0, where=taught))


class Claims(NamedTuple):
    """One entry for each user with a quota. `demand_s` is as declared, and `spread` as learned."""

    demand_s: Floats
    contribution: Floats
    cost: Floats
    spread: Floats
    user_id: Ints | None = None
    measured_s: Floats | None = None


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
    limit_s_per_bit: float | None


class Allocation(NamedTuple):
    totals: Totals
    demand_s: Floats
    sigma_s: Floats
    alpha: Floats
    quota_s: Floats
    equilibrium_s: Floats


def brought_s(contribution: Floats, rules: QuotaSettings) -> Floats:
    """What each person brings to a "crowd" total. A short look comes with time of its own."""
    by_bits = _brought_by_bits_s(contribution, rules)
    if rules.demand_shares == "unlimited":
        return by_bits
    least_s = np.minimum(
        short_look_s(contribution, rules) / rules.demand_shares, rules.per_person_s
    )
    return np.asarray(np.maximum(by_bits, least_s))


def _brought_by_bits_s(contribution: Floats, rules: QuotaSettings) -> Floats:
    return np.asarray(np.minimum(rules.s_per_bit * contribution, rules.per_person_s))


def _s_per_bit(contribution: Floats, total_s: float, most_s: float) -> float:
    """The rate that shares a total out by contribution, when nobody's share may pass `most_s`.

    So the bits that someone holds past that limit take nothing from the others.
    """
    bits = np.cumsum(np.sort(contribution[contribution > 0]))[::-1]
    # With the k keenest at the limit, the others share the rest. A wrong k gives too low a rate.
    return float(((total_s - most_s * np.arange(len(bits))) / bits).max())


def _filling_s(
    most_s: float, scheme: Scheme, spread: Floats, alpha: Floats, demand: Floats
) -> Floats:
    """Each demand, cut to where the scheme would grant `most_s` of it."""
    if math.isinf(most_s):
        return demand
    cap = ccp_cap(demand=np.ones(len(demand)), sigma=spread * scheme.caps_demand, alpha=alpha)
    return np.asarray(np.divide(most_s, cap, out=1.0 * demand, where=cap * demand > most_s))


def scheme_inputs(
    claims: Claims, scheme: Scheme, rules: QuotaSettings
) -> tuple[SchemeInputs, Floats, float | None]:
    """Also each user's spread in use, and the seconds of demand that a bit makes count."""
    demand, contribution, cost, learned, user_id, measured_s = claims
    bits = float(contribution.sum())
    qos = bits / rules.qos_target_bits
    total = float(rules.capacity_s * (min(1, qos) if rules.total == "qos" else 1))
    by_bits = total = 0.0 if scheme.is_free else total
    if rules.total == "crowd":
        by_bits = min(total, float(_brought_by_bits_s(contribution, rules).sum()))
        total = min(total, float(brought_s(contribution, rules).sum()))
    if rules.cost_share != "off" and bits:
        qos = float(np.average(cost, weights=contribution)) / rules.cost_share
    limit_s_per_bit, most_s = None, take_limit_s(scheme, rules)
    if rules.demand_shares != "unlimited" and not scheme.serves_everyone:
        limit_s_per_bit = rules.demand_shares * by_bits / bits if bits else 0.0
        if bits and by_bits * contribution.max() / bits > most_s:
            limit_s_per_bit = rules.demand_shares * _s_per_bit(contribution, by_bits, most_s)
        demand = np.minimum(demand, earned_limit_s(limit_s_per_bit, contribution, rules))

    alpha = alphas(contribution, rules)
    spread = spreads_in_use(learned, alpha, rules)
    if rules.caps_only_when_spare and rules.sigma == "learned":
        # In a scarce slot, what a glance takes off a cap would go to others' quotas, and be lost.
        untaught = np.minimum(spread, FIRST_SPREAD)
        caps = np.minimum(ccp_cap(demand=demand, sigma=untaught * demand, alpha=alpha), most_s)
        spread = untaught if caps[contribution > 0].sum() > total else spread
    demand = _filling_s(most_s, scheme, spread, alpha, demand)
    inputs = SchemeInputs(
        demand=demand,
        sigma=spread * demand,
        alpha=alpha,
        contribution=contribution,
        cost=cost,
        total=total,
        # With no contribution at all, any positive QoS gives the same answer: nothing for anyone.
        qos=qos or 1.0,
        utility=rules.utility,
        user_id=user_id,
        measured_s=measured_s,
    )
    return inputs, spread, limit_s_per_bit


def allocate(
    claims: Claims,
    scheme: Scheme,
    rules: QuotaSettings,
    slot_s: int,
    occasion: Occasion | None = None,
) -> Allocation:
    inputs, spread, limit_s_per_bit = scheme_inputs(claims, scheme, rules)
    if occasion and scheme.is_own:
        inputs = occasion.added_to(inputs)
    demand, sigma, alpha, contribution, cost, *_ = inputs
    try:
        quota = scheme.quotas(inputs)
    except HubbubError as error:
        if not scheme.is_own:
            raise
        # From the claims again, since the demand that counts depends on the scheme.
        instead = allocate(claims, FALLBACK, rules, slot_s)
        return instead._replace(totals=instead.totals._replace(fallback=str(error)))
    spread = spread * scheme.caps_demand
    # Where quotas stand in for demands, they are at most a slot as demands are.
    quota = np.minimum(quota, min(slot_s, take_limit_s(scheme, rules)))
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
        fallback=None,
        participants=len(quota),
        qos=inputs.qos if contribution.any() else 0.0,
        total_s=inputs.total,
        demand_s=math.fsum(demand),
        granted_s=math.fsum(quota),
        jain=jain,
        welfare=welfare,
        limit_s_per_bit=limit_s_per_bit,
    )
    advice = np.minimum(advice, slot_s)
    return Allocation(
        totals,
        demand_s=demand,
        sigma_s=sigma * ("sigma" in scheme.needs),
        alpha=alpha,
        quota_s=quota,
        equilibrium_s=advice,
    )


def fairness_and_welfare(scheme: Scheme, given: SchemeInputs, quota: Floats) -> tuple[float, float]:
    """Jain's index, and the paper's social welfare."""
    demand = given.demand if scheme.reads_demand else quota
    judged = {"quota": quota, "demand": demand, "contribution": given.contribution}
    return incentives.jain_index(**judged), incentives.social_welfare(
        **judged, cost=given.cost, qos=given.qos, utility=given.utility
    )
