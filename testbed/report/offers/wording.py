"""What the draws show of each offer, and what they do not, in plain sentences."""

from collections.abc import Iterator, Sequence

from provider.rules.formatting import count, people
from testbed.report.model import OfferEffect
from testbed.report.offers.analysis import KEENEST
from testbed.report.wording import disagree, evidence, is_found

_LIMIT = (
    "Draws show what an offer does to the hour after someone opens the page. They do not show that "
    "people measure more in all, since people may only move effort from other hours, nor that "
    "offers bring anyone back."
)
# With this many draws and no zero, the zeros were probably dropped.
_MANY_DRAWS = 30


def answer(offer: OfferEffect) -> str:
    name = f"the offer {offer.offer}"
    if offer.is_task:
        return (
            f"The offer {offer.offer} is a task. It was not left to chance, so there is nothing to "
            "compare it with, and no effect is claimed."
        )
    if not offer.draws:
        return f"Nothing can be concluded about {name}: it has no draws that count."
    if offer.untested:
        return f"Nothing can be concluded about {name}: {offer.untested}."
    if is_found(offer):
        way = "more" if (offer.estimate or 0) > 1 else "less"
        return (
            f"When drawn for {name}, people measured {way} "
            f"in the next hour than when they were not ({evidence(offer)})."
        )
    return (
        f"The study cannot tell whether {name} changes how long people measure in the next hour "
        f"({evidence(offer)}). That does not show that there is no effect."
    )


def findings(offers: Sequence[OfferEffect]) -> list[str]:
    said = [_without_keenest(offer) for offer in offers if offer.without_keenest]
    return [_LIMIT, *said] if said else []


def _without_keenest(offer: OfferEffect) -> str:
    rest = offer.without_keenest
    assert rest
    gave = (
        f"The {KEENEST} keenest of {people(offer.people)} gave "
        f"{1 - rest.draws / offer.draws:.0%} of the draws for {offer.offer}."
    )
    if rest.untested:
        return f"{gave} Without them no test can be made, so the answer rests on them."
    verdict = {
        (True, True): "the effect is still found",
        (True, False): "the effect is no longer clear",
        (False, True): "a difference appears, which is a hint and not the answer",
        (False, False): "the study still cannot tell",
    }[is_found(offer), is_found(rest)]
    return f"{gave} Without them {verdict} ({evidence(rest)})."


def warnings(offers: Sequence[OfferEffect]) -> Iterator[str]:
    for offer in offers:
        if offer.as_assigned and disagree(offer, offer.as_assigned):
            yield (
                f"The answer for {offer.offer} changes when the excluded accounts are put back. "
                "Give both answers when you report the study."
            )
        if not offer.coins_look_fair:
            yield (
                f"{offer.offer} was drawn {offer.drawn.draws:,} of {offer.draws:,} times, where "
                f"its chance gives about {offer.expected_drawn:,.0f}. The chance is wrong or draws "
                "are missing, so do not trust the test until you know which."
            )
        outings = offer.drawn.outings + offer.not_drawn.outings
        if offer.p is not None and outings == offer.draws >= _MANY_DRAWS:
            yield (
                f"Every draw for {offer.offer} led to measuring. If those that did not were "
                "dropped, put them back with 0 seconds, or the result is biased."
            )


def size(offer: OfferEffect) -> str:
    said = f"For {offer.offer}, {people(offer.people)} had {count(offer.draws, 'draw')}"
    if not offer.is_task:
        said += f", and {offer.returned:,} of them had two or more"
    if offer.certain:
        said += f". Left out, with a chance of 0 or 1: {count(offer.certain, 'draw')}"
    if offer.excluded:
        said += f". Excluded: {count(offer.excluded, 'account')}"
    return f"{said}."
