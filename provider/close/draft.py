"""The close: value and cost the open slot, and open the next with its quotas, in one commit."""

import secrets
from collections import Counter
from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import NamedTuple

import msgspec
import numpy as np
from sqlalchemy import Connection

from hubbub.clock import slot_start
from provider.close.bonuses import paid_by_offer
from provider.close.evidence import ReadAhead, at_close
from provider.close.published import quota_payloads
from provider.rules.arrays import Flags
from provider.rules.devices.standing import ValuationTerms
from provider.rules.rewards import market, what_if
from provider.rules.rewards.cost import Usage, charges_of
from provider.rules.rewards.leases import NEGLIGIBLE_S
from provider.rules.rewards.market import Ending, Participants, Quotas
from provider.rules.study import study_terms
from provider.settings.arms import OUTSIDE, rules_of
from provider.settings.sections import Settings, recorded
from provider.store.devices import device_corrections
from provider.store.ledger import state, stored_quotas, stored_slots
from provider.store.ledger.stored_quotas import Entry
from provider.store.ledger.stored_slots import Slot
from provider.store.people import users
from provider.store.people.users import User
from provider.store.readings import running_sums
from provider.store.study import draws
from provider.trial import plugins


class Draft(NamedTuple):
    """All that a close will write, and then say. `basis` tells whether what it read has changed.

    `asked_late` have a passing demand that came after the opening slot's start, and yet counted.
    """

    ending: Slot
    basis: tuple[set[str], int]
    opened: Slot
    markets: list[Slot]
    entries: list[Entry]
    terms: dict[int, ValuationTerms]
    priors: dict[int, bytes]
    spreads: dict[int, float]
    forfeiting: list[int]
    asked_late: list[User]
    left_over: dict[str, tuple[int, int]]
    quota_payloads: list[tuple[str, bytes]]


def blank_slot(now: float, settings: Settings, not_before: int = 0) -> Slot:
    """The slot that holds `now`, without quotas. After a change of `slot_s` it may be short."""
    start = slot_start(now, settings.clock.slot_s)
    return Slot(
        start=max(start, not_before),
        end=start + settings.clock.slot_s,
        scheme=settings.quota.scheme,
        burst_limit=settings.quota.burst_limit,
        settings=msgspec.json.encode(recorded(settings)).decode(),
    )


def next_slot(connection: Connection, ending: Slot, now: float, settings: Settings) -> Slot:
    """The slot that holds `now`, however many have passed between.

    If a close was cut short, it is the slot to which that one had begun to book readings.
    """
    if (booked := running_sums.first_slot_after(connection, ending.start)) is not None:
        return blank_slot(booked, settings, not_before=booked)
    return blank_slot(now, settings, not_before=ending.end)


def work_out(
    connection: Connection,
    ending: Slot,
    opening: Slot,
    settings: Settings,
    ahead: ReadAhead | None = None,
) -> Draft:
    """Work a close out. It only reads."""
    # With a map that remembers, a learned offset changes no one's terms.
    read = (
        device_corrections.unusual
        if settings.contribution.memory_s
        else device_corrections.everyone
    )
    known = read(connection)
    everyone = {user.id: user for user in users.everyone(connection)}
    usage = running_sums.usage_in(connection, ending.start)
    people = Participants.idle(max(everyone, default=0) + 1)
    ids = list(everyone)
    for name in ("revoked", "demand_s", "demand_at", "spread"):
        getattr(people, name)[ids] = list(map(attrgetter(name), everyone.values()))
    for user, standing in known.items():
        people.trust[user], people.reviewed_trust[user] = standing.trust, standing.reviewed_trust
    valued = at_close(connection, ending.start, known, everyone, settings, ahead)
    people.added[:], people.measured_s[:] = valued.added, valued.measured_s
    people.bonus[:] = valued.bonus
    sensed_s = people.measured_s.tolist()
    for user, used in usage.items():
        people.measured[user] = used.readings
        people.data_charge[user], people.battery_wh[user] = charges_of(
            used, sensed_s[user], everyone[user].profile
        )

    if study_terms.has_dates(settings):
        # Else their standing demands and fading points would go on taking from those who remain.
        for user, each in everyone.items():
            if not people.measured[user] and study_terms.has_finished(
                settings, each, opening.start
            ):
                people.revoked[user] = True

    opening = opening._replace(
        earned_in=ending.start,
        stale_layer=valued.stale_layer,
        draw_s=draws.seconds_in(connection, ending.start),
    )
    if any(
        plugins.named(rules_of(settings, arm).scheme).is_own for arm in (OUTSIDE, *settings.arms)
    ):
        # It is made once all that counts is in, so nobody can know it in time to gain by it.
        opening = opening._replace(seed=secrets.token_hex(16))
    spread = people.spread
    ended = stored_slots.markets(connection, ending)
    spent = stored_quotas.spent_in(connection, ending.start)
    remaining = (each for each in everyone.values() if not people.revoked[each.id])
    blanks, opened, entries = blank_markets(opening, remaining, settings), [], []
    members = members_of(blanks, everyone.values(), len(spread))
    for blank, its in zip(blanks, members, strict=True):
        rules = stored_slots.settings_of(blank)
        totals, quotas, spread = market.close(
            ending_for(blank.arm, its, ended, spent),
            people._replace(revoked=people.revoked | ~its, spread=spread),
            opening.start,
            plugins.named(rules.quota.scheme),
            rules,
            seed=blank.market_seed,
        )
        share = what_if.effort_share(quotas.claims, plugins.named(totals.scheme), rules.quota)
        opened.append(blank._replace(effort_share=share, **totals._asdict()))
        entries += stored_quotas.rows_of(quotas, everyone)
    if paid := paid_by_offer(valued.by_offer, entries):
        opened = [each._replace(bonuses=msgspec.json.encode(paid).decode()) for each in opened]
    return Draft(
        ending=ending,
        basis=_basis(connection, ending),
        opened=stored_slots.whole(opened),
        markets=opened,
        entries=entries,
        terms=valued.terms,
        priors=valued.priors,
        spreads={int(user): spread.item(user) for user in np.flatnonzero(spread != people.spread)},
        forfeiting=[user for user in usage if everyone[user].revoked],
        asked_late=[
            each
            for each in everyone.values()
            if each.demand_at >= opening.start and each.demand_s and not each.standing
        ],
        left_over=stored_quotas.left_over_in(connection, ending.start, NEGLIGIBLE_S),
        quota_payloads=quota_payloads(opened, entries),
    )


def still_holds(connection: Connection, made: Draft, ending: Slot) -> bool:
    """Whether nothing was spent, stored, erased or revoked in the ending slot since the draft.

    Whoever has joined since has nothing in that slot, and counts from the next close.
    """
    return (
        ending == made.ending
        and state.opening_slot(connection) == made.opened.start
        and _basis(connection, ending) == made.basis
    )


def store(connection: Connection, made: Draft) -> None:
    users.set_spreads(connection, made.spreads)
    device_corrections.fix_terms(connection, made.ending.start, made.terms)
    stored_quotas.add_priors(connection, made.ending.start, made.priors)
    running_sums.add_usage(
        connection, made.ending.start, dict.fromkeys(made.forfeiting, Usage(forfeited=1))
    )
    stored_slots.begin_slot(connection, made.opened, made.markets)
    stored_quotas.add(connection, made.opened, made.entries)
    users.drop_passing_demands(connection, made.opened.start, made.asked_late)


def _basis(connection: Connection, ending: Slot) -> tuple[set[str], int]:
    return users.revoked(connection), running_sums.readings_in(connection, ending.start)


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
