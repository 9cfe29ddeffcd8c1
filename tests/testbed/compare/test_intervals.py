import numpy as np
import pytest

from testbed.compare.measures import Ratio, block_slots, estimates


def mean_of(values):
    return Ratio(np.asarray(values, float), np.ones(len(values)))


def test_the_interval_of_a_mean_is_the_textbook_one():
    values = np.random.default_rng(1).normal(10, 2, 400)
    (found,) = estimates([mean_of(values)], block=1, seed=1)
    assert found.value == pytest.approx(values.mean())
    assert (found.high - found.low) / 2 == pytest.approx(1.96 * values.std() / 20, rel=0.1)


def test_differences_are_paired():
    values = np.random.default_rng(1).normal(10, 2, 50)
    first, second = estimates([mean_of(values), mean_of(values + 0.1)], block=1, seed=1)
    assert first.difference is None
    assert second.low < first.high
    assert (second.difference.low, second.difference.high) == pytest.approx((0.1, 0.1))


def test_the_daily_rhythm_does_not_widen_a_weeks_interval():
    week = mean_of(np.tile(np.arange(24), 7))
    (found,) = estimates([week], block_slots(168, 3600), seed=1)
    assert (found.low, found.high) == pytest.approx((11.5, 11.5))


def test_too_little_gives_no_interval_and_nothing_gives_no_value():
    nothing = Ratio(np.zeros(3), np.zeros(3))
    missing, few = estimates([nothing, mean_of([1, 2, 3])], block=1, seed=1)
    assert missing is None
    assert (few.value, few.low, few.high, few.difference) == (2, None, None, None)
