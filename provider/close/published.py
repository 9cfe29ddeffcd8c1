"""A stored slot as its scheme saw it, and as each user is told of it."""

from collections.abc import Iterator, Sequence

import numpy as np
from msgspec import UNSET

from hubbub.protocol import topics
from hubbub.protocol.messages import Quota, encode
from provider.rules.rewards import what_if
from provider.rules.rewards.leases import NEGLIGIBLE_S, earned_limit_s, take_limit_s
from provider.rules.rewards.market import Quotas, is_at_earning_limit
from provider.rules.rewards.schemes import SchemeInputs
from provider.store.ledger import stored_quotas, stored_slots
from provider.store.ledger.stored_quotas import Entry
from provider.store.ledger.stored_slots import Slot
from provider.trial import plugins


def inputs_of(slot: Slot, granted: Quotas) -> SchemeInputs:
    scheme = plugins.named(slot.scheme)
    return SchemeInputs(
        demand=granted.demand_s if scheme.reads_demand else granted.quota_s,
        sigma=granted.sigma_s,
        alpha=granted.alpha,
        contribution=granted.contribution,
        cost=granted.cost,
        total=slot.total_s,
        qos=slot.qos or 1.0,
        utility=stored_slots.settings_of(slot).quota.utility if "utility" in scheme.needs else "a",
    )


def quota_messages(
    in_slot: Sequence[Slot], entries: Sequence[Entry]
) -> Iterator[tuple[str, Quota]]:
    """Each user is told of their own market alone, and never its name."""
    for market, its in zip(in_slot, stored_quotas.entries_by_market(in_slot, entries), strict=True):
        yield from _messages(market, its)


def quota_payloads(in_slot: Sequence[Slot], entries: Sequence[Entry]) -> list[tuple[str, bytes]]:
    """For each user who has a topic, as one who was erased has not."""
    messages = quota_messages(in_slot, entries)
    return [(user, encode(quota)) for user, quota in messages if topics.is_user_name(user)]


def _messages(slot: Slot, entries: Sequence[Entry]) -> Iterator[tuple[str, Quota]]:
    granted, rules = stored_quotas.columns(entries), stored_slots.settings_of(slot).quota
    advised = granted.equilibrium_s
    if slot.limit_s_per_bit is not None:
        limit_s = earned_limit_s(slot.limit_s_per_bit, granted.contribution, rules)
        advised = np.minimum(advised, limit_s)
    scheme = plugins.named(slot.scheme)
    gains = what_if.gain_from_asking(inputs_of(slot, granted), scheme, granted.quota_s, advised)
    room_s = take_limit_s(scheme, rules) - granted.quota_s
    gains = np.minimum(gains, room_s.clip(0))
    is_capped = is_at_earning_limit(granted.added, granted.trust, rules, granted.bonus)
    each = zip(entries, gains.round().tolist(), room_s.tolist(), is_capped.tolist(), strict=True)
    for entry, gain_s, left_s, at_earning_limit in each:
        message = Quota(
            slot_start=slot.start,
            slot_end=slot.end,
            scheme=slot.scheme,
            quota_s=entry.quota_s,
            demand_s=entry.demand_s,
            sigma_s=entry.sigma_s,
            alpha=entry.alpha,
            contribution=entry.contribution,
            cost=entry.cost,
            qos=slot.qos,
            total_s=slot.total_s,
            equilibrium_s=entry.equilibrium_s,
            equilibrium_gain_s=gain_s,
            added=entry.added,
            declared_s=entry.declared_s,
            half_life_s=rules.half_life_s,
            at_take_limit=left_s <= NEGLIGIBLE_S,
            at_earning_limit=at_earning_limit,
            bonus=entry.bonus or UNSET,
        )
        yield entry.user, message
