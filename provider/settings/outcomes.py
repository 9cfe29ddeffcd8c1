"""The outcomes on which arms are compared, of which `study.primary` names one.

A new one is a record in `OUTCOMES`.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

_Floats = NDArray[np.float64]


@dataclass(frozen=True, kw_only=True)
class PersonTotals:
    """`arm`, `measured_s` and `map_s` have an item for each person.

    `person`, `day` and `day_s` have one for each day on which someone measured.
    """

    days: int
    arm: NDArray[np.object_]
    measured_s: _Floats
    map_s: _Floats | None
    person: NDArray[np.int64]
    day: NDArray[np.int64]
    day_s: _Floats

    def over_days(self, combine: np.ufunc, values: ArrayLike) -> _Floats:
        """Each person's `values` for the days on which they measured, combined, starting from 0."""
        combined = np.zeros(len(self))
        combine.at(combined, self.person, values)
        return combined

    def only(self, its: NDArray[np.bool_]) -> "PersonTotals":
        rows = its[self.person]
        return PersonTotals(
            days=self.days,
            arm=self.arm[its],
            measured_s=self.measured_s[its],
            map_s=None if self.map_s is None else self.map_s[its],
            person=(its.cumsum() - 1)[self.person[rows]],
            day=self.day[rows],
            day_s=self.day_s[rows],
        )

    def of_arm(self, name: str) -> "PersonTotals":
        return self.only(self.arm == name)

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
        values=lambda totals: totals.over_days(np.add, 1),
        more="measured on more days",
        less="measured on fewer days",
        unit="days",
        level=lambda days: f"{days.mean():.2f} days",
    ),
    "retention": Outcome(
        label="Retention",
        meaning="The share who measured in the second half of the follow-up, on day {late_day} "
        "or later. The effect is a difference, in percentage points.",
        values=lambda totals: totals.over_days(np.maximum, totals.day >= late_day(totals.days)),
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
