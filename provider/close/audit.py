"""Working every slot out again from what is stored, and checking that its spending balances."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime

import msgspec
import numpy as np
from sqlalchemy import Connection

from hubbub.errors import InputError
from provider.close import draft, evidence
from provider.rules import schemes
from provider.rules.allocation import FALLBACK, allocate
from provider.rules.arrays import sums as sum_by
from provider.rules.cost import cost_from
from provider.rules.uncertainty import FIRST_SPREAD
from provider.settings.sections import Settings
from provider.store import blocks, ledger, sums, users
from provider.store.ledger import Entry, Slot

# Sums taken in another order differ in their last digits.
_RELATIVE, _ABSOLUTE = 1e-9, 1e-9
# Seconds since the epoch carry less than a microsecond.
_INSTANT_S = 1e-5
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


def _differs(what: str, stored: float, expected: float) -> Iterator[str]:
    if not math.isclose(stored, expected, rel_tol=_RELATIVE, abs_tol=_ABSOLUTE):
        yield f"{what} is stored as {stored:.12g}, but works out as {expected:.12g}"


def _exceeds(what: str, amount: float, bound: str, limit: float) -> Iterator[str]:
    if not amount <= limit + max(_ABSOLUTE, _RELATIVE * limit):
        yield f"{what} is {amount:.12g}, above {bound} of {limit:.12g}"


class _Auditor:
    def __init__(self, connection: Connection) -> None:
        self.report = AuditReport()
        self._connection = connection
        self._users = {user.id: user for user in users.everyone(connection)}
        self._spreads: dict[int, float] = {}
        self._longest_lease_s = 0.0
        self._welcome_s: dict[int, float] = defaultdict(float)

    def differences(self) -> Iterator[str]:
        slots = ledger.all_slots(self._connection)
        for before, slot in zip([None, *slots], slots, strict=False):
            when = f"{datetime.fromtimestamp(slot.start, UTC):%F %R} UTC"
            for difference in self._slot(before, slot, is_last=slot is slots[-1]):
                yield f"slot {slot.start} ({when}): {difference}"
            self.report.slots += 1
        for user in self._users.values():
            what = f"{user.name}'s welcome time"
            yield from _differs(what, user.welcome_used_s, self._welcome_s[user.id])

    def _slot(self, before: Slot | None, slot: Slot, *, is_last: bool) -> Iterator[str]:
        if slot.earned_in != (before and before.start) or (before and before.end > slot.start):
            yield "it does not follow the slot stored before it"
        if slot.closed == is_last:
            yield "the last slot alone must be open"
        try:
            settings = draft.settings_of(slot)
        except msgspec.DecodeError as error:
            yield f"its settings cannot be read: {error}"
            return
        entries = ledger.entries(self._connection, slot.start)
        yield from self._readings(slot)
        if before:
            self._note_long_leases(before, settings)
            yield from self._inputs(before, slot, entries, settings)
            yield from self._quotas(slot, entries, settings)
        elif entries or slot.total_s:
            yield "the first slot can hold no quota"
        yield from self._spending(slot, entries)
        self.report.quotas += len(entries)

    def _readings(self, slot: Slot) -> Iterator[str]:
        """Each reading that is stored is credited once."""
        stored = blocks.counts_in(self._connection, slot.start)
        credited = sums.readings_credited(self._connection, slot.start)
        for user in sorted(stored.keys() | credited.keys()):
            if stored.get(user) != credited.get(user):
                yield (
                    f"{self._name(user)} has {stored.get(user, 0)} readings stored, "
                    f"but {credited.get(user, 0)} credited"
                )

    def _inputs(
        self, before: Slot, slot: Slot, entries: list[Entry], settings: Settings
    ) -> Iterator[str]:
        spent = ledger.entries(self._connection, before.start)
        self._spreads |= draft.learned_spreads(before, spent, settings)
        earnings = evidence.earnings_in(self._connection, before.start, settings)
        bits = sum_by(earnings.user, earnings.bits, max(self._users, default=0) + 1)
        usage = sums.usage_in(self._connection, before.start)
        if before.redacted and _REDACTED not in self.report.notes:
            self.report.notes.append(_REDACTED)
        for entry in entries:
            who = entry.user
            if not before.redacted:
                earned = bits[entry.user_id]
                yield from _differs(f"{who}'s contribution", entry.contribution, earned)
            cost = cost_from(entry.data_charge, entry.battery_wh, settings.cost)
            yield from _differs(f"{who}'s cost", entry.cost, cost)
            spread = self._spreads.get(entry.user_id, FIRST_SPREAD)
            yield from _differs(f"{who}'s spread", entry.spread, spread)
            yield from _exceeds(f"{who}'s demand", entry.demand_s, "a slot", settings.clock.slot_s)
            usage.pop(entry.user_id, None)
        for user, used in usage.items():
            if used.readings and not used.forfeited:
                yield f"{self._name(user)} contributed, but has no quota"

    def _quotas(self, slot: Slot, entries: list[Entry], settings: Settings) -> Iterator[str]:
        claims, rules = draft.claims_of(entries), settings.quota
        quota = np.array([entry.quota_s for entry in entries])
        if slot.fallback:
            rules = msgspec.structs.replace(rules, scheme=FALLBACK)
        if slot.scheme != rules.scheme:
            yield f"its scheme is stored as {slot.scheme}, but its settings give {rules.scheme}"
        yield from _differs("participants", slot.participants, len(entries))
        yield from _differs("demand_s", slot.demand_s, math.fsum(claims.demand_s))
        try:
            result = allocate(claims, rules, settings.clock.slot_s)
        except InputError as error:
            yield f"its inputs are not valid: {error}"
            return
        if result.fallback:
            note = f"{rules.scheme} did not run, so only its bounds were checked: {result.fallback}"
            if note not in self.report.notes:
                self.report.notes.append(note)
            if fault := schemes.fault_in(quota, claims.demand_s, slot.total_s):
                yield f"{rules.scheme} {fault}"
        else:
            for name in ("alpha", "sigma_s", "quota_s", "equilibrium_s"):
                for entry, expected in zip(entries, getattr(result, name).tolist(), strict=True):
                    yield from _differs(f"{entry.user}'s {name}", getattr(entry, name), expected)
        for name in ("qos", "total_s", "jain", "welfare")[: 2 if result.fallback else 4]:
            yield from _differs(name, getattr(slot, name), getattr(result, name))
        yield from _differs("granted_s", slot.granted_s, math.fsum(quota))

    def _spending(self, slot: Slot, entries: list[Entry]) -> Iterator[str]:
        spent: dict[tuple[int, str], float] = defaultdict(float)
        free_from: dict[int, float] = {}
        self._longest_lease_s = 0.0
        for lease in ledger.leases_in(self._connection, slot.start):
            end = lease.start + lease.seconds
            earliest = free_from.get(lease.user_id, slot.start)
            if not earliest - _INSTANT_S <= lease.start <= end <= slot.end + _INSTANT_S:
                yield (
                    f"{self._name(lease.user_id)}'s lease {lease.request_id!r} overlaps another, "
                    "or lies outside the slot"
                )
            free_from[lease.user_id] = end
            self._longest_lease_s = max(self._longest_lease_s, lease.seconds)
            spent[lease.user_id, lease.source] += lease.seconds
            self.report.leases += 1
        totals = {
            column: math.fsum(seconds for (_, its), seconds in spent.items() if its == source)
            for column, source in (
                ("used_s", "quota"),
                ("burst_s", "burst"),
                ("welcome_s", "welcome"),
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
                limit = slot.burst_limit * entry.demand_s
                yield from _exceeds(
                    f"{who}'s quota plus burst", entry.quota_s + entry.burst_s, "the limit", limit
                )
        for (user, source), seconds in spent.items():
            if source != "welcome":
                yield f"{self._name(user)} spent {seconds:g} s of {source} without a quota"
            self._welcome_s[user] += seconds
        for column, total in totals.items():
            yield from _differs(column, getattr(slot, column), total)
        yield from _exceeds(
            "quota plus burst", slot.granted_s + slot.burst_s, "the total", slot.total_s
        )

    def _note_long_leases(self, slot: Slot, at_close: Settings) -> None:
        """Settings are stored as a slot opens and closes, so what held between is not certain."""
        lease_s = max(draft.settings_of(slot).quota.lease_s, at_close.quota.lease_s)
        for fault in _exceeds("a lease", self._longest_lease_s, "quota.lease_s", lease_s):
            self.report.notes.append(
                f"slot {slot.start}: {fault}; that is sound only if the setting was raised and "
                "lowered again within the slot"
            )

    def _name(self, user_id: int) -> str:
        return self._users[user_id].name if user_id in self._users else f"unknown user {user_id}"
