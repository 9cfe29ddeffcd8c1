"""Answering `up/offers`, inside the caller's transaction, which has locked the user's row."""

import math
from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

from sqlalchemy import Connection

from hubbub.protocol.messages import HeldOffer, OffersReply, OffersRequest
from hubbub.units import DAY_S, WEEK_S
from provider.rules.rewards.offers import DRAW_S, Draw, Offer, draw, is_at_limit, is_due
from provider.rules.study import study_terms
from provider.settings.arms import rules_of
from provider.settings.sections import Settings
from provider.store.ledger import stored_quotas, stored_slots
from provider.store.people.users import User
from provider.store.study import draws, offers
from provider.trial import plugins

# A device that loses its signal knows the tasks this far ahead.
_AHEAD_S = WEEK_S


class Answered(NamedTuple):
    reply: OffersReply
    made: list[Draw]


def answer(
    connection: Connection, user: User, request: OffersRequest, now: float, settings: Settings
) -> Answered:
    """A draw is stored here, so the reply must wait for the commit."""
    reply, made = OffersReply(id=request.id, now=now, offers=[]), list[Draw]()
    known = offers.versions(connection)
    if not known or not _takes_part(user, now, settings):
        return Answered(reply, made)
    # Readings are timed to the millisecond, and one that begins at `now` must count.
    now = math.floor(now * 1000) / 1000
    reply.at_limit = _is_at_limit(connection, user, settings)
    for offer in known if request.draw else ():
        if offer.until < math.inf or offer.is_task:
            continue
        last, _ = draws.last(connection, user.id, offer.name)
        if is_due(offer, user.arm, now, last.time if last else None):
            seed = offers.seeds(connection)[offer.name, offer.version]
            made.append(draw(seed, offer, user.id, last.number + 1 if last else 0, now))
            draws.add(connection, made[-1], at_limit=reply.at_limit)
    held, reply.held_until = _held(connection, known, user, now, settings)
    shown = [each for offer in held if (each := _shown(offer, now)).windows]
    reply.offers = [] if reply.at_limit else shown
    # It is said only to those whom some offer concerns, since another's could betray the arms.
    reply.at_limit &= bool(shown) or reply.held_until is not None
    return Answered(reply, made)


def promised(
    connection: Connection, people: Iterable[User], now: float, settings: Settings
) -> dict[int, list[Offer]]:
    """By user, what `answer` would show with no new draw. Each has the dates that hold for them."""
    known, found = offers.versions(connection), {}
    for user in people if known else ():
        if _takes_part(user, now, settings):
            held, _ = _held(connection, known, user, now, settings)
            if held and not _is_at_limit(connection, user, settings):
                found[user.id] = held
    return found


def _takes_part(user: User, now: float, settings: Settings) -> bool:
    span = study_terms.span_of(settings, user)
    earns = not plugins.named(rules_of(settings, user.arm).scheme).serves_everyone
    return earns and user.profile.device != "node" and span.starts <= now < span.own_end


def _is_at_limit(connection: Connection, user: User, settings: Settings) -> bool:
    slot = stored_slots.open_slot(connection)
    if (entry := stored_quotas.entry(connection, slot.start, user.id)) is None:
        return False
    market = stored_slots.market_of(stored_slots.markets(connection, slot), user.arm)
    rules = rules_of(settings, user.arm)
    scheme = plugins.named(rules.scheme)
    return is_at_limit(entry.contribution, entry.quota_s, market.limit_s_per_bit, scheme, rules)


def _held(
    connection: Connection, known: list[Offer], user: User, now: float, settings: Settings
) -> tuple[list[Offer], float | None]:
    """The tasks and the draws that were won, and when the last draw of any kind lapses."""
    held = [its for its in known if its.is_task and its.until == math.inf and its.is_for(user.arm)]
    by_chance = {(its.name, its.version): its for its in known if not its.is_task}
    lapses = []
    for name in dict.fromkeys(name for name, _ in by_chance):
        last, was_at_limit = draws.last(connection, user.id, name)
        if last and now < last.time + DRAW_S:
            lapses.append(last.time + DRAW_S)
            if last.drawn and not was_at_limit:
                offer = by_chance[name, last.version]
                held.append(replace(offer, starts=last.time, ends=min(offer.ends, lapses[-1])))
    ends = study_terms.span_of(settings, user).own_end
    held = [replace(its, ends=ends) if ends < its.ends else its for its in held if its.factor > 1]
    return held, max(lapses, default=None)


def _shown(offer: Offer, now: float) -> HeldOffer:
    windows = offer.windows(max(offer.since, now - DAY_S), now + _AHEAD_S)
    return HeldOffer(
        name=offer.name,
        factor=offer.factor,
        by_chance=not offer.is_task,
        windows=[(opens, shuts) for opens, shuts in windows if shuts > now],
        hours=offer.hours,
        ends=offer.ends if offer.ends < math.inf else None,
        area=offer.area.polygons if offer.area else None,
    )
