"""The outcomes on which arms are compared. A record here is all that the report needs of one.

To name a new one as `study.primary`, add its key to that setting's choices too.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from provider.rules.arrays import Floats
from provider.rules.formatting import percent
from testbed.report import randomisation
from testbed.report.person_days import PersonTotals


class Outcome(NamedTuple):
    """`values` gives each person's, and `level` describes an arm's under `level_label`.

    `meaning` may name {days} and {late_day}. `more` and `less` complete "people in this arm …
    than those in that". An effect is shown times `scale`, and in a sentence `unit` is followed by
    `unit_ending`. It is a ratio of the values, or else a difference.
    """

    label: str
    meaning: str
    values: Callable[[PersonTotals], Floats]
    more: str
    less: str
    unit: str
    unit_ending: str = ""
    is_ratio: bool = False
    scale: float = 1
    decimals: int = 2
    level_label: str = "Mean"
    level: Callable[[Floats], str] = lambda values: f"{values.mean():,.2f}"
    fewest_days: int = 1

    @property
    def nothing(self) -> float:
        """The estimate of no effect."""
        return 1 if self.is_ratio else 0

    def compare(self, arm: Floats, against: Floats, alpha: float) -> randomisation.Result:
        test = randomisation.ratio if self.is_ratio else randomisation.difference
        return test(arm, against, alpha)

    def figure(self, effect: float) -> str:
        if not self.is_ratio:
            return f"{self.scale * effect:+z.{self.decimals}f}".replace("-", "−")
        if math.isinf(effect):
            return "∞"
        return f"{effect:.2g}" if effect < 0.1 else f"{effect:,.{self.decimals * (effect < 10)}f}"


def late_day(days: int) -> int:
    """The first day of the follow-up's second half."""
    return math.ceil(days / 2)


OUTCOMES = {
    "measured": Outcome(
        label="Time measured",
        meaning="A person's seconds in the follow-up. The effect is a ratio, on a log scale.",
        values=lambda totals: totals.measured_s,
        more="measured more",
        less="measured less",
        unit="times",
        unit_ending=" as long",
        is_ratio=True,
        level_label="Median (quartiles)",
        level=lambda seconds: "{1:,.0f} s ({0:,.0f} to {2:,.0f})".format(
            *np.quantile(seconds, (0.25, 0.5, 0.75))
        ),
    ),
    "days_active": Outcome(
        label="Days active",
        meaning="The days on which a person measured, out of {days}. The effect is a difference.",
        values=lambda totals: totals.days_active,
        more="measured on more days",
        less="measured on fewer days",
        unit="days",
        level=lambda days: f"{days.mean():.2f} days",
    ),
    "retention": Outcome(
        label="Retention",
        meaning="The share who measured in the second half of the follow-up, on day {late_day} "
        "or later. The effect is a difference, in percentage points.",
        values=lambda totals: (totals.last_day >= late_day(totals.days)).astype(np.float64),
        more="were more likely to keep measuring",
        less="were less likely to keep measuring",
        unit="points",
        scale=100,
        decimals=1,
        level_label="Share",
        level=lambda stayed: percent(float(stayed.mean())),
        fewest_days=2,
    ),
}
