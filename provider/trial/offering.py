"""Making, changing and ending offers, from `hubbub.toml` or by the operator's hand.

Whichever of the two last changed an offer decides it. A running provider follows at once.
"""

import secrets
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy import Connection

from hubbub.errors import InputError
from hubbub.units import DAY_S
from provider.rules.area import Area
from provider.rules.rewards.offers import Offer, offer_of
from provider.rules.study import study_terms
from provider.settings.arms import OUTSIDE, rules_of
from provider.settings.offers import check_offer, read_offer
from provider.settings.sections import OfferSettings, Settings
from provider.store.study import assignments, offers
from provider.trial import plugins
from provider.trial.study_files import area_of

if TYPE_CHECKING:
    from provider.trial.folder import Trial

# The outline goes to every phone each time that the page is opened.
_MOST_POINTS = 2000
_DAYS_S = 3 * DAY_S


def read_offer_in(
    folder: Path, name: str, its: OfferSettings, settings: Settings, study_area: Area | None
) -> Offer:
    """With its area, which may be a file in `folder`. Raises if it could never apply."""
    area = area_of(folder, its.area, f"offers.{name}.area")
    if area and study_area and not area.shape.intersection(study_area.shape).area:
        raise InputError(
            f"offers.{name}.area lies outside study.area, where no reading is taken; a box is "
            "[west, south, east, north]"
        )
    if area and sum(len(ring) for rings in area.polygons for ring in rings) > _MOST_POINTS:
        raise InputError(f"offers.{name}.area has over {_MOST_POINTS:,} points; draw a simpler one")
    offer = offer_of(name, its, settings, area)
    first = max(offer.starts, study_terms.starts_at(settings))
    if first > 0 and not any(
        offer.windows(first, min(first + _DAYS_S, study_terms.ends_at(settings)))
    ):
        raise InputError(f"offers.{name}.hours, {its.hours}, never come within the study's dates")
    return offer


def adopt(trial: "Trial", now: float) -> None:
    """Store what has changed in `hubbub.toml` since a provider last read it."""
    for offer in trial.offers.values():
        _check_pays(offer, trial.settings)
    with trial.database.write() as connection:
        rows = offers.rows(connection)
        latest = {row.name: row for row in rows}
        as_read = {row.name: row.terms for row in rows if row.from_settings}
        wanted = {name: offers.terms_of(offer) for name, offer in trial.offers.items()}
        for name in sorted(wanted.keys() | as_read.keys()):
            if wanted.get(name) == as_read.get(name):
                continue
            # Taking a section out of the file leaves what the operator has since made of it.
            if name in wanted or latest[name].from_settings or not latest[name].terms:
                _add(connection, trial, name, wanted.get(name), now, from_settings=True)


def make(trial: "Trial", name: str, values: Mapping[str, object]) -> Offer:
    """`values` are as in `[offers.NAME]`. An offer of that name with other terms is replaced."""
    its, now = read_offer(name, values), trial.now()
    check_offer(name, its, trial.settings)
    offer = read_offer_in(trial.folder, name, its, trial.settings, trial.area)
    _check_pays(offer, trial.settings)
    first = max(now, offer.starts)
    if not any(offer.windows(first, first + _DAYS_S)):
        raise InputError(f"offers.{name}.ends, {its.ends}, leaves none of its hours still to come")
    terms = offers.terms_of(offer)
    with trial.database.write() as connection:
        latest = {row.name: row.terms for row in offers.rows(connection)}
        for other in {*latest, *trial.offers} - {name}:
            if other.casefold() == name.casefold():
                raise InputError(f"there is an offer called {other}; give that name, or another")
        if latest.get(name) != terms:
            _add(connection, trial, name, terms, now, from_settings=False)
        return next(each for each in offers.in_force(connection) if each.name == name)


def end(trial: "Trial", name: str) -> Offer:
    """Returns its last version. Draws that people already hold run out their hour."""
    now = trial.now()
    with trial.database.write() as connection:
        running = {offer.name: offer for offer in offers.in_force(connection)}
        if name not in running:
            if name in trial.offers.keys() - {row.name for row in offers.rows(connection)}:
                raise InputError(f"{name} has not begun; take [offers.{name}] out of hubbub.toml")
            others = f"those in force are {', '.join(running)}" if running else "none is"
            raise InputError(f"no offer called {name!r} is in force; {others}")
        _add(connection, trial, name, None, now, from_settings=False)
    return replace(running[name], until=now)


def _check_pays(offer: Offer, settings: Settings) -> None:
    arms = offer.arms or settings.arms or [OUTSIDE]
    schemes = [plugins.named(rules_of(settings, arm).scheme) for arm in arms]
    if all(scheme.serves_everyone for scheme in schemes):
        raise InputError(
            f"offers.{offer.name}{'.arms' * bool(offer.arms)} can never apply: points buy nothing "
            f"where the scheme is {schemes[0].name}"
        )


def _add(
    connection: Connection,
    trial: "Trial",
    name: str,
    terms: str | None,
    now: float,
    *,
    from_settings: bool,
) -> None:
    stored = [design.seed for design in reversed(assignments.all_designs(connection))]
    stored += offers.seeds(connection).values()
    seed = str(trial.settings.study.seed) or next(iter(stored), secrets.token_hex(32))
    offers.add_version(connection, name, terms, now, seed=seed, from_settings=from_settings)
