"""The close: value and cost the open slot, and open the next with its quotas, in one commit."""

import math
from collections.abc import Mapping, Sequence
from operator import attrgetter
from typing import NamedTuple

import msgspec
import numpy as np
from sqlalchemy import Connection

from hubbub.clock import slot_start
from hubbub.protocol.messages import Quota
from provider.close import evidence as valuation
from provider.rules import contribution, uncertainty
from provider.rules.allocation import Claims, allocate, learns
from provider.rules.arrays import Floats
from provider.rules.arrays import sums as sum_by
from provider.rules.contribution import Evidence
from provider.rules.cost import Usage, cost_of
from provider.rules.standing import ValuationTerms
from provider.settings.sections import AUDITED_SECTIONS, Settings
from provider.store import ledger, standings, state, sums, users
from provider.store.ledger import Entry, Slot
from provider.store.read_ahead import ReadAhead

_GRANTED = ("sigma_s", "alpha", "quota_s", "equilibrium_s")


class Draft(NamedTuple):
    """All that a close will write. `basis` tells whether what it read has changed."""

    ending: Slot
    basis: tuple[int, int]
    opened: Slot
    entries: list[Entry]
    terms: dict[int, ValuationTerms]
    spreads: dict[int, float]
    forfeiting: list[int]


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


def next_slot(connection: Connection, ending: Slot, now: float, settings: Settings) -> Slot:
    """The slot that holds `now`, however many have passed between.

    If a close was cut short, it is the slot to which that one had begun to book readings.
    """
    if (booked := sums.first_slot_after(connection, ending.start)) is not None:
        return blank_slot(booked, settings, not_before=booked)
    return blank_slot(now, settings, not_before=ending.end)


def draft(
    connection: Connection,
    ending: Slot,
    opening: Slot,
    settings: Settings,
    ahead: ReadAhead | None = None,
) -> Draft:
    """Work a close out. It only reads."""
    fresh = ahead.finish(connection) if ahead and ahead.slot == ending.start else None
    evidence, terms = valuation.settle(connection, ending.start, settings, fresh)
    spreads = learned_spreads(ending, ledger.entries(connection, ending.start), settings)
    claimed, forfeiting = _claimed(connection, ending, evidence, spreads, settings)
    claims = claims_of(claimed)
    result = allocate(claims, settings.quota, settings.clock.slot_s)

    granted = zip(*(getattr(result, name).tolist() for name in _GRANTED), strict=True)
    entries = [
        entry._replace(sigma_s=sigma_s, alpha=alpha, quota_s=quota_s, equilibrium_s=advice_s)
        for entry, (sigma_s, alpha, quota_s, advice_s) in zip(claimed, granted, strict=True)
    ]
    opened = opening._replace(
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
    return Draft(ending, _basis(connection, ending), opened, entries, terms, spreads, forfeiting)


def still_holds(connection: Connection, made: Draft, ending: Slot) -> bool:
    """Whether nothing was spent, stored, erased or revoked in the ending slot since the draft."""
    return (
        ending == made.ending
        and _basis(connection, ending) == made.basis
        and sums.first_slot_after(connection, ending.start) in (None, made.opened.start)
    )


def store(connection: Connection, made: Draft) -> None:
    users.set_spreads(connection, made.spreads)
    standings.fix_terms(connection, made.ending.start, made.terms)
    sums.add_usage(
        connection, made.ending.start, dict.fromkeys(made.forfeiting, Usage(forfeited=1))
    )
    ledger.begin_slot(connection, made.opened, made.entries)
    users.drop_passing_demands(connection)


def _basis(connection: Connection, ending: Slot) -> tuple[int, int]:
    return state.read(connection).accounts_version, sums.readings_in(connection, ending.start)


def _claimed(
    connection: Connection,
    ending: Slot,
    evidence: Evidence,
    spreads: Mapping[int, float],
    settings: Settings,
) -> tuple[list[Entry], list[int]]:
    """Entries without quotas for those who contributed or have a demand, and who forfeits."""
    slot_s = settings.clock.slot_s
    everyone = sorted(users.everyone(connection))
    places = everyone[-1].id + 1 if everyone else 0
    earnings = contribution.value(evidence, ending.start, slot_s, settings.contribution)
    bits = sum_by(earnings.user, earnings.bits, places).tolist()
    sensed_s = sum_by(evidence.user, evidence.covered_s * evidence.earning, places).tolist()
    usage, idle = sums.usage_in(connection, ending.start), Usage()

    entries = [
        Entry(
            *(user.name, user.id, float(min(user.demand_s, slot_s))),
            *(spreads.get(user.id, user.spread), 0.0, 0.0),
            bits[user.id],
            *cost_of(usage.get(user.id, idle), sensed_s[user.id], user.profile, settings.cost),
            *(0.0, 0.0),
        )
        for user in everyone
        if not user.revoked and (user.demand_s > 0 or usage.get(user.id, idle).readings)
    ]
    return entries, [user.id for user in everyone if user.revoked and user.id in usage]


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
