"""The sums of what the map knows, against the plain rule that they stand for."""

import numpy as np
import pytest

from provider.rules.map.knowledge import Knowledge
from provider.rules.rewards.contribution import Evidence, precision
from provider.settings.sections import ContributionSettings

MODEL = ContributionSettings(memory_s=86_400)


def one_by_one(visits, age_s, counted):
    total, last_s = 0.0, 0
    gives = precision(visits.covered_s, visits.placed_s, visits.device_sd_db, MODEL)
    for row in np.argsort(-age_s):
        total *= 0.5 ** (max(0, last_s - age_s[row]) / MODEL.memory_s)
        total, last_s = min(total + gives[row] * counted[row], 1 / 49), age_s[row]
    return total * 0.5 ** (last_s / MODEL.memory_s)


@pytest.mark.parametrize("seed", range(3))
def test_precision_fades_is_capped_for_each_device_and_counts_others_once_released(seed):
    random, count = np.random.default_rng(seed), 300
    seconds, ones = random.lognormal(1, 1.5, count), np.ones(count)
    user, cell, period = (random.integers(0, size, count) for size in (4, 6, 3))
    visits = Evidence(user, cell, 0 * user, seconds, seconds, 7 * ones, ones, ones < 0)
    age_s, shown = random.permutation(500_000)[:count], random.random(count) < 0.5
    knowledge = Knowledge.join(
        Knowledge.of(visits.take(part), period[part], age_s[part], shown[part], MODEL)
        for part in (cell < 2, cell < 0, cell >= 2)
    )

    def known(who, where, when, counted):
        rows = (user == who) & (cell == where) & (period == when)
        return one_by_one(visits.take(rows), age_s[rows], counted[rows])

    asked = np.array(list(np.ndindex(5, 7, 3)))
    prior = knowledge.prior(*asked.T)
    own = [known(*each, ones) for each in asked]
    others = [sum(known(u, c, p, shown) for u in range(4) if u != who) for who, c, p in asked]
    assert prior.own == pytest.approx(own, abs=1e-8)
    assert prior.others == pytest.approx(others, abs=1e-8)
    assert max(own) > 0.9 / 49
