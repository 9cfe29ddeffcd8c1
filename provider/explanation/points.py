"""Which days a contribution that fades has come from, traced through one user's ledger rows."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from provider.explanation.facts import DayEarning, Fading
from provider.rules.arrays import sums
from provider.rules.rewards import market
from provider.store.ledger import stored_slots
from provider.store.ledger.stored_quotas import Entry
from provider.store.ledger.stored_slots import Slot
from provider.trial import plugins

_ROUNDING = 1e-9


def fading(slot: Slot, slots: Sequence[Slot], own: Mapping[int, Entry]) -> Fading | None:
    """`own` is the user's entries by slot. There is no answer if points last only one."""
    settings, entry = stored_slots.settings_of(slot), own[slot.start]
    if not settings.quota.half_life_s:
        return None
    stored_in, added, left, forfeited, bonus = _parts(
        slot, {each.start: each for each in slots}, own
    )
    zone = ZoneInfo(settings.clock.time_zone)
    days, day = np.unique(
        [f"{datetime.fromtimestamp(start, zone):%F}" for start in stored_in], return_inverse=True
    )
    # A discount holds back the same share of every day.
    counts = entry.contribution / sum(left) if any(left) else 0.0
    columns = days, sums(day, np.array(added)), counts * sums(day, np.array(left))
    rows = zip(*(column.tolist() for column in columns), strict=True)
    return Fading(
        half_life_s=settings.quota.half_life_s,
        halved_at=round(slot.start + settings.quota.half_life_s),
        time_zone=settings.clock.time_zone,
        days=[DayEarning(day=name, added=was, bits=now) for name, was, now in rows][::-1],
        withheld=entry.withheld,
        forfeited=forfeited,
        bonus=counts * bonus,
    )


def _parts(
    slot: Slot, slots: Mapping[int, Slot], own: Mapping[int, Entry]
) -> tuple[list[int], list[float], list[float], float, float]:
    """Each slot that added something: its start, its bits, and what is left before discounts.

    Last come the bits that are missing, and the part of what is left that offers gave. It goes
    back from `slot` to where the points began, by the rules of each close on the way.
    """
    stored_in, added, left = [], [], []
    forfeited = bonus = 0.0
    faded, unplaced = 1.0, own[slot.start].contribution + own[slot.start].withheld
    while faded and slot.earned_in is not None and (entry := own.get(slot.start)):
        ended = slots[slot.earned_in]
        ending = market.Ending(
            ended.start, ended.end, plugins.named(ended.scheme), market.Quotas.empty()
        )
        kept, fresh = market.fading_over(ending, slot.start, stored_slots.settings_of(slot).quota)
        # What a review took for good is missing from the next row, and is of this row's slot.
        older = max(0.0, entry.contribution + entry.withheld - fresh * entry.added)
        if entry.added:
            stored_in.append(ended.start)
            added.append(entry.added)
            left.append(max(0.0, unplaced - faded * older))
            unplaced -= left[-1]
            bonus += left[-1] * entry.bonus / entry.added
            forfeited += faded * fresh * entry.added - left[-1]
        faded, slot = faded * kept, ended
    return stored_in, added, left, forfeited if forfeited > _ROUNDING else 0.0, bonus
