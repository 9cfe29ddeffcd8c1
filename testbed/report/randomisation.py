"""One arm against another: a randomisation test, and the interval that agrees with it.

The statistic is Welch's t, so the test is exact if the rules change nobody, and still holds in
large samples if they change only the spread. The interval is every effect which, once taken out
of the data, leaves a t that the test would accept.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import optimize, stats

from provider.rules.arrays import Floats

ALPHA = 0.05
DRAWS = 9999
FEWEST_PEOPLE = 5
# Seconds are compared as ln(1 + seconds / KNEE_S), which gives a zero a place on the log scale.
KNEE_S = 10
_SEED = 0
_VALUES_AT_ONCE = 1_000_000
_WIDEST_LOG_RATIO = math.log(1e6)
_TIE = 1e-9


class Result(NamedTuple):
    """`p` is for this comparison alone. A ratio's `low` may be 0, and its `high` infinite."""

    estimate: float
    low: float
    high: float
    p: float


def log_scale(seconds: Floats) -> Floats:
    return np.log1p(seconds / KNEE_S)


def difference(arm: Floats, against: Floats, alpha: float = ALPHA) -> Result:
    """Of the means."""
    arm, against = np.sort(arm), np.sort(against)
    p, critical = _test(arm, against, alpha)
    estimate = float(arm.mean() - against.mean())
    margin = critical * float(_standard_error(arm, against))
    return Result(estimate=estimate, low=estimate - margin, high=estimate + margin, p=p)


def ratio(arm: Floats, against: Floats, alpha: float = ALPHA) -> Result:
    """The factor between two arms' seconds: taken out, it leaves them level on the log scale.

    It is taken out of the seconds and not of their logs, so zeros stay zeros and do not pull it
    towards 1. Each arm gives up half, so that swapping them gives exactly the inverse.
    """
    arm, against = np.sort(arm), np.sort(against)
    p, critical = _test(log_scale(arm), log_scale(against), alpha)

    def t_without(log_ratio: float) -> float:
        half = math.exp(log_ratio / 2)
        return float(_welch(log_scale(arm / half), log_scale(against * half)))

    low, estimate, high = (_reaching(t_without, t) for t in (critical, 0, -critical))
    return Result(estimate=estimate, low=low, high=high, p=p)


def _reaching(t_without: Callable[[float], float], t: float) -> float:
    """The ratio that leaves this t. Searching out from 1 keeps it on the test's side of 1."""
    way = 1 if t_without(0) > t else -1
    for reach in way * np.linspace(0, _WIDEST_LOG_RATIO, 15)[1:]:
        if way * (t_without(reach) - t) <= 0:
            return math.exp(optimize.brentq(lambda x: t_without(x) - t, 0, reach))
    return math.inf if way > 0 else 0


def _test(arm: Floats, against: Floats, alpha: float) -> tuple[float, float]:
    """The two-sided p, and a size of t above which p is at most `alpha`."""
    people = len(arm) + len(against)
    redrawn = stats.permutation_test(
        (arm, against),
        lambda a, b, axis: np.abs(_welch(a, b)),
        vectorized=True,
        n_resamples=DRAWS,
        batch=max(1, _VALUES_AT_ONCE // people),
        rng=np.random.default_rng(_SEED),
    )
    observed, sizes = float(redrawn.statistic), np.ravel(redrawn.null_distribution)
    # With few people scipy lists every assignment, so the real one is among them already.
    if math.comb(people, len(arm)) > DRAWS:
        sizes = np.append(sizes, observed)
    p = float(np.mean(sizes >= observed - _TIE))

    # Where people tie, a range of critical values gives the same test. Take the nearest to
    # Student's, so that an outcome in which hardly anyone differs gets no hair-thin interval.
    accepted = float(np.sort(sizes)[-1 - math.floor(alpha * len(sizes) + _TIE)]) + _TIE
    refused = float(sizes[sizes > accepted].min(initial=math.inf)) - _TIE / 2
    return p, min(max(accepted, float(stats.t.isf(alpha / 2, people - 2))), refused)


def _welch(arm: Floats, against: Floats) -> Floats:
    gap: Floats = arm.mean(axis=-1) - against.mean(axis=-1)
    return gap / _standard_error(arm, against)


def _standard_error(*arms: Floats) -> Floats:
    """Each sum of squares gains 1, so that an arm whose people are all alike is not certain."""
    sizes = [each.shape[-1] for each in arms]
    squares = [each.var(axis=-1) * n + 1 for each, n in zip(arms, sizes, strict=True)]
    error: Floats = np.sqrt(sum(s / (n * (n - 1)) for s, n in zip(squares, sizes, strict=True)))
    return error
