"""The outcomes on which arms are compared, of which `study.primary` names one.

A new one is a record in `OUTCOMES`. If it needs a figure that `PersonTotals` lacks, work that out
in `PersonDays.totals`, in `testbed.report.person_days`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

_Floats = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class PersonTotals:
    """An item for each person. `last_day` is the last on which they measured, or -1."""

    days: int
    arm: NDArray[np.object_]
    measured_s: _Floats
    days_active: _Floats
    last_day: NDArray[np.int64]
    map_s: _Floats | None

    def of_arm(self, name: str) -> "PersonTotals":
        its = self.arm == name
        return PersonTotals(
            days=self.days,
            arm=self.arm[its],
            measured_s=self.measured_s[its],
            days_active=self.days_active[its],
            last_day=self.last_day[its],
            map_s=None if self.map_s is None else self.map_s[its],
        )

    def __len__(self) -> int:
        return len(self.arm)


class Outcome(NamedTuple):
    """`values` gives each person's, and `level` describes an arm's under `level_label`.

    `meaning` may name {days} and {late_day}. `more` and `less` complete "people in this arm …
    than those in that". An effect is shown times `scale`, and in a sentence `unit` is followed by
    `unit_ending`. It is a ratio of the values, or else a difference.
    """

    label: str
    meaning: str
    values: Callable[[PersonTotals], _Floats]
    more: str
    less: str
    unit: str
    unit_ending: str = ""
    is_ratio: bool = False
    scale: float = 1
    decimals: int = 2
    level_label: str = "Mean"
    level: Callable[[_Floats], str] = lambda values: f"{values.mean():,.2f}"
    fewest_days: int = 1

    @property
    def nothing(self) -> float:
        """The estimate of no effect."""
        return 1 if self.is_ratio else 0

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
        level=lambda stayed: f"{100 * stayed.mean():.3g}%",
        fewest_days=2,
    ),
}
