"""Every scheme against rational arithmetic, the paper's own loops and a convex solver."""

import math
from fractions import Fraction

import numpy as np
import pytest

from hubbub import incentives
from hubbub.incentives.filling import fill
from hubbub.incentives.tanks import ccp_cap, itf_tanks
from tests.hubbub.incentives.populations import (
    KINDS,
    only,
    ordinary,
    populations,
    thick_ice,
    wide,
    without,
)
from tests.hubbub.incentives.references import exact_itf, paper_idf, paper_itf, poured, rationals

TOLERANCE = 1e-13  # As a share of the largest demand.
Z_5_PERCENT = Fraction("-1.6448536269514726861")

each_kind = pytest.mark.parametrize("kind", KINDS)


def assert_exact(quota, expected, cap, total, tolerance=TOLERANCE):
    errors = [abs(Fraction(got) - want) for got, want in zip(quota, expected, strict=True)]
    assert float(max(errors)) <= tolerance * max(cap)
    assert (quota >= 0).all()
    assert (quota <= cap).all()
    assert math.fsum(quota) <= total
    assert np.sum(quota) <= total


def exact_cap(demand, sigma):
    pairs = zip(rationals(demand), rationals(sigma), strict=True)
    return [max(0, q + s * Z_5_PERCENT) for q, s in pairs]


@each_kind
@pytest.mark.parametrize("utility", ["a", "b"])
def test_itf_is_exact(kind, utility):
    for inputs in populations(kind, 300 if kind is wide else 100):
        quota = incentives.itf(**inputs, utility=utility)
        assert_exact(quota, exact_itf(**inputs, utility=utility), inputs["demand"], inputs["total"])


@each_kind
def test_itf_ccp_is_exact(kind):
    rng = np.random.default_rng(1)
    for inputs in populations(kind, 100):
        demand = inputs["demand"]
        sigma = demand * rng.choice([0, 0.1, 0.25, 0.8], demand.size)
        quota = incentives.itf_ccp(**inputs, sigma=sigma, alpha=0.05)
        cap = ccp_cap(demand=demand, sigma=sigma, alpha=0.05)
        assert_exact(
            quota, exact_itf(**inputs, cap=exact_cap(demand, sigma)), demand, inputs["total"]
        )
        assert (quota <= cap).all()


@each_kind
def test_idf_is_the_papers_algorithm_in_exact_arithmetic(kind):
    for inputs in populations(kind, 100):
        demand, contribution, total = only(inputs, "demand", "contribution", "total").values()
        expected = paper_idf(rationals(demand), rationals(contribution), Fraction(total))
        quota = incentives.idf(demand=demand, contribution=contribution, total=total)
        assert_exact(quota, expected, demand, total)


@each_kind
def test_the_baselines_are_exact(kind):
    for inputs in populations(kind, 100):
        demand, total = inputs["demand"], inputs["total"]
        wanted, share = rationals(demand), Fraction(total) / demand.size
        met = min(1, Fraction(total) / sum(wanted)) if demand.any() else 0

        quota = incentives.by_demand(demand=demand, total=total)
        assert_exact(quota, [q * met for q in wanted], demand, total)
        quota = incentives.equal(demand=demand, total=total)
        assert_exact(quota, [min(q, share) for q in wanted], demand, total)
        quota = incentives.equal(demand=demand, total=total, capped=False)
        assert_exact(quota, [share] * demand.size, [total], total)


@each_kind
def test_the_equilibrium_is_exact(kind):
    for inputs in populations(kind, 50):
        total, qos = Fraction(inputs["total"]), Fraction(inputs["qos"])
        pairs = zip(rationals(inputs["contribution"]), rationals(inputs["cost"]), strict=True)
        weights = [psi / (qos + c) for psi, c in pairs]
        scale = total / sum(weights) if any(weights) else 0
        demand = incentives.equilibrium(**without(inputs, "demand"))
        assert_exact(demand, [w * scale for w in weights], [demand.max()], inputs["total"])


