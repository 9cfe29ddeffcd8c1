"""The operator's answers about offers."""

import msgspec

from provider.people import offer_desk
from provider.people.offer_desk import TypedOffer
from provider.trial.folder import Trial


class OfferWanted(msgspec.Struct):
    name: str


def listing(trial: Trial, _: object) -> dict[str, object]:
    return {
        "offers": [offer._asdict() for offer in offer_desk.listing(trial)],
        "arms": list(trial.settings.arms),
        "consent_warning": offer_desk.consent_warning(trial),
        "hours": offer_desk.USUAL_HOURS,
        "time_zone": trial.settings.clock.time_zone,
    }


def add(trial: Trial, typed: TypedOffer) -> dict[str, object]:
    return offer_desk.add(trial, typed)._asdict()


def end(trial: Trial, wanted: OfferWanted) -> dict[str, object]:
    return offer_desk.end(trial, wanted.name)._asdict()
