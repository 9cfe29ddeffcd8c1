"""The offers that bear on a slot's visits, read from the store, and the audit of their draws."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from provider.rules.arrays import Floats, sums
from provider.rules.rewards import market
from provider.rules.rewards.contribution import Evidence, Prior
from provider.rules.rewards.offers import Draw, DrawnTime, Offer, draw, extra_of, is_due
from provider.settings.arms import OUTSIDE
from provider.settings.sections import Settings
from provider.store.ledger.stored_quotas import Entry
from provider.store.people import users
from provider.store.people.users import User
from provider.store.study import draws, offers


class SlotOffers(NamedTuple):
    """`arm_of` is indexed by user, and is filled only if some task is for certain arms."""

    tasks: list[Offer]
    drawn: list[DrawnTime]
    arm_of: list[str]

    def extra(self, evidence: Evidence, settings: Settings) -> Floats | None:
        """What they add to each visit, as a multiple of its points. None if there is no offer."""
        if not (self.tasks or self.drawn):
            return None
        return extra_of(evidence, *self, settings.clock.slot_s).extra

    def value(
        self, evidence: Evidence, prior: Prior | None, slot: int, settings: Settings, count: int
    ) -> tuple[Floats, dict[str, Floats]]:
        """What each of `count` users added to the map, and what each offer pays them on top."""
        earned = market.earnings(evidence, prior, slot, settings)
        added = sums(earned.user, earned.bits, count)
        if not (self.tasks or self.drawn):
            return added, {}
        extra, names, payer = extra_of(evidence, *self, settings.clock.slot_s)
        if not names:
            return added, {}
        key = payer * np.int64(count) + evidence.user
        paid = sums(key, earned.bonus(evidence, extra), len(names) * count).reshape(-1, count)
        return added, {name: its for name, its in zip(names, paid, strict=True) if its.any()}


def paid_by_offer(by_offer: Mapping[str, Floats], entries: Sequence[Entry]) -> dict[str, float]:
    """What each offer came to in the ledger, after any limit or revocation."""
    if not by_offer:
        return {}
    bonus = np.sum([*by_offer.values()], axis=0)
    kept = np.zeros(len(bonus))
    kept[[entry.user_id for entry in entries]] = [entry.bonus for entry in entries]
    kept /= np.where(bonus > 0, bonus, 1)
    return {name: float(kept @ its) for name, its in by_offer.items()}


def offers_of_slot(
    connection: Connection, slot: int, everyone: Mapping[int, User] | None = None
) -> SlotOffers:
    """It gives the same after the slot's close as during it."""
    known = offers.versions(connection, slot)
    tasks, arm_of = [offer for offer in known if offer.is_task], []
    if any(task.arms for task in tasks):
        everyone = everyone or {user.id: user for user in users.everyone(connection)}
        ids = range(max(everyone, default=0) + 1)
        arm_of = [everyone[user].arm if user in everyone else OUTSIDE for user in ids]
    return SlotOffers(tasks, draws.won_in(connection, slot, known), arm_of)


def faults_in_draws(connection: Connection, everyone: Mapping[int, User]) -> Iterator[str]:
    """Each draw was due, follows its owner's last one, and fell as the seed says."""
    known = {(offer.name, offer.version): offer for offer in offers.versions(connection)}
    seeds, before = offers.seeds(connection), None

    def name(user_id: int) -> str:
        return everyone[user_id].name if user_id in everyone else f"unknown user {user_id}"

    for stored in list(draws.everyone(connection)):
        last: Draw | None = before if before and before[:2] == stored[:2] else None
        key, before = (stored.offer, stored.version), stored
        what = f"{name(stored.user_id)}'s draw number {stored.number} for {stored.offer}"
        if key not in known or stored.user_id not in everyone:
            yield f"{what} is of an offer or a user that is not stored"
            continue
        redone = draw(seeds[key], known[key], stored.user_id, stored.number, stored.time)
        # A version may be replaced in the very instant of a draw.
        offer = replace(known[key], since=known[key].since - 1, until=known[key].until + 1)
        if stored.number != (last.number + 1 if last else 0):
            yield f"the draw before {what} is missing"
        elif stored.roll != redone.roll:
            yield f"{what} is not the one that the seed gives; its time or its roll was altered"
        elif stored.drawn != redone.drawn:
            fell = ("lost", "won")
            yield f"{what} is stored as {fell[stored.drawn]}, but was {fell[redone.drawn]}"
        elif not is_due(offer, everyone[stored.user_id].arm, stored.time, last and last.time):
            yield f"{what} was not due at {datetime.fromtimestamp(stored.time, UTC):%F %R} UTC"
    if stray := draws.seconds_with_no_draw(connection):
        yield f"{name(stray[0])} has time booked to a missing or different draw for {stray[1]}"
