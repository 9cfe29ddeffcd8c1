import math

import numpy as np
import pytest

from phone_sim.paper import findings
from phone_sim.paper.findings import PUBLISHED, SHARE_OF_NE
from phone_sim.paper.results import Results
from phone_sim.paper.rounds import BURST_TO_NEED, DRAWN, FIXED, JAIN, NO_BURST, OVER, Round

ROUNDS = 600
# From an independent implementation, 2,000 rounds: drawn total, fixed total, last digit.
INDEPENDENT = {
    ("IDF", JAIN): (0.87, 0.953, 0.01),
    ("ITF", SHARE_OF_NE): (0.946, 0.951, 0.001),
    (NO_BURST, SHARE_OF_NE): (0.653, 0.656, 0.001),
    ("ITF-CCP", SHARE_OF_NE): (0.698, 0.715, 0.001),
    (BURST_TO_NEED, SHARE_OF_NE): (0.820, 0.832, 0.001),
    ("IDF", SHARE_OF_NE): (0.829, 0.841, 0.001),
    ("DA", SHARE_OF_NE): (0.792, 0.796, 0.001),
    ("EA", SHARE_OF_NE): (0.774, 0.781, 0.001),
    ("EVM", OVER): (44.3, 44.4, 0.1),
    ("CCP", OVER): (5.5, 5.6, 0.1),
}


@pytest.fixture(scope="module")
def results():
    return Results.run(ROUNDS, seed=0)


def test_every_figure_agrees_with_an_independent_implementation(results):
    scores = {score[:3]: score for score in results.scores}
    for (scheme, measure), (drawn, fixed, digit) in INDEPENDENT.items():
        for total, expected in ((DRAWN, drawn), (FIXED, fixed)):
            ours = scores[total, scheme, measure]
            error = (ours.high - ours.mean) / 1.96 * math.sqrt(1 + ROUNDS / 2000)
            # Three standard errors, since twenty figures are compared at once.
            assert abs(ours.mean - expected) <= 3 * error + digit / 2, ours


def test_only_the_known_differences_from_the_paper_are_reported(results):
    missed = [f.paper for f in results.findings if f.group == PUBLISHED and not f.agrees]
    assert missed == ["0.92", "85.2%", "rare"]


def test_the_four_user_tables_agree_with_an_independent_implementation(results):
    assert [share.quota_over_demand for share in results.shares] == pytest.approx(
        np.ravel(
            [
                [0.3787, 0.7575, 0.7575, 0.7575],
                [0.75] * 4,
                [0.7537, 0.3769, 0.7537, 0.7537],
                [0, 0, 0, 0.7809],
                [1.4925, 0.7462, 0.7462, 0.7462],
                [0.75] * 4,
                [0.7475, 1, 0.7475, 0.7475],
                [1, 1, 1, 0.7436],
            ]
        ),
        abs=1e-4,
    )
    assert results.shares[4].utility == pytest.approx(math.log1p(0.04975 * 0.75 / 0.5))


def test_no_reading_gives_out_more_than_the_total():
    for index in range(20):
        users = Round.draw(1, index)
        assert max(q.sum() for q in users.quotas(DRAWN).values()) <= users.total(DRAWN) + 1e-9


def test_the_intervals_cover_the_truth_95_times_in_100():
    rng = np.random.default_rng(3)
    covered = []
    for _ in range(1000):
        whole = rng.uniform(1, 3, 200)
        part = whole * rng.uniform(0.4, 0.6, 200)
        found = (findings.mean(whole), findings.median(whole), findings.share(part, whole))
        covered.append([e.low <= x <= e.high for e, x in zip(found, (2, 2, 0.5), strict=True)])
    assert np.mean(covered, axis=0) == pytest.approx([0.95] * 3, abs=0.025)
