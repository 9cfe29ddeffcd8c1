"""Working every slot out again from what is stored, and checking that its spending balances."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime

import msgspec
from sqlalchemy import Connection

from hubbub.errors import InputError
from provider.close import draft, evidence
from provider.close.evidence import MissingPriorError
from provider.rules import market
from provider.rules.allocation import Claims
from provider.rules.leases import earned_limit_s
from provider.rules.market import Participants, Quotas
from provider.rules.schemes import FALLBACK, fault_in
from provider.settings.sections import QuotaSettings, Settings
from provider.store import blocks, ledger, rides, sums, users
from provider.store.ledger import Entry, Slot
from provider.trial import plugins

# Sums taken in another order differ in their last digits.
_RELATIVE, _ABSOLUTE = 1e-9, 1e-9
# Seconds since the epoch carry less than a microsecond.
_INSTANT_S = 1e-5
# So that the first difference is the cause of the others.
_INPUTS_FIRST = tuple(dict.fromkeys(("added", *Claims._fields, *Quotas._fields)))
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
        self._spread = Participants.idle(max(self._users, default=0) + 1).spread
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
            settings = ledger.settings_of(slot)
        except msgspec.DecodeError as error:
            yield f"its settings cannot be read: {error}"
            return
        entries = ledger.entries(self._connection, slot.start)
        yield from self._readings(slot)
        if before:
            self._note_long_leases(before, settings)
            yield from self._close(before, slot, entries, settings)
        elif entries or slot.total_s:
            yield "the first slot can hold no quota"
        yield from self._spending(slot, entries, settings.quota)
        self.report.quotas += len(entries)

    def _readings(self, slot: Slot) -> Iterator[str]:
        """Each reading that is stored is credited once, to a visit or to a ride."""
        stored = blocks.counts_in(self._connection, slot.start)
        credited = Counter(sums.readings_credited(self._connection, slot.start))
        credited.update(rides.counts_in(self._connection, slot.start))
        for user in sorted(stored.keys() | credited.keys()):
            if stored.get(user) != credited.get(user):
                yield (
                    f"{self._name(user)} has {stored.get(user, 0)} readings stored, "
                    f"but {credited.get(user, 0)} credited"
                )

    def _close(
        self, before: Slot, slot: Slot, entries: list[Entry], settings: Settings
    ) -> Iterator[str]:
        """Demands, charges and trust are taken as stored, and the rest is worked out again."""
        stored, people = ledger.columns(entries), Participants.idle(len(self._spread))
        people = people._replace(spread=self._spread)
        people.measured[stored.user_id] = True
        people.revoked[:] = ~people.measured
        people.demand_s[stored.user_id] = stored.declared_s
        for name in ("trust", "reviewed_trust"):
            getattr(people, name)[stored.user_id] = getattr(stored, name)
        if before.redacted:
            self._note(_REDACTED)
            people.added[stored.user_id] = stored.added
        else:
            try:
                visits = evidence.as_closed(self._connection, before.start, settings)
            except MissingPriorError as error:
                yield str(error)
                return
            people.added[:] = market.added_bits(*visits, before.start, settings, len(people.added))
        for user, used in sums.usage_in(self._connection, before.start).items():
            if used.readings and not (used.forfeited or people.measured[user]):
                yield f"{self._name(user)} contributed, but has no quota"

        ending = draft.ending_of(self._connection, before)
        # A slot's own charges are what the stored sums gained. A sum that lost any will differ.
        kept, fresh = market.fading_over(ending, slot.start, settings.quota)
        for name in ("data_charge", "battery_wh"):
            gained = getattr(people, name)
            gained[stored.user_id] = getattr(stored, name)
            gained[ending.quotas.user_id] -= kept * getattr(ending.quotas, name)
            gained[:] = gained.clip(0) / (fresh or 1)

        scheme = FALLBACK if slot.fallback else plugins.named(settings.quota.scheme)
        if slot.scheme != scheme.name:
            yield f"its scheme is stored as {slot.scheme}, but its settings give {scheme.name}"
        yield from _differs("demand_s", slot.demand_s, math.fsum(stored.demand_s))
        try:
            totals, quotas, self._spread = market.close(
                ending, people, slot.start, scheme, settings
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
            totals = totals._replace(granted_s=math.fsum(stored.quota_s))
        for name in (name for name in _INPUTS_FIRST if name not in unchecked):
            for entry, expected in zip(entries, getattr(quotas, name).tolist(), strict=True):
                yield from _differs(f"{entry.user}'s {name}", getattr(entry, name), expected)
        for name in (name for name in totals._fields if name not in unchecked):
            yield from _differs(name, getattr(slot, name) or 0, getattr(totals, name) or 0)

    def _spending(self, slot: Slot, entries: list[Entry], rules: QuotaSettings) -> Iterator[str]:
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
                if slot.limit_s_per_bit is not None:
                    earned_s = earned_limit_s(slot.limit_s_per_bit, entry.contribution, rules)
                    limit = min(limit, float(earned_s))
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
        lease_s = max(ledger.settings_of(slot).quota.lease_s, at_close.quota.lease_s)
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
