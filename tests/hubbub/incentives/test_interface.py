"""What a caller can rely on: edge cases, errors and the import."""

import inspect
import math
import subprocess
import sys
from decimal import Decimal
from fractions import Fraction
from statistics import NormalDist

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from hubbub import incentives
from hubbub.incentives.filling import fill
from hubbub.incentives.tanks import ccp_cap, itf_tanks

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

COLUMNS = {
    "demand": [30.0, 20.0, 10.0],
    "contribution": [1.0, 2.0, 3.0],
    "cost": [1.0, 0.5, 2.0],
    "sigma": [3.0, 2.0, 1.0],
    "alpha": [0.05, 0.1, 0.05],
    "cap_fraction": [0.5, 1.0, 0.8],
    "arrival": [0.0, 5.0, 50.0],
    "wanted": [30.0, 20.0, 10.0],
    "quota": [10.0, 10.0, 10.0],
}
GOOD = COLUMNS | {"total": 25.0, "pool": 25.0, "qos": 0.8}
MEASURES = ["jain_index", "social_welfare"]
SCHEMES = [name for name in incentives.__all__ if name not in MEASURES]
ARGUMENTS = [
    (name, argument)
    for name in incentives.__all__
    for argument in inspect.signature(getattr(incentives, name)).parameters
    if argument in GOOD
]


def call(name, **changes):
    """Call a function with good arguments, and with those of the changes that it takes."""
    function = getattr(incentives, name)
    taken = inspect.signature(function).parameters
    return function(**{key: value for key, value in (GOOD | changes).items() if key in taken})


@pytest.mark.parametrize("name", SCHEMES)
def test_no_users_or_no_total_gives_nothing(name):
    nobody = call(name, **dict.fromkeys(COLUMNS, ()))
    assert (nobody.shape, nobody.dtype) == ((0,), np.float64)
    assert call(name, total=0, pool=0).tolist() == [0, 0, 0]


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("total", [25, 60, 1000])
def test_inputs_are_neither_changed_nor_returned(name, total):
    arrays = {key: np.array(value) for key, value in COLUMNS.items()}
    for array in arrays.values():
        array.flags.writeable = False
    quota = call(name, **arrays, total=total, pool=total)
    assert not any(np.shares_memory(quota, array) for array in arrays.values())


@pytest.mark.parametrize(
    "demand",
    [
        (30, 20, 10),
        range(30, 0, -10),
        np.array([30, 20, 10], dtype=np.uint8),
        np.array([10, 20, 30], dtype=np.float32)[::-1],
        [Fraction(30), Decimal(20), 10],
    ],
)
def test_any_sequence_of_numbers_will_do(demand):
    assert call("itf", demand=demand).tolist() == call("itf").tolist()


@pytest.mark.parametrize("name", ["idf", "itf", "itf_ccp", "equilibrium"])
def test_a_free_rider_gets_nothing_even_with_quota_to_spare(name):
    assert (call(name, contribution=[1, 0, 3], total=1000) > 0).tolist() == [True, False, True]
    assert not call(name, contribution=[0, 0, 0]).any()


def test_capped_ea_does_not_share_out_what_a_small_demand_leaves():
    assert incentives.equal(demand=[10, 100, 0], total=90).tolist() == [10, 30, 0]
    assert incentives.equal(demand=[10, 100, 0], total=90, capped=False).tolist() == [30, 30, 30]


def test_a_burst_is_shared_among_those_drawing_at_the_same_time():
    burst = incentives.fcfs_burst(arrival=[0, 5, 50], wanted=[30, 20, 10], pool=25)
    assert burst.tolist() == [15, 10, 0]


def test_rounding_spares_a_demand_met_in_full_and_treats_equals_equally():
    for users in range(3, 200):
        demand, contribution = np.ones((2, users))
        demand[0], contribution[0] = 0.1, 1e3
        quota = incentives.idf(demand=demand, contribution=contribution, total=0.7)
        assert quota[0] == 0.1
        assert len(set(quota[1:])) == 1
        assert 0.7 - 1e-14 < max(quota.sum(), math.fsum(quota)) <= 0.7


@pytest.mark.parametrize("users", [10, 500, 5000])
def test_a_total_within_rounding_of_the_demands_is_never_exceeded(users):
    rng = np.random.default_rng(users)
    for _ in range(40):
        demand = rng.uniform(size=users)
        for total in (demand.sum(), math.fsum(demand), math.nextafter(demand.sum(), 0)):
            quota = incentives.by_demand(demand=demand, total=total)
            assert max(quota.sum(), math.fsum(quota)) <= total
            np.testing.assert_allclose(quota, demand, rtol=1e-13)
            if max(demand.sum(), math.fsum(demand)) <= total and users <= 500:
                assert (quota == demand).all()


amounts = st.floats(0, 1e50) | st.floats(0, 10)
positives = amounts.filter(bool)


