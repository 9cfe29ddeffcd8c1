"""The learned σ: quota is left over as often as α allows, whatever a user declares."""

import math
from statistics import NormalDist

import numpy as np
import pytest

from provider.close.audit import audit
from provider.rules.rewards import allocation
from provider.rules.rewards.allocation import Claims, allocate
from provider.rules.rewards.schemes import BUILT_IN
from provider.settings.sections import QuotaSettings
from tests.support.in_memory import walk

USERS, SETTLING_OPENINGS = 600, 24
FIRST_CAP = 1 + 0.25 * NormalDist().inv_cdf(0.05)


def left_over(rules, slots, activity):
    """By user: the slots in which the map was opened after the first 24, and those with quota left.

    Real use is log-normal, with a standard deviation of 0.1 to 0.6 of its mean. Every third user
    declares 1.5 to 3 times that mean. Capacity is ample.
    """
    random = np.random.default_rng(4)
    mean_s = random.uniform(300, 1200, USERS)
    log_sd = np.sqrt(np.log1p(random.uniform(0.1, 0.6, USERS) ** 2))
    demand_s = mean_s * np.where(np.arange(USERS) % 3, 1, random.uniform(1.5, 3, USERS))
    ones, spread = np.ones(USERS), np.full(USERS, allocation.FIRST_SPREAD)
    openings, counted, left = np.zeros((3, USERS))
    for _ in range(slots):
        result = allocate(Claims(demand_s, ones, ones, spread), BUILT_IN[rules.scheme], rules, 3600)
        opens = random.random(USERS) < activity
        wanted_s = opens * mean_s * random.lognormal(-(log_sd**2) / 2, log_sd)
        used_s = np.minimum(wanted_s, result.quota_s)
        if rules.sigma == "learned":
            spread = allocation.learn_spreads(spread, result.alpha, result.quota_s, used_s)
        openings += opens
        settled = opens & (openings > SETTLING_OPENINGS)
        counted += settled
        left += settled & (used_s < result.quota_s)
    return counted, left


@pytest.mark.parametrize(
    ("slots", "activity"), [(48, 1), (168, 1), (336, 0.2)], ids=["two days", "a week", "idle"]
)
def test_quota_is_left_over_as_often_as_alpha_where_a_fixed_sigma_fails(slots, activity):
    rates = {}
    for sigma in ("learned", 0.25):
        rules = QuotaSettings(sigma=sigma, total="fixed", capacity_s=1e9)
        counted, left = left_over(rules, slots, activity)
        rates[sigma] = left.sum() / counted.sum(), left[::3].sum() / counted[::3].sum()
        print(
            f"\nsigma {sigma}: {rates[sigma][0]:.1%} of all, {rates[sigma][1]:.1%} of overstaters"
        )
    assert all(0.03 <= rate <= 0.07 for rate in rates["learned"])
    assert rates[0.25][0] > 0.2


def test_a_cap_stays_between_a_tenth_of_the_demand_and_all_of_it():
    spread, alpha = np.full(2, allocation.FIRST_SPREAD), np.full(2, 0.05)
    for _ in range(200):
        spread = allocation.learn_spreads(spread, alpha, np.full(2, 100.0), np.array([1.0, 100.0]))
    assert 1 + spread * NormalDist().inv_cdf(0.05) == pytest.approx([0.1, 1])


def earn(in_memory, **seconds):
    for index, (user, sensed_s) in enumerate(seconds.items()):
        in_memory.upload(user, walk(in_memory.now - sensed_s, sensed_s, index * 1000))
        in_memory.demand(user, 300)
    quotas = in_memory.close()
    for quota in quotas.values():
        cap_s = quota["demand_s"] + quota["sigma_s"] * NormalDist().inv_cdf(quota["alpha"])
        assert quota["quota_s"] == pytest.approx(cap_s)
    return quotas


@pytest.mark.parametrize(
    ("sigma", "factors"),
    [("learned", (math.exp(-0.19), math.exp(0.01), 1)), (0.25, (1, 1, 1))],
)
def test_a_cap_follows_use_across_restarts_and_idleness_changes_nothing(
    open_in_memory, sigma, factors
):
    in_memory = open_in_memory(quota={"total": "fixed", "sigma": sigma})
    earn(in_memory, glances=30, exhausts=30, idle=30)
    in_memory.request("glances")
    in_memory.spend("exhausts")
    in_memory.restart()
    for _ in range(3):
        quotas = earn(in_memory, glances=30, exhausts=30, idle=30)
        caps = [quotas[user]["quota_s"] / 300 for user in ("glances", "exhausts", "idle")]
        assert caps == pytest.approx([FIRST_CAP * factor for factor in factors])
        in_memory.close()
        in_memory.restart()
    with in_memory.trial.database.read() as connection:
        assert audit(connection).difference is None


def test_alpha_can_follow_contribution_and_keeps_its_mean(open_in_memory):
    in_memory = open_in_memory(quota={"total": "fixed", "alpha_by_contribution": True})
    little, much = earn(in_memory, little=20, much=600).values()
    assert little["alpha"] + much["alpha"] == pytest.approx(0.1)
    assert much["alpha"] / little["alpha"] == pytest.approx(
        much["contribution"] / little["contribution"]
    )
    assert much["quota_s"] > little["quota_s"]


def test_extreme_contributions_keep_alpha_and_the_cap_in_bounds():
    rules = QuotaSettings(alpha=0.4, alpha_by_contribution=True, total="fixed")
    ones = np.ones(4)
    result = allocate(
        Claims(100 * ones, np.array([0, 1e-9, 1, 1e3]), ones, ones / 4),
        BUILT_IN[rules.scheme],
        rules,
        3600,
    )
    assert result.alpha[[0, 1, 3]].tolist() == [1e-4, 1e-4, 0.5]
    assert result.quota_s[[0, 1, 3]] == pytest.approx([0, 10, 100])
