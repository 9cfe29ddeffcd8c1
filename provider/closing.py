"""The close: value and cost the open slot, and open the next with its quotas, in one commit."""

import math

import msgspec
import numpy as np
from sqlalchemy import Connection

from hubbub.clock import slot_start
from hubbub.protocol.messages import Quota
from provider.rules import contribution
from provider.rules.allocation import Claims, allocate
from provider.rules.arrays import sums as sum_by
from provider.rules.cost import Usage, cost_of
from provider.settings.sections import Settings
from provider.store import ledger, sums, users
from provider.store.ledger import Entry, Slot

# What an audit needs to work a slot out again. The other sections may hold passwords.
_AUDITED = ("clock", "quota", "contribution", "cost", "map")


def blank_slot(now: float, settings: Settings, not_before: int = 0) -> Slot:
    """The slot that holds `now`, without quotas. After a change of `slot_s` it may be short."""
    start = slot_start(now, settings.clock.slot_s)
    return Slot(
        start=max(start, not_before),
        end=start + settings.clock.slot_s,
        scheme=settings.quota.scheme,
        settings=msgspec.json.encode({name: getattr(settings, name) for name in _AUDITED}).decode(),
    )


def close(
    connection: Connection, ending: Slot, now: float, settings: Settings
) -> tuple[Slot, list[Entry]]:
    """Close `ending` and open the slot that holds `now`, however many have passed between."""
    slot_s = settings.clock.slot_s
    everyone = sorted(users.everyone(connection))
    visits = sums.visits_to_value(connection, ending.start, slot_s)
    device_sd_db = np.full(len(visits.user), settings.contribution.device_sd_db, np.float64)
    evidence = contribution.Evidence(*visits[:5], device_sd_db, visits.earning)
    earnings = contribution.value(evidence, ending.start, slot_s, settings.contribution)
    places = everyone[-1].id + 1 if everyone else 0
    bits = sum_by(earnings.user, earnings.bits, places).tolist()
    sensed_s = sum_by(visits.user, visits.covered_s * visits.earning, places).tolist()

    usage = sums.usage_in(connection, ending.start)
    claimants = [
        user
        for user in everyone
        if not user.revoked and (user.demand_s > 0 or usage.get(user.id, Usage()).readings)
    ]
    costs = [
        cost_of(usage.get(user.id, Usage()), sensed_s[user.id], user.profile, settings.cost)
        for user in claimants
    ]
    claims = Claims(
        np.minimum([user.demand_s for user in claimants], slot_s),
        np.array([bits[user.id] for user in claimants]),
        np.array([cost.cost for cost in costs]),
    )
    result = allocate(claims, settings.quota, slot_s)

    inputs = np.column_stack((claims.demand_s, result.sigma_s, result.alpha, claims.contribution))
    outputs = np.column_stack((result.quota_s, result.equilibrium_s))
    entries = [
        Entry._make((user.name, user.id, *given, *cost, *granted, 0.0, 0.0))
        for user, given, cost, granted in zip(
            claimants, inputs.tolist(), costs, outputs.tolist(), strict=True
        )
    ]
    opened = blank_slot(now, settings, not_before=ending.end)._replace(
        earned_in=ending.start,
        participants=len(entries),
        qos=result.qos,
        total_s=result.total_s,
        demand_s=math.fsum(claims.demand_s),
        granted_s=math.fsum(result.quota_s),
        jain=result.jain,
        welfare=result.welfare,
    )
    ledger.begin_slot(connection, opened, entries)
    users.drop_passing_demands(connection)
    return opened, entries


def quota_message(slot: Slot, entry: Entry) -> Quota:
    return Quota(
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
    )
