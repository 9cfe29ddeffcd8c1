"""What the paper says of its schemes, as theorems and as figures."""

import numpy as np
import pytest

from hubbub import incentives
from hubbub.incentives.tanks import ccp_cap
from tests.hubbub.incentives.populations import only, ordinary, populations, wide, without

DEVIATIONS = [0.2, 0.7, 0.99, 1.01, 1.3, 2, 10]


def best_gain(scheme, demand):
    """The most quota that any one user gains by scaling their own demand."""
    before = scheme(demand)
    return max(
        scheme(np.where(np.arange(demand.size) == user, demand * factor, demand))[user]
        - before[user]
        for user in range(demand.size)
        for factor in DEVIATIONS
    )


@pytest.mark.parametrize("kind", [ordinary, wide])
def test_idf_is_weighted_max_min_fair(kind):
    for inputs in populations(kind, 200):
        quota = incentives.idf(**only(inputs, "demand", "contribution", "total"))
        share = quota / (inputs["demand"] * inputs["contribution"])
        could_take_more = quota < inputs["demand"]
        if could_take_more.any():
            # Nothing is spare, and whoever could be given more already has the highest share.
            assert quota.sum() == pytest.approx(inputs["total"], rel=1e-12)
            assert share[could_take_more].min() == pytest.approx(share.max(), rel=1e-12)


def test_idf_scores_one_on_jains_index_until_a_demand_is_met():
    users = {"demand": [4, 9, 2], "contribution": [1, 2, 3]}
    scarce, ample = (incentives.idf(**users, total=total) for total in (5, 15))
    assert incentives.jain_index(quota=scarce, **users) == pytest.approx(1)
    assert incentives.jain_index(quota=ample, **users) == pytest.approx(
        (11 / 6) ** 2 / (3 * 49 / 36)
    )


@pytest.mark.parametrize("kind", [ordinary, wide])
def test_lower_ice_and_lower_cost_never_mean_lower_utility(kind):
    pairs = 0
    for inputs in populations(kind, 200):
        demand, contribution, cost, _, qos = inputs.values()
        utility = np.log1p(qos * incentives.itf(**inputs) / (cost * demand))
        merit = contribution / (cost * demand)
        ahead = (merit[:, None] > merit) & (cost[:, None] <= cost)
        assert (utility[:, None] >= utility * (1 - 1e-12))[ahead].all()
        pairs += ahead.sum()
    assert pairs > 10_000


def test_the_equilibrium_is_met_in_full_and_reaches_the_greatest_welfare():
    for inputs in populations(ordinary, 50):
        inputs["demand"] = incentives.equilibrium(**without(inputs, "demand"))
        quota = incentives.itf(**inputs)
        assert (quota == inputs["demand"]).all()
        assert quota.sum() == pytest.approx(inputs["total"])
        greatest = inputs["contribution"] @ np.log1p(inputs["qos"] / inputs["cost"])
        welfare = incentives.social_welfare(quota=quota, **without(inputs, "total"))
        assert welfare == pytest.approx(greatest)


def test_nobody_gains_by_leaving_the_equilibrium():
    for inputs in populations(ordinary, 40, most_users=6):
        game = without(inputs, "demand")
        advice = incentives.equilibrium(**game)
        assert best_gain(lambda q, game=game: incentives.itf(demand=q, **game), advice) < 1e-12


def test_under_itf_ccp_only_the_advice_that_allows_for_the_caps_is_stable():
    rng = np.random.default_rng(5)
    for inputs in populations(ordinary, 30, most_users=6):
        game = without(inputs, "demand")
        spread = rng.uniform(0.1, 0.5, inputs["demand"].size)
        fraction = ccp_cap(demand=np.ones(spread.size), sigma=spread, alpha=0.05)

        def scheme(demand, game=game, spread=spread):
            return incentives.itf_ccp(demand=demand, sigma=spread * demand, alpha=0.05, **game)

        advice = incentives.equilibrium(**game, cap_fraction=fraction)
        assert scheme(advice).sum() == pytest.approx(game["total"])
        assert best_gain(scheme, advice) < 1e-12
        assert best_gain(scheme, incentives.equilibrium(**game)) > 0.01 * game["total"]


def test_ample_quota_exceeds_real_use_with_each_users_own_chance():
    rng = np.random.default_rng(6)
    ones, alpha = np.ones(40_000), np.tile([0.05, 0.3], 20_000)
    quota = incentives.itf_ccp(
        demand=ones, sigma=0.25, alpha=alpha, contribution=ones, cost=ones, total=1e6, qos=1
    )
    over = quota > rng.normal(1, 0.25, ones.size)
    assert over.reshape(-1, 2).mean(axis=0) == pytest.approx([0.05, 0.3], abs=0.007)


@pytest.mark.parametrize(
    ("factor", "expected"),
    [
        pytest.param(
            2.0,
            [
                [0.3787, 0.7575, 0.7575, 0.7575],
                [0.75] * 4,
                [0.7537, 0.3769, 0.7537, 0.7537],
                [0, 0, 0, 0.7809],
            ],
            id="unwelcome",
        ),
        pytest.param(
            0.5,
            [
                [1.4925, 0.7462, 0.7462, 0.7462],
                [0.75] * 4,
                [0.7475, 1, 0.7475, 0.7475],
                [1, 1, 1, 0.7436],
            ],
            id="welcome",
        ),
    ],
)
def test_the_papers_four_users(factor, expected):
    demand, contribution, cost = np.full((3, 100), 0.5)
    demand[0] *= factor
    contribution[1] /= factor
    cost[2] *= factor
    given = {"demand": demand, "total": 0.75 * demand.sum()}
    quotas = [
        incentives.equal(**given, capped=False),
        incentives.by_demand(**given),
        incentives.idf(**given, contribution=contribution),
        incentives.itf(**given, contribution=contribution, cost=cost, qos=contribution.sum() / 1e3),
    ]
    assert (np.array(quotas) / demand)[:, :4] == pytest.approx(np.array(expected), abs=1e-4)


def test_welfare_in_the_papers_simulation_matches_an_independent_implementation():
    rng = np.random.default_rng(7)
    welfare = []
    for _ in range(1000):
        demand, contribution = rng.uniform(size=(2, 100))
        cost = np.zeros(100)
        while (redraw := (cost <= 0) | (cost > 3)).any():
            cost[redraw] = rng.normal(contribution, contribution)[redraw]
        qos, total = contribution.sum() / 1e3, 0.75 * demand.sum()
        users = {"demand": demand, "contribution": contribution, "cost": cost, "qos": qos}
        quotas = [
            incentives.itf(**users, total=total),
            incentives.idf(demand=demand, contribution=contribution, total=total),
            incentives.by_demand(demand=demand, total=total),
            incentives.equal(demand=demand, total=total),
            incentives.itf_ccp(**users, total=total, sigma=demand / 4, alpha=0.05),
        ]
        welfare.append([incentives.social_welfare(quota=q, **users) for q in (demand, *quotas)])
    best, *means = np.mean(welfare, axis=0)
    assert np.array(means) / best == pytest.approx([0.951, 0.841, 0.796, 0.781, 0.656], abs=0.005)
