"""The close: value and cost the open slot, and open the next with its quotas, in one commit."""

import math
from collections.abc import Sequence
from operator import attrgetter

import msgspec
import numpy as np
from sqlalchemy import Connection

from hubbub.clock import slot_start
from hubbub.protocol.messages import Quota
from provider import valuation
from provider.rules import contribution, uncertainty
from provider.rules.allocation import Claims, allocate, learns
from provider.rules.arrays import Floats
from provider.rules.arrays import sums as sum_by
from provider.rules.cost import Usage, cost_of
from provider.settings.sections import AUDITED_SECTIONS, Settings
from provider.store import ledger, sums, users
from provider.store.ledger import Entry, Slot
from provider.store.read_ahead import ReadAhead
from provider.store.sums import VisitRows

_GRANTED = ("sigma_s", "alpha", "quota_s", "equilibrium_s")


def blank_slot(now: float, settings: Settings, not_before: int = 0) -> Slot:
    """The slot that holds `now`, without quotas. After a change of `slot_s` it may be short."""
    start = slot_start(now, settings.clock.slot_s)
    return Slot(
        start=max(start, not_before),
        end=start + settings.clock.slot_s,
        scheme=settings.quota.scheme,
        burst_limit=settings.quota.burst_limit,
        settings=msgspec.json.encode(
            {name: getattr(settings, name) for name in AUDITED_SECTIONS}
        ).decode(),
    )


def settings_of(slot: Slot) -> Settings:
    """The settings by which a slot's quotas were worked out."""
    return msgspec.json.decode(slot.settings, type=Settings)


def claims_of(entries: Sequence[Entry]) -> Claims:
    return Claims._make(_columns(entries, Claims._fields))


def learned_spreads(slot: Slot, spent: Sequence[Entry], settings: Settings) -> dict[int, float]:
    """The new spread of each user whose spending in `slot` has taught something."""
    if not learns(slot.scheme, settings.quota):
        return {}
    spent = [entry for entry in spent if entry.used_s > 0]
    spreads = uncertainty.learn(*_columns(spent, ("spread", "alpha", "quota_s", "used_s")))
    return dict(zip((entry.user_id for entry in spent), spreads.tolist(), strict=True))


def close(
    connection: Connection,
    ending: Slot,
    now: float,
    settings: Settings,
    ahead: ReadAhead | None = None,
) -> tuple[Slot, list[Entry]]:
    """Close `ending` and open the slot that holds `now`, however many have passed between."""
    spent = ledger.entries(connection, ending.start)
    users.set_spreads(connection, learned_spreads(ending, spent, settings))
    fresh = ahead.finish(connection) if ahead and ahead.slot == ending.start else None
    claimed = _claimed(connection, ending, settings, fresh)
    claims = claims_of(claimed)
    result = allocate(claims, settings.quota, settings.clock.slot_s)

    granted = zip(*(getattr(result, name).tolist() for name in _GRANTED), strict=True)
    entries = [
        entry._replace(sigma_s=sigma_s, alpha=alpha, quota_s=quota_s, equilibrium_s=advice_s)
        for entry, (sigma_s, alpha, quota_s, advice_s) in zip(claimed, granted, strict=True)
    ]
    opened = blank_slot(now, settings, not_before=ending.end)._replace(
        earned_in=ending.start,
        scheme=result.scheme,
        fallback=result.fallback,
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


def _claimed(
    connection: Connection, ending: Slot, settings: Settings, fresh: VisitRows | None
) -> list[Entry]:
    """An entry, still without its quota, for each user who contributed or has a demand."""
    slot_s = settings.clock.slot_s
    everyone = sorted(users.everyone(connection))
    places = everyone[-1].id + 1 if everyone else 0
    evidence = valuation.settle(connection, ending.start, settings, fresh)
    earnings = contribution.value(evidence, ending.start, slot_s, settings.contribution)
    bits = sum_by(earnings.user, earnings.bits, places).tolist()
    sensed_s = sum_by(evidence.user, evidence.covered_s * evidence.earning, places).tolist()
    usage, idle = sums.usage_in(connection, ending.start), Usage()

    forfeits = {
        user.id: Usage(forfeited=1) for user in everyone if user.revoked and user.id in usage
    }
    sums.add_usage(connection, ending.start, forfeits)
    return [
        Entry(
            *(user.name, user.id, float(min(user.demand_s, slot_s)), user.spread, 0.0, 0.0),
            bits[user.id],
            *cost_of(usage.get(user.id, idle), sensed_s[user.id], user.profile, settings.cost),
            *(0.0, 0.0),
        )
        for user in everyone
        if not user.revoked and (user.demand_s > 0 or usage.get(user.id, idle).readings)
    ]


def _columns(entries: Sequence[Entry], names: Sequence[str]) -> list[Floats]:
    return [np.array(list(map(attrgetter(name), entries)), np.float64) for name in names]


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
