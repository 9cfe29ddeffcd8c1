"""Splitting a close into a market for each arm, and one for those outside the experiment."""

from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from provider.rules.arrays import Flags
from provider.rules.rewards.market import Ending, Quotas
from provider.settings.arms import OUTSIDE, rules_of
from provider.settings.sections import Settings
from provider.store.ledger import stored_slots
from provider.store.ledger.stored_slots import Slot
from provider.store.people.users import User
from provider.trial import plugins


def blank_markets(slot: Slot, everyone: Iterable[User], settings: Settings) -> list[Slot]:
    """Each has its share of the people. A device that was only imported is not one of them."""
    if not settings.arms:
        return [slot]
    people = Counter(
        user.arm if user.arm in settings.arms else OUTSIDE
        for user in everyone
        if not user.revoked and (user.salt or user.first_contact is not None)
    )
    return [
        slot._replace(
            arm=arm,
            share=people[arm] / (people.total() or 1),
            burst_limit=rules_of(settings, arm).burst_limit,
        )
        for arm in (OUTSIDE, *sorted(settings.arms))
    ]


def members_of(in_slot: Sequence[Slot], everyone: Iterable[User], count: int) -> list[Flags]:
    """Who is in each market, of `count` users by id."""
    place, index = np.zeros(count, np.int64), {each.arm: n for n, each in enumerate(in_slot)}
    for user in everyone if len(in_slot) > 1 else ():
        place[user.id] = index.get(user.arm, 0)
    return [place == n for n in range(len(in_slot))]


def ending_for(arm: str | None, members: Flags, ended: Sequence[Slot], spent: Quotas) -> Ending:
    """The slot that ends, as the people of one market lived it."""
    its = stored_slots.market_of(ended, arm)
    return Ending(its.start, its.end, plugins.named(its.scheme), spent.of(members))
