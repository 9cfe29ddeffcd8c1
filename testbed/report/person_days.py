"""What each person did on each day, counted from their own first."""

import math
from array import array
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from provider.rules.arrays import Floats, Ints
from provider.settings.outcomes import PersonTotals

# Without a planned follow-up, it is the longest that this share of the people have had.
_MOST = 0.8


class Doubt(NamedTuple):
    """What is held against an account. `excluded_why` is None unless it is excluded."""

    excluded_why: str | None = None
    discounted: bool = False
    revoked: bool = False

    @property
    def excluded(self) -> bool:
        return self.excluded_why is not None


class FollowedPerson(NamedTuple):
    """Seconds for every day on which they were followed, zeros included. Day 0 comes first."""

    arm: str
    measured_s: Sequence[float] | Floats
    map_s: Sequence[float] | Floats | None = None
    doubt: Doubt = Doubt()


@dataclass(frozen=True, kw_only=True)
class PersonDays:
    """`arm` and `followed_days` have an item for each person, and the others one for each row.

    A day with no row is a zero. `map_s` is None where map use is unknown. `doubts` has
    the few people who have any, by their number. An older table does not tell of trust.
    """

    arm: Sequence[str]
    followed_days: Ints
    person: Ints
    day: Ints
    measured_s: Floats
    map_s: Floats | None = None
    doubts: Mapping[int, Doubt] = field(default_factory=dict)
    knows_trust: bool = True

    @classmethod
    def of(cls, people: Iterable[FollowedPerson]) -> Self:
        """Only their days with anything on them are kept."""
        arms, lengths, knows_map = [], [], True
        day, measured_s, map_s = array("q"), array("d"), array("d")
        rows, doubts = [], {}
        for number, each in enumerate(people):
            if each.doubt != Doubt():
                doubts[number] = each.doubt
            measured = np.asarray(each.measured_s, np.float64)
            looked = (
                np.zeros(len(measured)) if each.map_s is None else np.asarray(each.map_s, float)
            )
            kept = np.flatnonzero(np.logical_or(measured, looked))
            for column, values in (
                (day, kept),
                (measured_s, measured[kept]),
                (map_s, looked[kept]),
            ):
                column.frombytes(values.tobytes())
            arms.append(each.arm)
            lengths.append(len(measured))
            rows.append(len(kept))
            knows_map &= each.map_s is not None
        return cls(
            arm=arms,
            followed_days=np.array(lengths, np.int64),
            person=np.repeat(np.arange(len(arms)), np.array(rows, np.int64)),
            day=np.frombuffer(day, np.int64),
            measured_s=np.frombuffer(measured_s),
            map_s=np.frombuffer(map_s) if knows_map else None,
            doubts=doubts,
        )

    @property
    def excluded(self) -> list[int]:
        return [number for number, doubt in self.doubts.items() if doubt.excluded]

    def common_days(self, planned: int | None = None) -> int:
        """The days to compare people over. It depends on when they joined, never on what they did.

        That is the plan once half of them have completed it, and else what most have had. The
        excluded have no say in it.
        """
        lengths = np.sort(np.delete(self.followed_days, self.excluded))[::-1]
        if not len(lengths):
            return planned or 1
        if planned and 2 * np.count_nonzero(lengths >= planned) >= len(lengths):
            return planned
        return max(1, int(lengths[math.ceil(_MOST * len(lengths)) - 1]))

    def totals(self, days: int, without: Iterable[int] = ()) -> "PersonTotals":
        """Over each person's first `days`, for those who were followed that long."""
        count, kept = len(self.arm), self.followed_days >= days
        kept[list(without)] = False
        within = self.day < days

        def summed(values: Floats) -> Floats:
            sums = np.bincount(self.person[within], values[within], count)
            # Rounded, so that the order of the rows leaves no trace in the last digits.
            return sums.astype(np.float64).round(6)

        active = within & (self.measured_s > 0)
        return PersonTotals(
            days=days,
            arm=np.array(self.arm, object),
            measured_s=summed(self.measured_s),
            person=self.person[active],
            day=self.day[active],
            day_s=self.measured_s[active],
            map_s=None if self.map_s is None else summed(self.map_s),
        ).only(kept)
