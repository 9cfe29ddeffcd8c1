"""Answering map requests with leases, and booking them, inside the caller's transaction."""

from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from msgspec import structs
from sqlalchemy import Connection

from hubbub.protocol.messages import ServiceReply, ServiceRequest
from provider.rules.rewards import leases
from provider.rules.rewards.leases import Balance, LeaseSource, SlotBalance
from provider.rules.study import study_terms
from provider.settings.arms import rules_of
from provider.settings.sections import QuotaSettings, Settings
from provider.store.devices import device_corrections
from provider.store.ledger import stored_leases, stored_quotas, stored_slots
from provider.store.ledger.stored_leases import Lease, LeaseEnd
from provider.store.ledger.stored_quotas import Entry
from provider.store.ledger.stored_slots import Slot
from provider.store.people import users
from provider.store.people.users import User
from provider.store.readings import running_sums
from provider.trial import plugins


class LeaseMeter:
    """Serves requests in their order of arrival, each from its user's market. `finish` books it."""

    def __init__(self, connection: Connection, slot: Slot, now: float, settings: Settings):
        self.slot = slot
        self._markets = stored_slots.markets(connection, slot)
        self._booked = {market.arm: market for market in self._markets}
        self._connection = connection
        self._now = now
        self._settings = settings
        self._rules: dict[str, QuotaSettings] = {}
        self._users: dict[int, User] = {}

    def serve(self, user: User, request_id: str, is_empty: Callable[[], bool]) -> ServiceReply:
        """The reply, without its cells. They are due only if `until` lies ahead."""
        user = self._users.get(user.id, user)
        entry = stored_quotas.entry(self._connection, self.slot.start, user.id)
        if user.lease_source and self._now < user.lease_until:
            return self._reply(request_id, user, entry, user.lease_source, user.lease_until)
        if paid := stored_leases.find_lease(self._connection, self.slot, user.id, request_id):
            reply = self._reply(request_id, user, entry, paid.source, paid.until)
            reply.detail = "This id has bought a lease, which has ended. Ask with a new id."
            return reply
        if stored_leases.is_given_up(self._connection, self.slot, user.id, request_id):
            reply = self._standing(request_id, user, entry)
            reply.detail = "This look was ended before it began. Ask with a new id."
            return reply

        balance, rules = self._balance(user, entry), self._rules_of(user)
        market = self._market_of(user)
        longest_s = min(rules.lease_s, market.end - self._now)
        spent = SlotBalance(**_fields_of(SlotBalance, market))
        grant = leases.take(balance, spent, longest_s, plugins.named(rules.scheme), rules)
        if not (grant.refusal or rules.charge_empty_map) and is_empty():
            reply = self._reply(request_id, user, entry, grant.source, self._now)
            reply.reason, reply.retry_at = leases.EMPTY_MAP, self._now + longest_s
            reply.detail = "Nothing is on the map here yet, so this look was free."
            return reply
        burst_limit = max(market.burst_limit, rules.burst_limit)
        self._booked[market.arm] = market._replace(**asdict(spent), burst_limit=burst_limit)
        if grant.refusal:
            reply = self._reply(request_id, user, entry, "denied", self._now)
            reply.reason, reply.detail = grant.refusal, leases.REFUSALS[grant.refusal]
            reply.retry_at = max(float(market.end), self._now)
            return reply
        self._users[user.id] = user = user._replace(
            lease_until=min(self._now + grant.seconds, float(market.end)),
            lease_source=grant.source,
            welcome_used_s=user.welcome_used_s + grant.seconds * (grant.source == "welcome"),
        )
        entry = entry and entry._replace(used_s=balance.used_s, burst_s=balance.burst_s)
        lease = Lease(market.start, user.id, request_id, grant.source, self._now, grant.seconds)
        stored_leases.add_lease(self._connection, lease, entry)
        users.set_lease(self._connection, user)
        reply = self._reply(request_id, user, entry, grant.source, user.lease_until)
        reply.charged_s = 0.0 if reply.free else grant.seconds
        return reply

    def end(self, user: User, done: ServiceRequest) -> ServiceReply:
        """End the running lease, unless `done` is a repeat or names another. No cells are due."""
        connection, user = self._connection, self._users.get(user.id, user)
        entry = stored_quotas.entry(connection, self.slot.start, user.id)
        refunded_s = 0.0
        if not stored_leases.has_lease_end(connection, self.slot, user.id, done.id):
            lease = stored_leases.running_lease(connection, self.slot, user.id, self._now)
            if lease and done.lease in (None, lease.request_id):
                user, entry, refunded_s = self._shorten(lease, user, entry)
            end = LeaseEnd(self.slot.start, user.id, done.id, done.lease, refunded_s)
            stored_leases.add_lease_end(connection, end)
        reply = self._standing(done.id, user, entry)
        reply.refunded_s = 0.0 if reply.free else refunded_s
        return reply

    def _shorten(
        self, lease: Lease, user: User, entry: Entry | None
    ) -> tuple[User, Entry | None, float]:
        # The provider that began the lease may have a clock that is ahead of this one's.
        ended_at = max(self._now, lease.start)
        kept_s = leases.kept_s(lease.seconds, ended_at - lease.start)
        refunded_s = lease.seconds - kept_s
        balance, market = self._balance(user, entry), self._market_of(user)
        spent = SlotBalance(**_fields_of(SlotBalance, market))
        leases.give_back(balance, spent, lease.source, refunded_s)
        self._booked[market.arm] = market._replace(**asdict(spent))
        self._users[user.id] = user = user._replace(
            lease_until=ended_at,
            welcome_used_s=user.welcome_used_s - refunded_s * (lease.source == "welcome"),
        )
        entry = entry and entry._replace(used_s=balance.used_s, burst_s=balance.burst_s)
        lease = lease._replace(seconds=kept_s, refunded_s=refunded_s, ended_at=ended_at)
        stored_leases.shorten_lease(self._connection, lease, entry)
        users.set_lease(self._connection, user)
        return user, entry, refunded_s

    def finish(self) -> Slot:
        slot = stored_slots.whole(booked := list(self._booked.values()))
        for changed in {slot, *booked} - {self.slot, *self._markets}:
            stored_slots.set_spending(self._connection, changed)
        return slot

    def _market_of(self, user: User) -> Slot:
        return self._booked[stored_slots.market_of(self._markets, user.arm).arm]

    def _rules_of(self, user: User) -> QuotaSettings:
        """Today's, but for the limits that are fixed as a slot opens."""
        if user.arm not in self._rules:
            opened = stored_slots.settings_of(stored_slots.market_of(self._markets, user.arm)).quota
            today = rules_of(self._settings, user.arm)
            self._rules[user.arm] = structs.replace(
                today,
                short_look_s=opened.short_look_s,
                take_limit=opened.take_limit,
                per_person_s=opened.per_person_s,
            )
        return self._rules[user.arm]

    def _balance(self, user: User, entry: Entry | None) -> Balance:
        contributed = bool(entry and entry.contribution > 0) or (
            running_sums.has_visits(self._connection, self.slot.start, user.id)
            and device_corrections.of(self._connection, user.id).trust > 0
        )
        held = _fields_of(Balance, entry) if entry else {}
        return Balance(
            **held,
            welcome_s=self._welcome_s(user),
            contributed=contributed,
            has_finished=study_terms.has_finished(self._settings, user, self._now),
        )

    def _welcome_s(self, user: User) -> float:
        return max(0.0, self._rules_of(user).welcome_s - user.welcome_used_s)

    def _standing(self, request_id: str, user: User, entry: Entry | None) -> ServiceReply:
        """The balance as it stands, with the source of the last lease."""
        is_free = plugins.named(self._rules_of(user).scheme).is_free
        source = user.lease_source or ("open" if is_free else "quota")
        return self._reply(request_id, user, entry, source, max(self._now, user.lease_until))

    def _reply(
        self, request_id: str, user: User, entry: Entry | None, source: LeaseSource, until: float
    ) -> ServiceReply:
        return ServiceReply(
            id=request_id,
            now=self._now,
            source="quota" if source == "open" else source,
            free=source == "open",
            charged_s=0.0,
            until=until,
            remaining_s=entry.quota_s - entry.used_s if entry else 0.0,
            welcome_s=self._welcome_s(user),
            cells=[],
        )


def _fields_of(kind: type[Balance | SlotBalance], row: Entry | Slot) -> dict[str, Any]:
    return {name: getattr(row, name) for name in kind.__slots__ if name in row._fields}
