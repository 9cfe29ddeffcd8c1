"""Drawn against not drawn, within each person: a randomisation test, and its interval.

Each draw's seconds are set against its person's own, and multiplied by how far its coin fell from
its chance. If the offer changes nothing, the times would have been the same however the coins fell.
So tossing them all again, each with its own chance, gives the sum's exact distribution.

Unlike arms, draws are not compared on a log scale. There a zero lies so far from any outing that
the openings that lead to no measuring would drown the effect.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from provider.rules.arrays import Floats, Ints
from provider.rules.rewards.offers import DRAW_S
from testbed.report.offers.draws import OfferDraws
from testbed.report.randomisation import (
    ALPHA,
    DRAWS,
    FEWEST_PEOPLE,
    TIE_DECIMALS,
    Result,
    critical_size,
    ratio_interval,
)

FEWEST_EACH_WAY = 10
_SEED = 0
# The ways in which eight coins can fall. A sum over eight draws is looked up, not worked out.
_FALLS = np.unpackbits(np.arange(256, dtype=np.uint8)[:, None], axis=1).astype(np.float64)


def obstacle(draws: OfferDraws) -> str | None:
    """Why no test can be made of draws that were left to chance."""
    compared = draws.of_those_who_returned()
    if compared.people < FEWEST_PEOPLE:
        return (
            f"there are too few draws, as a test needs {FEWEST_PEOPLE} people with two or more, "
            f"and has {compared.people}"
        )
    drawn = int(compared.drawn.sum())
    if min(drawn, len(compared) - drawn) < FEWEST_EACH_WAY:
        return (
            f"there are too few draws, as those who came back were drawn {drawn:,} of "
            f"{len(compared):,} times, and a test needs {FEWEST_EACH_WAY} each way"
        )
    if not compared.measured_s.any():
        return "nobody who came back measured anything after a draw"
    if not np.any(
        scores(compared.person, compared.measured_s, compared.chance).round(TIE_DECIMALS)
    ):
        return "each person measured for the same time after every draw"
    return None


def scores(person: Ints, seconds: Floats, chance: Floats) -> Floats:
    """How far each draw's seconds are from its person's mean, in units of their mean outing.

    So someone who takes long walks counts for no more than someone who takes short ones.
    """
    weight = chance * (1 - chance)
    total_s, draws, outings = (
        np.bincount(person, weight * each)[person] for each in (seconds, 1, seconds > 0)
    )
    return np.asarray((seconds - total_s / draws) * outings / np.where(total_s, total_s, 1))


def ratio(draws: OfferDraws, alpha: float = ALPHA) -> Result:
    """The factor that, taken out of the seconds, leaves the coins unrelated to the scores.

    An outing cannot grow past its hour. So as the factor is taken out, all are cut off at the
    length at which the longer side would have been, or long outings would pull the ratio towards 1.
    """
    draws = draws.of_those_who_returned()
    luck, variance = draws.drawn - draws.chance, draws.chance * (1 - draws.chance)
    longest_s = max(DRAW_S, draws.measured_s.max())

    def scaled_without(log_ratio: float) -> Floats:
        """So that its product with the luck of any toss has a variance of 1."""
        seconds = draws.measured_s * np.exp(log_ratio * (0.5 - draws.drawn))
        seconds = np.minimum(seconds, longest_s * math.exp(-abs(log_ratio) / 2))
        gaps = scores(draws.person, seconds, draws.chance)
        return gaps / math.sqrt(max(float(variance @ gaps**2), 1e-18))

    scaled = scaled_without(0)
    sizes = np.abs(np.append(_redrawn(scaled, draws.chance), luck @ scaled)).round(TIE_DECIMALS)
    critical = critical_size(sizes, alpha, freedom=len(draws) - draws.people)
    low, estimate, high = ratio_interval(lambda x: float(luck @ scaled_without(x)), critical)
    return Result(estimate=estimate, low=low, high=high, p=float(np.mean(sizes >= sizes[-1])))


def _redrawn(scaled: Floats, chance: Floats) -> Floats:
    # In an order of their own, so that neither the rows' order nor people's names change p.
    order, spare = np.lexsort((scaled.round(TIE_DECIMALS), chance)), (0, -len(scaled) % 8)
    values = np.pad(scaled[order], spare).reshape(-1, 8)
    chances = np.pad(chance[order], spare, "edge").reshape(-1, 8).tolist()
    sums = np.full(DRAWS, -(chance @ scaled))
    for at, (own, its_chances) in enumerate(zip(values, chances, strict=True)):
        sums += (_FALLS @ own).take(_tosses(at, tuple(its_chances)))
    return sums


@lru_cache(maxsize=2048)
def _tosses(at: int, chances: tuple[float, ...]) -> NDArray[np.uint8]:
    """Eight coins in each byte. Tossing is the slow part, so they are kept."""
    return np.packbits(np.random.default_rng((_SEED, at)).random((DRAWS, 8)) < chances)
