"""The draws of an offer, with what each person measured in the hour after."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from provider.rules.arrays import Flags, Floats, Ints


class DrawRow(NamedTuple):
    """`time` is NaN if a table does not give it. `excluded` is said of the account."""

    user: str
    offer: str
    time: float
    drawn: bool
    chance: float
    measured_s: float
    excluded: bool = False


@dataclass(frozen=True, kw_only=True)
class OfferDraws:
    """One offer's, with an item for each draw. People are numbered from 0, perhaps with gaps."""

    person: Ints
    drawn: Flags
    chance: Floats
    measured_s: Floats

    @classmethod
    def of(cls, rows: Sequence[DrawRow]) -> Self:
        numbers = {name: at for at, name in enumerate(sorted({row.user for row in rows}))}
        rows = sorted(rows, key=lambda row: (row.user, row.chance, row.measured_s, row.drawn))
        return cls(
            person=np.array([numbers[row.user] for row in rows], np.int64),
            drawn=np.array([row.drawn for row in rows], np.bool_),
            chance=np.array([row.chance for row in rows], np.float64),
            measured_s=np.array([row.measured_s for row in rows], np.float64).round(3),
        )

    def take(self, kept: Flags) -> "OfferDraws":
        return OfferDraws(
            person=self.person[kept],
            drawn=self.drawn[kept],
            chance=self.chance[kept],
            measured_s=self.measured_s[kept],
        )

    def left_to_chance(self) -> "OfferDraws":
        return self.take((self.chance > 0) & (self.chance < 1))

    def of_those_who_returned(self) -> "OfferDraws":
        """Someone with one draw has nothing to be compared with."""
        return self.take(np.bincount(self.person)[self.person] > 1)

    def without_keenest(self, people: int) -> "OfferDraws":
        """The keenest are those with the most draws, whatever came of them."""
        keenest = np.argsort(-np.bincount(self.person), kind="stable")[:people]
        return self.take(~np.isin(self.person, keenest))

    @property
    def people(self) -> int:
        return len(np.unique(self.person))

    def __len__(self) -> int:
        return len(self.person)
