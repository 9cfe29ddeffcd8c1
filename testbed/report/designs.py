"""Arms and offers side by side for one crowd, and which to choose."""

from typing import Literal

from msgspec import Struct

from testbed.report import power
from testbed.report.offers.power import OfferSizing
from testbed.report.pilot import Pilot
from testbed.report.randomisation import ALPHA


class OfferDesign(Struct, frozen=True, kw_only=True):
    """`empty_openings` is the share that lead to no measuring. People are counted in all."""

    chance: float
    empty_openings: float
    people: int
    power: float
    people_needed: int | None


class Designs(Struct, frozen=True, kw_only=True):
    """The JSON of `hubbub power`. Outside `offers`, people are counted in each arm.

    `offers` has the best case, in which every opening leads to measuring, and then the one that
    the choice goes by.
    """

    power: float
    people: int
    effect: float
    arms: int
    alpha: float
    people_needed: int | None
    smallest_effect: float | None
    offers: list[OfferDesign]
    choose: Literal["arms", "offers"]
    advice: str


def compare(
    crowd: Pilot, *, people: int | None, effect: float, arms: int, chance: float, empty: float
) -> Designs:
    """Without `people`, there are as many as arms need."""
    needed = power.people_needed(crowd.totals_s, effect, arms)
    size = people or needed or power.MOST_PEOPLE
    offers = []
    for share in sorted({0, empty}):
        sizing = OfferSizing(crowd.openings.enlarged(share), effect, chance)
        offers.append(
            OfferDesign(
                chance=chance,
                empty_openings=share,
                people=size * arms,
                power=sizing.power(size * arms),
                people_needed=sizing.people_needed(),
            )
        )
    by_arms = power.power(crowd.totals_s, size, effect, arms)
    arms_need, assumed = needed and needed * arms, offers[-1]
    offers_need_fewer = bool(arms_need and (assumed.people_needed or arms_need) < arms_need)
    return Designs(
        power=by_arms,
        people=size,
        effect=effect,
        arms=arms,
        alpha=ALPHA,
        people_needed=needed,
        smallest_effect=power.smallest_effect(crowd.totals_s, size, arms),
        offers=offers,
        choose="offers" if offers_need_fewer and by_arms < power.ENOUGH else "arms",
        advice=_advice(by_arms if people else None, assumed.power, arms_need, offers_need_fewer),
    )


def _advice(
    by_arms: float | None, by_offers: float, arms_need: int | None, offers_need_fewer: bool
) -> str:
    """`by_arms` is None if the number of people is still open."""
    narrower = "Offers show only whether an outing grows longer, not whether the total grows."
    if not arms_need:
        return "So small an effect is out of reach. Plan for a larger --effect."
    if by_arms is None:
        advice = f"Choose arms if you can find {arms_need:,} people, since they show the total."
        if not offers_need_fewer:
            return f"{advice} Offers would need no fewer."
        return f"{advice} With fewer, choose offers. {narrower}"
    if by_arms >= power.ENOUGH:
        return (
            "Choose arms. You have enough people, and arms show whether people measure more in "
            "all. Offers can run beside them."
        )
    short = "Even so the chance is under 80%, so look for more people or a stronger incentive."
    if not offers_need_fewer:
        return f"Choose arms, since offers would need no fewer people. {short}"
    if by_offers >= power.ENOUGH:
        return f"Choose offers, since you have too few people for arms. {narrower}"
    return f"Choose offers, which need fewer people. {short} {narrower}"
