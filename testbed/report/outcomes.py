"""The three outcomes: each person's value, how arms are compared on it, and how it is said."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from provider.rules.arrays import Floats
from testbed.report import randomisation
from testbed.report.person_days import PersonTotals


class Outcome(NamedTuple):
    """`meaning` may name {days} and {late_day}. `nothing` is the estimate of no effect."""

    label: str
    meaning: str
    unit: str
    nothing: float
    values: Callable[[PersonTotals], Floats]
    compare: Callable[[Floats, Floats, float], randomisation.Result]
    figure: Callable[[float], str]
    fewest_days: int = 1


def late_day(days: int) -> int:
    """The first day of the follow-up's second half."""
    return math.ceil(days / 2)


def _times(ratio: float) -> str:
    if math.isinf(ratio):
        return "∞"
    return f"{ratio:.2g}" if ratio < 0.1 else f"{ratio:,.{2 if ratio < 10 else 0}f}"


def _signed(value: float, decimals: int) -> str:
    return f"{value:+z.{decimals}f}".replace("-", "−")


OUTCOMES = {
    "measured": Outcome(
        label="Time measured",
        meaning="A person's seconds in the follow-up. The effect is a ratio, on a log scale.",
        unit="times",
        nothing=1,
        values=lambda totals: totals.measured_s,
        compare=randomisation.ratio,
        figure=_times,
    ),
    "days_active": Outcome(
        label="Days active",
        meaning="The days on which a person measured, out of {days}. The effect is a difference.",
        unit="days",
        nothing=0,
        values=lambda totals: totals.days_active,
        compare=randomisation.difference,
        figure=lambda days: _signed(days, 2),
    ),
    "retention": Outcome(
        label="Retention",
        meaning="The share who measured in the second half of the follow-up, on day {late_day} "
        "or later. The effect is a difference, in percentage points.",
        unit="points",
        nothing=0,
        values=lambda totals: (totals.last_day >= late_day(totals.days)).astype(np.float64),
        compare=randomisation.difference,
        figure=lambda share: _signed(100 * share, 1),
        fewest_days=2,
    ),
}
