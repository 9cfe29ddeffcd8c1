"""Working every slot out again from what is stored, and checking that its spending balances."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime
from itertools import groupby
from operator import attrgetter

import msgspec
from sqlalchemy import Connection

from hubbub.errors import InputError
from provider.close import bonuses, evidence
from provider.close.draft import ending_for, members_of
from provider.close.evidence import MissingPriorError
from provider.rules.arrays import Flags
from provider.rules.rewards import market
from provider.rules.rewards.allocation import Claims
from provider.rules.rewards.leases import earned_limit_s, kept_s, take_limit_s
from provider.rules.rewards.market import RUNNING_SUMS, Ending, Participants, Quotas
from provider.rules.rewards.schemes import FALLBACK, fault_in
from provider.rules.study.assignment import arms_in_order
from provider.settings.arms import OUTSIDE, rules_of
from provider.settings.sections import Settings
from provider.store.ledger import stored_leases, stored_quotas, stored_slots
from provider.store.ledger.stored_leases import Lease
from provider.store.ledger.stored_quotas import Entry
from provider.store.ledger.stored_slots import Slot
from provider.store.people import users
from provider.store.readings import running_sums
from provider.store.study import assignments, draws
from provider.trial import plugins

# Sums taken in another order differ in their last digits.
_RELATIVE, _ABSOLUTE = 1e-9, 1e-9
# Seconds since the epoch carry less than a microsecond.
_INSTANT_S = 1e-5
# So that the first difference is the cause of the others.
_INPUTS_FIRST = tuple(dict.fromkeys(("bonus", "added", *Claims._fields, *Quotas._fields)))
_REDACTED = "where readings were erased or have expired, contributions are taken as stored"


@dataclass
class AuditReport:
    """What was checked, up to the first difference. `notes` name what could not be."""

    slots: int = 0
    quotas: int = 0
    leases: int = 0
    difference: str | None = None
    notes: list[str] = field(default_factory=list)


def audit(connection: Connection) -> AuditReport:
    auditor = _Auditor(connection)
    auditor.report.difference = next(auditor.differences(), None)
    return auditor.report


def _when(slot: int) -> str:
    return f"{datetime.fromtimestamp(slot, UTC):%F %R} UTC"


def _differs(what: str, stored: float, expected: float) -> Iterator[str]:
    if not math.isclose(stored, expected, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE):
        yield f"{what} is stored as {stored:.12g}, but works out as {expected:.12g}"


def _exceeds(what: str, amount: float, bound: str, limit: float) -> Iterator[str]:
    if not amount <= limit + max(_ABSOLUTE, _RELATIVE * limit):
        yield f"{what} is {amount:.12g}, above {bound} of {limit:.12g}"


def _of_market(market: Slot, differences: Iterator[str]) -> Iterator[str]:
    where = {None: "", OUTSIDE: "outside the arms, "}.get(market.arm, f"in arm {market.arm}, ")
    return (where + difference for difference in differences)


class _Auditor:
    def __init__(self, connection: Connection) -> None:
        self.report = AuditReport()
        self._connection = connection
        self._users = {user.id: user for user in users.everyone(connection)}
        self._spread = Participants.idle(max(self._users, default=0) + 1).spread
        self._longest_lease_s = 0.0
        self._welcome_s: dict[int, float] = defaultdict(float)

    def differences(self) -> Iterator[str]:
        yield from self._assignments()
        yield from bonuses.faults_in_draws(self._connection, self._users)
        slots = stored_slots.all_slots(self._connection)
        for before, slot in zip([None, *slots], slots, strict=False):
            for difference in self._slot(before, slot, is_last=slot is slots[-1]):
                yield f"slot {slot.start} ({_when(slot.start)}): {difference}"
            self.report.slots += 1
        for user in self._users.values():
            what = f"{user.name}'s welcome time"
            yield from _differs(what, user.welcome_used_s, self._welcome_s[user.id])

    def _assignments(self) -> Iterator[str]:
        """Each design's places are taken in turn, and give everyone the arm that they have."""
        designs = {design.number: design for design in assignments.all_designs(self._connection)}
        drawn: dict[int, str] = {}
        for number, made in groupby(assignments.everyone(self._connection), attrgetter("design")):
            if number not in designs or not designs[number].weights:
                yield f"people were assigned by design {number}, which is not stored"
                return
            order = arms_in_order(designs[number].seed, designs[number].weights, number)
            for place, (assignment, arm) in enumerate(zip(made, order, strict=False)):
                if assignment.place != place or assignment.user_id not in self._users:
                    yield f"whoever was assigned at place {place} of design {number} is missing"
                drawn[assignment.user_id] = arm
        for user in self._users.values():
            if user.arm != (arm := drawn.get(user.id, OUTSIDE)):
                yield (
                    f"{user.name}'s arm is stored as {user.arm or 'none'}, "
                    f"but was drawn as {arm or 'none'}"
                )

    def _slot(self, before: Slot | None, slot: Slot, *, is_last: bool) -> Iterator[str]:
        if slot.earned_in != (before and before.start) or (before and before.end > slot.start):
            yield "it does not follow the slot stored before it"
        if slot.closed == is_last:
            yield "the last slot alone must be open"
        try:
            settings = stored_slots.settings_of(slot)
        except msgspec.DecodeError as error:
            yield f"its settings cannot be read: {error}"
            return
        entries = stored_quotas.entries(self._connection, slot.start)
        in_slot = stored_slots.markets(self._connection, slot)
        arms = [OUTSIDE, *sorted(settings.arms)] if before and settings.arms else [None]
        if [each.arm for each in in_slot] != arms:
            yield "its markets are not those of the arms in its settings"
            return
        yield from self._readings(slot)
        members = members_of(in_slot, self._users.values(), len(self._spread))
        theirs = stored_quotas.entries_by_market(in_slot, entries)
        if before:
            self._note_long_leases(before, settings)
            yield from self._close(before, in_slot, members, theirs, settings)
        elif entries or slot.total_s:
            yield "the first slot can hold no quota"
        leases = stored_leases.leases_in(self._connection, slot.start)
        self._longest_lease_s = max((each.seconds + each.refunded_s for each in leases), default=0)
        if strays := {lease.user_id for lease in leases} - self._users.keys():
            yield f"{self._name(min(strays))} holds a lease"
            return
        yield from self._refunds(slot, leases)
        for each, are_in, its in zip(in_slot, members, theirs, strict=True):
            own = [lease for lease in leases if are_in[lease.user_id]]
            yield from _of_market(each, self._spending(each, its, own))
        yield from _exceeds(
            "its markets' shares", math.fsum(each.share for each in in_slot), "one", 1
        )
        for name, value in stored_slots.whole(in_slot)._asdict().items():
            if isinstance(value, int | float):
                yield from _differs(name, getattr(slot, name) or 0, value)
        by_offer = math.fsum(msgspec.json.decode(slot.bonuses or "{}").values())
        yield from _differs("what offers added", by_offer, math.fsum(e.bonus for e in entries))
        self.report.quotas += len(entries)

    def _readings(self, slot: Slot) -> Iterator[str]:
        """Each reading that is stored is credited once, to a visit or to a ride."""
        stored, credited = running_sums.stored_and_credited(self._connection, slot.start)
        for user in sorted(stored.keys() | credited.keys()):
            if stored.get(user) != credited.get(user):
                yield (
                    f"{self._name(user)} has {stored.get(user, 0)} readings stored, "
                    f"but {credited.get(user, 0)} credited"
                )

    def _close(
        self,
        before: Slot,
        in_slot: list[Slot],
        members: list[Flags],
        entries: list[list[Entry]],
        settings: Settings,
    ) -> Iterator[str]:
        """Demands, charges and trust are taken as stored, and the rest is worked out again."""
        everyone = [entry for its in entries for entry in its]
        stored = stored_quotas.columns(everyone)
        people = Participants.idle(len(self._spread))
        people.measured[stored.user_id] = True
        people.revoked[:] = ~people.measured
        people.demand_s[stored.user_id] = stored.declared_s
        for name in ("trust", "reviewed_trust"):
            getattr(people, name)[stored.user_id] = getattr(stored, name)
        if (stale := in_slot[0].stale_layer) is not None:
            self._note(
                f"slot {before.start} ({_when(before.start)}) was valued against the map of "
                f"{_when(stale)}, because the review was behind"
            )
        if before.redacted:
            self._note(_REDACTED)
            people.added[stored.user_id] = stored.added - stored.bonus
            people.bonus[stored.user_id] = stored.bonus
        else:
            try:
                visits = evidence.as_closed(self._connection, before.start, settings)
            except MissingPriorError as error:
                yield str(error)
                return
            if beyond := draws.seconds_beyond_visits(self._connection, before.start):
                who, offer = self._name(beyond[0]), beyond[1]
                yield f"{who} has more time booked to a draw for {offer} than they measured"
            offered = bonuses.offers_of_slot(self._connection, before.start, self._users)
            people.added[:], by_offer = offered.value(
                *visits, before.start, settings, len(people.added)
            )
            people.bonus[:] = sum(by_offer.values())
        for user, used in running_sums.usage_in(self._connection, before.start).items():
            if used.readings and not (used.forfeited or people.measured[user]):
                yield f"{self._name(user)} contributed, but has no quota"

        ended = stored_slots.markets(self._connection, before)
        spent = stored_quotas.spent_in(self._connection, before.start)
        for each, are_in, its in zip(in_slot, members, entries, strict=True):
            ending = ending_for(each.arm, are_in, ended, spent)
            theirs = people._replace(revoked=people.revoked | ~are_in, spread=self._spread)
            yield from _of_market(each, self._market(ending, theirs, each, its))
        if not before.redacted:
            yield from self._offers(before, in_slot[0], bonuses.paid_by_offer(by_offer, everyone))

    def _offers(self, before: Slot, slot: Slot, paid: dict[str, float]) -> Iterator[str]:
        stored = msgspec.json.decode(slot.bonuses or "{}")
        for name in sorted(stored.keys() | paid.keys()):
            yield from _differs(f"what {name} added", stored.get(name, 0), paid.get(name, 0))
        booked_s = draws.seconds_in(self._connection, before.start)
        yield from _differs("the time measured after draws", slot.draw_s or 0, booked_s or 0)

    def _market(
        self, ending: Ending, people: Participants, slot: Slot, entries: list[Entry]
    ) -> Iterator[str]:
        stored, settings = stored_quotas.columns(entries), stored_slots.settings_of(slot)
        # A slot's own charges are what the stored sums gained. A sum that lost any will differ.
        kept, fresh = market.fading_over(ending, slot.start, settings.quota)
        for name in RUNNING_SUMS:
            gained = getattr(people, name)
            gained[:] = 0
            gained[stored.user_id] = getattr(stored, name)
            gained[ending.quotas.user_id] -= kept * getattr(ending.quotas, name)
            gained[:] = gained.clip(0) / (fresh or 1)

        scheme = FALLBACK if slot.fallback else plugins.named(settings.quota.scheme)
        if slot.fallback:
            self._note(f"{settings.quota.scheme} failed in one slot or more, and ITF-CCP stood in")
        if slot.scheme != scheme.name:
            yield f"its scheme is stored as {slot.scheme}, but its settings give {scheme.name}"
        yield from _differs("demand_s", slot.demand_s, math.fsum(stored.demand_s))
        try:
            totals, quotas, self._spread = market.close(
                ending, people, slot.start, scheme, settings, seed=slot.market_seed
            )
        except InputError as error:
            yield f"its inputs are not valid: {error}"
            return
        unchecked = {"scheme", "fallback", "user_id", "used_s", "burst_s"}
        if scheme.is_own and not stored.sigma_s.any():
            unchecked.add("sigma_s")  # Format 0001 did not keep a plug-in's.
        if why := totals.fallback:
            self._note(f"{scheme.name} did not run, so only its bounds were checked: {why}")
            if fault := fault_in(stored.quota_s, stored.demand_s, slot.total_s):
                yield f"{scheme.name} {fault}"
            unchecked |= {"sigma_s", "quota_s", "equilibrium_s", "jain", "welfare"}
            # The demands that counted were those of a researcher's scheme, and not ITF-CCP's.
            blank = replace(scheme, quotas=lambda inputs: 0 * inputs.demand)
            totals, quotas, _ = market.close(ending, people, slot.start, blank, settings)
            totals = totals._replace(granted_s=math.fsum(stored.quota_s))
        for name in (name for name in _INPUTS_FIRST if name not in unchecked):
            for entry, expected in zip(entries, getattr(quotas, name).tolist(), strict=True):
                yield from _differs(f"{entry.user}'s {name}", getattr(entry, name), expected)
        for name in (name for name in totals._fields if name not in unchecked):
            yield from _differs(name, getattr(slot, name) or 0, getattr(totals, name) or 0)

    def _refunds(self, slot: Slot, leases: list[Lease]) -> Iterator[str]:
        """A lease costs the time for which it ran, and the rest is what its holder got back."""
        refunded: dict[int, float] = defaultdict(float)
        for lease in leases:
            bought_s = due_s = lease.seconds + lease.refunded_s
            what = f"{self._name(lease.user_id)}'s lease {lease.request_id!r}"
            if lease.ended_at is not None:
                ran_s = lease.ended_at - lease.start
                due_s = kept_s(bought_s, ran_s)
                yield from _exceeds(f"the run of {what}", ran_s, "a length", bought_s + _INSTANT_S)
            yield from _differs(f"the cost of {what}", lease.seconds, due_s)
            refunded[lease.user_id] += lease.refunded_s
        given = stored_leases.refunds_in(self._connection, slot.start)
        for user in sorted(refunded.keys() | given.keys()):
            # An erasure, which begins by revoking, keeps the leases but not what ended them.
            if user in given or not self._users[user].revoked:
                what = f"{self._name(user)}'s refund"
                yield from _differs(what, given.get(user, 0), refunded[user])

    def _spending(self, slot: Slot, entries: list[Entry], leases: list[Lease]) -> Iterator[str]:
        rules = stored_slots.settings_of(slot).quota
        anyones_s = take_limit_s(plugins.named(slot.scheme), rules)
        spent: dict[tuple[int, str], float] = defaultdict(float)
        free_from: dict[int, float] = {}
        for lease in leases:
            end = lease.until
            earliest = free_from.get(lease.user_id, slot.start)
            if not earliest - _INSTANT_S <= lease.start <= end <= slot.end + _INSTANT_S:
                yield (
                    f"{self._name(lease.user_id)}'s lease {lease.request_id!r} overlaps another, "
                    "or lies outside the slot"
                )
            free_from[lease.user_id] = end
            spent[lease.user_id, lease.source] += lease.seconds
            self.report.leases += 1
        totals = {
            column: math.fsum(seconds for (_, its), seconds in spent.items() if its == source)
            for column, source in (
                ("used_s", "quota"),
                ("burst_s", "burst"),
                ("welcome_s", "welcome"),
                ("free_s", "open"),
            )
        }
        for entry in entries:
            who, user = entry.user, entry.user_id
            yield from _differs(f"{who}'s used_s", entry.used_s, spent.pop((user, "quota"), 0))
            yield from _differs(f"{who}'s burst_s", entry.burst_s, spent.pop((user, "burst"), 0))
            yield from _exceeds(f"{who}'s used_s", entry.used_s, "the quota", entry.quota_s)
            if entry.burst_s:
                yield from _differs(
                    f"{who}'s used_s before a burst", round(entry.quota_s - entry.used_s, 5), 0
                )
                limit = min(slot.burst_limit * entry.demand_s, anyones_s)
                if slot.limit_s_per_bit is not None:
                    earned_s = earned_limit_s(slot.limit_s_per_bit, entry.contribution, rules)
                    limit = min(limit, float(earned_s))
                yield from _exceeds(
                    f"{who}'s quota plus burst", entry.quota_s + entry.burst_s, "the limit", limit
                )
        for (user, source), seconds in spent.items():
            if source == "welcome":
                self._welcome_s[user] += seconds
            elif source != "open":
                yield f"{self._name(user)} spent {seconds:g} s of {source} without a quota"
        for column, total in totals.items():
            yield from _differs(column, getattr(slot, column), total)
        yield from _exceeds(
            "quota plus burst", slot.granted_s + slot.burst_s, "the total", slot.total_s
        )

    def _note_long_leases(self, slot: Slot, at_close: Settings) -> None:
        """Settings are stored as a slot opens and closes, so what held between is not certain."""
        lease_s = max(
            rules_of(settings, arm).lease_s
            for settings in (stored_slots.settings_of(slot), at_close)
            for arm in (OUTSIDE, *settings.arms)
        )
        for fault in _exceeds("a lease", self._longest_lease_s, "quota.lease_s", lease_s):
            self.report.notes.append(
                f"slot {slot.start}: {fault}; that is sound only if the setting was raised and "
                "lowered again within the slot"
            )

    def _note(self, note: str) -> None:
        if note not in self.report.notes:
            self.report.notes.append(note)

    def _name(self, user_id: int) -> str:
        return self._users[user_id].name if user_id in self._users else f"unknown user {user_id}"
