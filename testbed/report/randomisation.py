"""One arm against another: a randomisation test, and the interval that agrees with it.

The statistic is Welch's t, so the test is exact if the rules change nobody, and still holds in
large samples if they change only the spread. The interval is every effect which, once taken out
of the data, leaves a t that the test would accept.
"""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import optimize, stats

from provider.rules.arrays import Floats

ALPHA = 0.05
DRAWS = 9999
FEWEST_PEOPLE = 5
# Seconds are compared as ln(1 + seconds / KNEE_S), which gives a zero a place on the log scale.
KNEE_S = 10
_SEED = 0
_VALUES_AT_ONCE = 250_000
_WIDEST_LOG_RATIO = math.log(1e6)
TIE_DECIMALS = 9


class Result(NamedTuple):
    """`p` is for this comparison alone. A ratio's `low` may be 0, and its `high` infinite."""

    estimate: float
    low: float
    high: float
    p: float

    def corrected(self, tests: int) -> dict[str, Any]:
        """The figures of a `Tested`, with Bonferroni's correction."""
        return self._asdict() | {"p": min(1.0, round(self.p * tests, 12)), "p_uncorrected": self.p}


def log_scale(seconds: Floats) -> Floats:
    return np.log1p(seconds / KNEE_S)


def difference(arm: Floats, against: Floats, alpha: float = ALPHA) -> Result:
    """Of the means."""
    p, critical = _test(arm, against, alpha)
    estimate, error = _gap_between(arm, against)
    margin = critical * error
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
        gap, error = _gap_between(log_scale(arm / half), log_scale(against * half))
        return gap / error

    low, estimate, high = ratio_interval(t_without, critical)
    return Result(estimate=estimate, low=low, high=high, p=p)


def ratio_interval(t_without: Callable[[float], float], critical: float) -> list[float]:
    """The low end, the estimate and the high end, given the t that is left without a log ratio."""
    return [_reaching(t_without, t) for t in (critical, 0, -critical)]


def critical_size(sizes: Floats, alpha: float, freedom: int) -> float:
    """A size of t above which p is at most `alpha`, from those of the redraws and the real one.

    Where people tie, a range of them gives the same test. Take the nearest to Student's, so that
    an outcome in which hardly anyone differs gets no hair-thin interval.
    """
    sizes, tie = np.sort(sizes), 10**-TIE_DECIMALS
    accepted = float(sizes[-1 - math.floor(alpha * len(sizes) + tie)]) + tie
    refused = float(sizes[sizes > accepted].min(initial=math.inf)) - tie
    return min(max(accepted, float(stats.t.isf(alpha / 2, freedom))), refused)


def _reaching(t_without: Callable[[float], float], t: float) -> float:
    """The ratio that leaves this t. Searching out from 1 keeps it on the test's side of 1."""
    way = 1 if t_without(0) > t else -1
    for reach in way * np.linspace(0, _WIDEST_LOG_RATIO, 15)[1:]:
        if way * (t_without(reach) - t) <= 0:
            return math.exp(optimize.brentq(lambda x: t_without(x) - t, 0, reach))
    return math.inf if way > 0 else 0


def _test(arm: Floats, against: Floats, alpha: float) -> tuple[float, float]:
    """The two-sided p, and a size of t above which p is at most `alpha`."""
    # In an order of their own, so that neither the rows' order nor the arms' changes p.
    first, second = sorted((np.sort(arm), np.sort(against)), key=lambda x: (len(x), x.tolist()))
    values = np.concatenate((first, second)) - first[len(first) // 2]
    powers, people = np.column_stack((values, values**2)), len(values)

    def size_of_t(is_first: Floats, axis: int) -> Floats:
        sums = is_first @ powers
        gap, error = _gap((len(first), *sums.T), (len(second), *(powers.sum(axis=0) - sums).T))
        return np.abs(gap / error).round(TIE_DECIMALS)

    batches = iter(_redraws(len(first), people))
    result = stats.monte_carlo_test(
        (np.arange(people) < len(first)).astype(np.float64),
        lambda size: np.unpackbits(next(batches), axis=1, count=people).astype(np.float64),
        size_of_t,
        vectorized=True,
        n_resamples=DRAWS,
        batch=_batch(people),
        alternative="greater",
    )
    sizes = np.append(result.null_distribution, result.statistic)
    return float(result.pvalue), critical_size(sizes, alpha, people - 2)


@lru_cache(maxsize=4)
def _redraws(chosen: int, people: int) -> list[NDArray[np.uint8]]:
    """Batches of assignments, a bit for each person. Drawing is the slow part, so they are kept."""
    rng, batch = np.random.default_rng(_SEED), _batch(people)
    real = np.arange(people) < chosen
    return [
        np.packbits(rng.permuted(np.tile(real, (min(batch, DRAWS - done), 1)), axis=1), axis=1)
        for done in range(0, DRAWS, batch)
    ]


def _batch(people: int) -> int:
    return min(DRAWS, max(1, _VALUES_AT_ONCE // people))


def _gap_between(arm: Floats, against: Floats) -> tuple[float, float]:
    gap, error = _gap(*((len(each), each.sum(), each @ each) for each in (arm, against)))
    return float(gap), float(error)


def _gap(*arms: tuple[Any, ...]) -> tuple[Floats, Floats]:
    """Between two means, and its standard error, from each arm's count, sum and sum of squares.

    Each arm's squared deviations gain 1, so that one whose people are all alike is not certain.
    """
    first, second = (total / n for n, total, _ in arms)
    variance = sum((squares - total**2 / n + 1) / (n * (n - 1)) for n, total, squares in arms)
    return first - second, np.sqrt(variance)