@settings(derandomize=True, database=None, deadline=None, max_examples=300)
@given(st.lists(st.tuples(amounts, amounts, positives), min_size=1, max_size=6), amounts, positives)
@example([(0, 0, 1), (892160121.0, 5e-324, 1), (2.56e49, 7.88e49, 1)], 1, 1)
def test_any_allowed_input_gives_quotas_within_the_demands_and_the_total(users, total, qos):
    demand, contribution, cost = map(np.array, zip(*users, strict=True))
    inputs = {"demand": demand, "contribution": contribution, "cost": cost, "qos": qos}
    inputs |= {"total": total, "sigma": demand / 4, "alpha": 0.05, "cap_fraction": 1}
    inputs |= {"pool": total, "arrival": cost, "wanted": demand}
    for name, utility in [*((name, "a") for name in SCHEMES), ("itf", "b")]:
        quota = call(name, **inputs, utility=utility)
        assert (quota >= 0).all()
        assert name == "equilibrium" or (quota <= demand).all()
        assert max(quota.sum(), math.fsum(quota)) <= total
        if name in ("idf", "itf"):
            usable = min(total, demand[contribution > 0].sum())
            assert quota.sum() == pytest.approx(usable, rel=1e-9, abs=1e-100)
        assert 0 < call("jain_index", **inputs, quota=quota) <= 1
        assert math.isfinite(call("social_welfare", **inputs, quota=quota, utility=utility))


def test_jains_index_leaves_out_those_with_no_demand_or_no_contribution():
    users = {"demand": [1, 1, 0, 1], "contribution": [1, 1, 1, 0]}
    assert incentives.jain_index(quota=[1, 0, 0, 1], **users) == 0.5
    assert incentives.jain_index(quota=[0, 0, 0, 1], **users) == 1
    assert incentives.jain_index(quota=[], demand=[], contribution=[]) == 1


def test_welfare_follows_the_two_utilities():
    users = {"quota": [1, 0], "demand": [2, 0], "contribution": [3, 1], "cost": [4, 1], "qos": 8}
    assert incentives.social_welfare(**users) == pytest.approx(3 * math.log(2))
    assert incentives.social_welfare(**users, utility="b") == pytest.approx(3 * math.log(5) / 4)
    assert call("social_welfare", **dict.fromkeys(COLUMNS, ())) == 0


def test_the_ccp_cap_stays_between_nothing_and_the_demand():
    cap = ccp_cap(demand=[1800, 100, 100], sigma=450, alpha=[0.05, 0.05, 0.9])
    assert cap == pytest.approx([1059.8159, 0, 100])


def test_many_distinct_alphas_give_the_same_caps_as_few():
    alpha = np.linspace(0.5, 0.001, 10_001)
    expected = [10 + NormalDist().inv_cdf(chance) for chance in alpha]
    for users in (10_000, 10_001):
        cap = ccp_cap(demand=np.full(users, 10), sigma=1, alpha=alpha[:users])
        np.testing.assert_allclose(cap, expected[:users], rtol=1e-14)


@pytest.mark.parametrize(("total", "level"), [(0, 2), (5, 6), (100, 10)])
def test_the_level_runs_from_the_lowest_floor_to_the_highest_lid(total, level):
    tanks = itf_tanks(demand=[4, 5, 7], contribution=[2, 1, 0], cost=[1, 1, 1], qos=1)
    assert (tanks.floor[:2].tolist(), tanks.lid[:2].tolist()) == ([2, 5], [4, 10])
    assert fill(tanks, total).level == level


@pytest.mark.parametrize(("name", "argument"), ARGUMENTS)
@pytest.mark.parametrize(
    "bad", [math.nan, math.inf, -1e60, None, "1", 1j, [1, 2], 10**400], ids=type
)
def test_a_bad_value_is_named_by_argument_and_index(name, argument, bad):
    listed = argument in COLUMNS
    value = [GOOD[argument][0], bad, GOOD[argument][2]] if listed else bad
    with pytest.raises(
        ValueError, match=rf"^{argument}\[1\] must" if listed else f"^{argument} must"
    ):
        call(name, **{argument: value})


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("itf", {"demand": [1, 2, -3]}, "demand[2] must be from 0 to 1e50, got -3.0"),
        ("itf", {"cost": [0, 1, 1]}, "cost[0] must be above 0"),
        ("itf", {"qos": 0}, "qos must be above 0"),
        ("itf", {"total": -1}, "total must be from 0"),
        ("itf", {"cost": [1]}, "cost must have one value per user: expected 3, got 1"),
        ("itf", {"demand": 5}, "demand must be a flat list"),
        ("itf", {"demand": [[1, 2, 3]]}, "demand must be a flat list"),
        ("itf", {"utility": "c"}, 'utility must be "a" or "b"'),
        ("social_welfare", {"utility": "A"}, 'utility must be "a" or "b"'),
        ("itf_ccp", {"alpha": 5}, "alpha must be above 0 and below 1 (for 5%, write 0.05)"),
        ("itf_ccp", {"alpha": [0.1, 0, 0.1]}, "alpha[1] must be above 0"),
        ("itf_ccp", {"sigma": [1, 2]}, "sigma must have one value per user"),
        ("equilibrium", {"cap_fraction": 1.5}, "cap_fraction must be from 0 to 1"),
    ],
)
def test_an_error_gives_the_rule(name, change, message):
    with pytest.raises(ValueError, match="must") as raised:
        call(name, **change)
    assert str(raised.value).startswith(message)


def test_an_ordinary_allocation_never_imports_scipy():
    script = (
        "import sys; from hubbub.incentives import itf_ccp;"
        "itf_ccp(demand=[1], sigma=0.1, alpha=[0.05], contribution=[1], cost=[1], total=1, qos=1);"
        "sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
