"""The chance that the report finds an offer's effect, and the people that it needs."""

import math
from typing import NamedTuple, Self

import numpy as np
from scipy import stats

from provider.rules.arrays import Floats, Ints
from provider.rules.rewards.offers import DRAW_S
from testbed.report.offers.redrawing import FEWEST_EACH_WAY, scores
from testbed.report.power import MOST_PEOPLE, least
from testbed.report.randomisation import ALPHA, FEWEST_PEOPLE

# Fitted to the first 28 days of 84 SonoRezé volunteers. The share of them who measured in k hours
# or more is near k to the power of -1.3. A person's usual outing is log-normal, and each of theirs
# is that times a gamma variate, whose shape was chosen to give the power that their outings give.
CAMPAIGN_DAYS = 28
_TAIL, _MOST_OUTINGS = 1.3, 30
_USUAL_OUTING_S, _SD_BETWEEN, _SHAPE = 370, 1.13, 0.8
# A crowd is made this large before chance is applied to it, so that the seed hardly matters.
_PEOPLE = 20_000
_SEED = 0


class Openings(NamedTuple):
    """The times that a crowd opens the page, an hour or more apart, and what it then measures.

    People are numbered from 0 up to `people`, and some may have no opening.
    """

    people: int
    person: Ints
    measured_s: Floats

    @classmethod
    def of_measuring(cls, people: int, person: Ints, time: Floats, seconds: Floats) -> Self:
        """As if the page had been opened only to measure."""
        order, firsts, last = np.lexsort((time, person)), [], (-1, 0.0)
        for at, each in enumerate(zip(person[order].tolist(), time[order].tolist(), strict=True)):
            if each >= (last[0], last[1] + DRAW_S):
                firsts.append(at)
                last = each
        starts = np.array(firsts, np.int64)
        return cls(people, person[order][starts], np.add.reduceat(seconds[order], starts))

    def with_empty(self, share: float, rng: np.random.Generator) -> "Openings":
        """With more that lead to no measuring, so that they are about this share of all."""
        idle = np.repeat(self.person, rng.geometric(1 - share, len(self.person)) - 1)
        measured_s = np.concatenate((self.measured_s, np.zeros(len(idle))))
        return Openings(self.people, np.concatenate((self.person, idle)), measured_s)

    def enlarged(self, empty_share: float) -> "Openings":
        copies = math.ceil(_PEOPLE / self.people)
        person = (self.person + self.people * np.arange(copies)[:, None]).ravel()
        many = Openings(self.people * copies, person, np.tile(self.measured_s, copies))
        return many.with_empty(empty_share, np.random.default_rng(_SEED))


def campaign_openings() -> Openings:
    rng, shares = np.random.default_rng(_SEED), (np.arange(_PEOPLE) + 0.5) / _PEOPLE
    outings = np.minimum(shares ** (-1 / _TAIL), _MOST_OUTINGS).astype(np.int64)
    person = np.repeat(np.arange(_PEOPLE), outings)
    usual_s = _USUAL_OUTING_S * rng.lognormal(0, _SD_BETWEEN, _PEOPLE)
    seconds = usual_s[person] * rng.gamma(_SHAPE, size=len(person))
    return Openings(_PEOPLE, person, np.minimum(seconds, DRAW_S))


class OfferSizing:
    """For people drawn from a crowd, whose outings are `effect` times as long when they are drawn.

    The coins are tossed once for the whole crowd, which gives each person's part of the test's sum
    and of its variance. A study adds up some of those, and the result is taken to be normal.
    """

    def __init__(self, crowd: Openings, effect: float, chance: float) -> None:
        def by_person(values: Floats) -> Floats:
            return np.bincount(crowd.person, values, crowd.people).astype(np.float64)

        plain_s, chances = crowd.measured_s, np.full(len(crowd.person), chance)
        drawn = np.random.default_rng((_SEED, 1)).random(len(chances)) < chance
        # An outing cannot grow past its hour.
        seconds = np.minimum(plain_s * effect**drawn, np.maximum(plain_s, DRAW_S))
        plain, planted = (scores(crowd.person, each, chances) for each in (plain_s, seconds))
        self._sums = by_person((drawn - chance) * planted)
        self._variances = chance * (1 - chance) * by_person(planted**2)
        # What these coins give with no effect is only luck.
        self._gain = abs(float((drawn - chance) @ (planted - plain))) / crowd.people
        self._sums *= 1 if effect > 1 else -1
        own = np.bincount(crowd.person, minlength=crowd.people)
        self._returns = float(np.mean(own > 1))
        self._fewer_way = float(np.mean(own * (own > 1))) * min(chance, 1 - chance)

    def power(self, people: int) -> float:
        """`people` is the number in all."""
        if people * self._fewer_way < FEWEST_EACH_WAY or not self._variances.any():
            return 0
        critical = float(stats.norm.isf(ALPHA / 2))
        tested_sd = math.sqrt(people * self._variances.mean())
        shift = people * self._gain / tested_sd
        # Each person moves the statistic through its sum, and through its variance.
        moves = self._sums - shift * self._variances / (2 * tested_sd)
        spread = math.sqrt(people * moves.var()) / tested_sd or 1e-12
        tails = stats.norm.cdf((np.array([shift, -shift]) - critical) / spread)
        return float(tails.sum() * stats.binom.sf(FEWEST_PEOPLE - 1, people, self._returns))

    def people_needed(self) -> int | None:
        return least(range(1, MOST_PEOPLE + 1), self.power)