@each_kind
@pytest.mark.parametrize("start", [-5.0, 0.0, 1_797_832_800.0])
def test_the_burst_is_exact_on_any_clock(kind, start):
    rng = np.random.default_rng(2)
    for inputs in populations(kind, 50):
        wanted, pool = inputs["demand"], inputs["total"]
        arrival = start + rng.uniform(0, 2, wanted.size).round(1)
        expected = poured(rationals(arrival), [1] * wanted.size, rationals(wanted), Fraction(pool))
        burst = incentives.fcfs_burst(arrival=arrival, wanted=wanted, pool=pool)
        assert_exact(burst, expected, wanted, pool)


@pytest.mark.parametrize("kind", [ordinary, wide, thick_ice])
def test_itf_and_itf_ccp_are_the_papers_loop_in_exact_arithmetic(kind):
    for inputs in populations(kind, 40, most_users=12):
        demand, total = inputs["demand"], inputs["total"]
        columns = [rationals(inputs[name]) for name in ("demand", "contribution", "cost")]
        given = (*columns, Fraction(total), Fraction(inputs["qos"]))

        assert_exact(incentives.itf(**inputs), paper_itf(*given, columns[0]), demand, total)
        quota = incentives.itf_ccp(**inputs, sigma=demand / 4, alpha=0.05)
        assert_exact(quota, paper_itf(*given, exact_cap(demand, demand / 4)), demand, total)


@each_kind
def test_sampled_pivots_are_exact_too(kind):
    inputs = kind(np.random.default_rng(3), 1500)
    inputs["total"] = 0.4 * inputs["demand"].sum()
    quota = incentives.itf(**inputs)
    assert_exact(quota, exact_itf(**inputs), inputs["demand"], inputs["total"], 1e-12)


@each_kind
@pytest.mark.parametrize("order", ["shuffled", "sorted"])
@pytest.mark.parametrize("share", [1e-6, 0.5, 1 - 1e-9])
def test_a_large_crowd_shares_one_level_and_the_whole_total(kind, order, share):
    inputs = without(kind(np.random.default_rng(4), 70_000), "total")
    if order == "sorted":
        rank = np.argsort(itf_tanks(**inputs).floor)
        inputs |= {name: inputs[name][rank] for name in ("demand", "contribution", "cost")}
    tanks = itf_tanks(**inputs)
    total = share * tanks.cap.sum()

    quota, level = fill(tanks, total)

    assert total * (1 - 1e-14) <= math.fsum(quota) <= total
    assert quota.sum() <= total
    surface = tanks.floor + quota / tanks.area
    # The last tank to fill may take all the rounding of the total.
    slack = 1e-14 * level + 1e-15 * total / tanks.area
    assert (surface <= level + slack)[quota > 0].all()
    assert (surface >= level - slack)[quota < tanks.cap].all()


@pytest.mark.parametrize("scheme", ["a", "b", "ccp"])
def test_a_convex_solver_finds_no_better_welfare(scheme):
    cp = pytest.importorskip("cvxpy")
    utility = "b" if scheme == "b" else "a"
    for inputs in populations(ordinary, 15):
        demand, psi, cost, total, qos = inputs.values()
        if scheme == "ccp":
            cap = demand * (1 + float(Z_5_PERCENT) / 4)
            quota = incentives.itf_ccp(**inputs, sigma=demand / 4, alpha=0.05)
        else:
            cap, quota = demand, incentives.itf(**inputs, utility=utility)
        weight, gain = (psi / cost, qos / demand) if scheme == "b" else (psi, qos / (cost * demand))
        q = cp.Variable(demand.size, nonneg=True)
        welfare = weight @ cp.log1p(cp.multiply(gain, q))
        best = cp.Problem(cp.Maximize(welfare), [q <= cap, cp.sum(q) <= total]).solve(cp.CLARABEL)

        ours = incentives.social_welfare(quota=quota, **without(inputs, "total"), utility=utility)
        assert ours == pytest.approx(best, rel=1e-6, abs=1e-7)
        assert quota == pytest.approx(q.value, abs=2e-3)
