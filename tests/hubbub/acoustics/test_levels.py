"""Energy means, Lden and percentiles, against hand sums and numpy."""

import numpy as np
import pytest

from hubbub.acoustics.levels import energy_mean, exceeded, lden


def test_the_mean_is_of_energy_and_weighed_by_time():
    assert energy_mean([50, 70]) == pytest.approx(67.03, abs=0.01)
    assert energy_mean([50, 70], [99, 1]) == pytest.approx(52.99, abs=0.01)


def test_lden_penalises_evening_and_night_and_needs_all_three_periods():
    levels = lden([[60, 55, 50], [60, 60, 60], [60, np.nan, 50]])
    assert levels == pytest.approx([60, 66.40, np.nan], abs=0.01, nan_ok=True)


def test_percentiles_agree_with_numpy_however_faint_a_histogram_is():
    random = np.random.default_rng(4)
    level = np.sort(random.normal(60, 8, (3, 200)))
    seconds = random.integers(1, 9, (3, 200)) * np.array([[1e6], [1e-15], [1]])
    got = exceeded(np.repeat(np.arange(3), 200), level.ravel(), seconds.ravel(), (10, 50, 90))
    wanted = np.percentile(level, (90, 50, 10), axis=1, weights=seconds, method="inverted_cdf")
    assert got == pytest.approx(wanted.T)
