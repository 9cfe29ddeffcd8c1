"""The chance that the report finds a ratio in time measured, and the people that it needs."""

import math
from bisect import bisect_left
from collections.abc import Callable

import numpy as np
from scipy import stats

from hubbub.errors import InputError
from provider.rules.arrays import Floats
from provider.settings.outcomes import PersonTotals
from testbed.report.randomisation import ALPHA, FEWEST_PEOPLE, log_scale

ENOUGH = 0.8
MOST_PEOPLE = 1_000_000
# Of a person's seconds in the SonoRezé campaign: 111 people over six months.
CAMPAIGN_MEDIAN_S, CAMPAIGN_LOG_SD = 270, 2.07
_FEWEST_IN_A_PILOT = 10


def campaign_crowd() -> Floats:
    """A thousand evenly spaced people's seconds, from a log-normal with the campaign's spread."""
    shares = (np.arange(1000) + 0.5) / 1000
    return np.asarray(stats.lognorm.ppf(shares, CAMPAIGN_LOG_SD, scale=CAMPAIGN_MEDIAN_S))


def pilot_crowd(totals: PersonTotals) -> Floats:
    """A pilot's seconds with its arms brought level, so that its own effect is not spread."""
    seconds = totals.measured_s.copy()
    measured = seconds > 0
    if measured.sum() < _FEWEST_IN_A_PILOT:
        raise InputError(
            f"--pilot needs {_FEWEST_IN_A_PILOT} people who measured, and has {measured.sum()}; "
            "leave it out to use a real campaign's spread"
        )
    usual_s = stats.gmean(seconds[measured])
    for arm in set(totals.arm):
        if (its := measured & (totals.arm == arm)).sum() >= FEWEST_PEOPLE:
            seconds[its] *= usual_s / stats.gmean(seconds[its])
    return seconds


def power(crowd_s: Floats, people: int, effect: float, arms: int = 2) -> float:
    """With `people` in each arm, drawn from this crowd, and one arm's seconds times `effect`.

    It is the power of the t-test that the report's randomisation test approaches.
    """
    if people < FEWEST_PEOPLE:
        return 0
    control, treated = log_scale(crowd_s), log_scale(crowd_s * effect)
    variance = max(float(control.var(ddof=1) + treated.var(ddof=1)), 1e-12)
    shift = abs(float(treated.mean() - control.mean())) / math.sqrt(variance / people)
    freedom = 2 * people - 2
    critical = stats.t.isf(ALPHA / (arms - 1) / 2, freedom)
    # Beyond a shift of 30 the answer is 1, and scipy's series may not converge.
    tails = (stats.nct.sf(critical, freedom, side * min(shift, 30)) for side in (1, -1))
    return min(1.0, float(sum(tails)))


def people_needed(crowd_s: Floats, effect: float, arms: int = 2) -> int | None:
    """In each arm, for a power of `ENOUGH`."""
    return least(range(1, MOST_PEOPLE + 1), lambda n: power(crowd_s, n, effect, arms))


def smallest_effect(crowd_s: Floats, people: int, arms: int = 2) -> float | None:
    """The least increase, to a hundredth, that this many in each arm find often enough."""
    found = least(range(101, 100_001), lambda percent: power(crowd_s, people, percent / 100, arms))
    return found and found / 100


def least(tried: range, power_of: Callable[[int], float]) -> int | None:
    """The first that gives a power of `ENOUGH`."""
    at = bisect_left(tried, ENOUGH, key=power_of)
    return tried[at] if at < len(tried) else None
