"""From draws to what a report says of each offer."""

import math
from collections import defaultdict
from collections.abc import Iterable, Sequence

import numpy as np

from testbed.report.model import AfterDraws, Facts, OfferCheck, OfferEffect
from testbed.report.offers import redrawing
from testbed.report.offers.draws import DrawRow, OfferDraws
from testbed.report.randomisation import ALPHA

KEENEST = 5
# Standard deviations. Fair coins stray further in one study of two thousand.
_STRANGE_LUCK = 3.5


def effects(rows: Iterable[DrawRow], facts: Facts) -> list[OfferEffect]:
    """With Bonferroni's correction. An offer in `facts` is listed even if it has no draws."""
    by_offer = defaultdict[str, list[DrawRow]](list, {name: [] for name in facts.offers})
    for row in rows:
        by_offer[row.offer].append(row)
    counted = {
        name: OfferDraws.of([row for row in its if not row.excluded])
        for name, its in by_offer.items()
    }
    tests = sum(redrawing.obstacle(its.left_to_chance()) is None for its in counted.values())
    found = [
        _effect(name, counted[name], by_offer[name], facts, max(1, tests))
        for name in sorted(by_offer)
    ]
    return sorted(found, key=lambda offer: offer.is_task)


def _effect(
    name: str, counted: OfferDraws, rows: Sequence[DrawRow], facts: Facts, tests: int
) -> OfferEffect:
    tossed = counted.left_to_chance()
    is_task = not len(tossed) and (name in facts.tasks or bool(counted.drawn.any()))
    excluded = len({row.user for row in rows if row.excluded})
    main = _check("Everyone counted", tossed, tests)
    checks, without_keenest, as_assigned = [], None, None
    if main.p is not None:
        label = f"Without the {KEENEST} keenest"
        without_keenest = _check(label, tossed.without_keenest(KEENEST), tests)
        checks += [_check("Without the keenest person", tossed.without_keenest(1), tests)]
        checks += [without_keenest]
    if excluded and not is_task:
        everyone = OfferDraws.of(rows).left_to_chance()
        checks.append(as_assigned := _check("With the excluded put back", everyone, tests))
    shown = tossed if len(tossed) else counted
    luck_sd = math.sqrt(tossed.chance @ (1 - tossed.chance))
    expected = float(tossed.chance.sum())
    return OfferEffect(
        offer=name,
        terms=facts.offers.get(name),
        estimate=main.estimate,
        low=main.low,
        high=main.high,
        p=main.p,
        p_uncorrected=main.p_uncorrected,
        untested="it is a task, which is not left to chance" if is_task else main.untested,
        is_task=is_task,
        chances=np.unique(shown.chance).tolist(),
        draws=len(shown),
        people=shown.people,
        returned=shown.of_those_who_returned().people,
        certain=len(counted) - len(shown),
        excluded=excluded,
        expected_drawn=expected,
        coins_look_fair=bool(abs(tossed.drawn.sum() - expected) <= _STRANGE_LUCK * luck_sd + 1),
        drawn=_after(shown.take(shown.drawn)),
        not_drawn=_after(shown.take(~shown.drawn)),
        without_keenest=without_keenest,
        as_assigned=as_assigned,
        checks=[main, *checks],
    )


def _check(label: str, draws: OfferDraws, tests: int) -> OfferCheck:
    if why := redrawing.obstacle(draws):
        return OfferCheck(label=label, people=draws.people, draws=len(draws), untested=why)
    found = redrawing.ratio(draws, ALPHA / tests)
    return OfferCheck(label=label, people=draws.people, draws=len(draws), **found.corrected(tests))


def _after(draws: OfferDraws) -> AfterDraws:
    outings_s = draws.measured_s[draws.measured_s > 0]
    return AfterDraws(
        draws=len(draws),
        outings=len(outings_s),
        total_s=round(float(outings_s.sum()), 3),
        median_outing_s=float(np.median(outings_s)) if len(outings_s) else None,
    )
