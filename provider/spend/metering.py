"""Answering map requests with leases, and booking them, inside the caller's transaction."""

from collections.abc import Callable
from dataclasses import asdict, replace
from typing import Any

from msgspec import structs
from sqlalchemy import Connection

from hubbub.protocol.messages import ServiceReply, Source
from provider.rules import leases
from provider.rules.leases import Balance, SlotBalance
from provider.settings.sections import QuotaSettings
from provider.store import ledger, standings, sums, users
from provider.store.ledger import Entry, Lease, Slot
from provider.store.users import User
from provider.trial import plugins


class LeaseMeter:
    """Serves requests in their order of arrival. `finish` books the slot's totals."""

    def __init__(self, connection: Connection, slot: Slot, now: float, rules: QuotaSettings):
        self.slot = slot
        self._spent = SlotBalance(**_fields_of(SlotBalance, slot))
        self._scheme = plugins.named(rules.scheme)
        self._connection = connection
        self._now = now
        # The earned limit is fixed as a slot opens, and the short look is part of it.
        self._rules = structs.replace(
            rules, short_look_s=ledger.settings_of(slot).quota.short_look_s
        )
        self._users: dict[int, User] = {}

    def serve(self, user: User, request_id: str, is_empty: Callable[[], bool]) -> ServiceReply:
        """The reply, without its cells. They are due only if `until` lies ahead."""
        user = self._users.get(user.id, user)
        entry = ledger.entry(self._connection, self.slot.start, user.id)
        if user.lease_source and self._now < user.lease_until:
            return self._reply(request_id, user, entry, user.lease_source, user.lease_until)
        if paid := ledger.find_lease(self._connection, self.slot, user.id, request_id):
            reply = self._reply(request_id, user, entry, paid.source, paid.start + paid.seconds)
            reply.detail = "This id has bought a lease, which has ended. Ask with a new id."
            return reply

        balance, slot = self._balance(user, entry), self.slot
        longest_s = min(self._rules.lease_s, slot.end - self._now)
        spent = replace(self._spent)
        grant = leases.take(balance, spent, longest_s, self._scheme, self._rules)
        if not (grant.refusal or self._rules.charge_empty_map) and is_empty():
            reply = self._reply(request_id, user, entry, grant.source, self._now)
            reply.reason, reply.retry_at = leases.EMPTY_MAP, self._now + longest_s
            reply.detail = "Nothing is on the map here yet, so this look was free."
            return reply
        self._spent = spent
        if grant.refusal:
            reply = self._reply(request_id, user, entry, "denied", self._now)
            reply.reason, reply.detail = grant.refusal, leases.REFUSALS[grant.refusal]
            reply.retry_at = max(float(slot.end), self._now)
            return reply
        self._users[user.id] = user = user._replace(
            lease_until=min(self._now + grant.seconds, float(slot.end)),
            lease_source=grant.source,
            welcome_used_s=user.welcome_used_s + grant.seconds * (grant.source == "welcome"),
        )
        entry = entry and entry._replace(used_s=balance.used_s, burst_s=balance.burst_s)
        lease = Lease(slot.start, user.id, request_id, grant.source, self._now, grant.seconds)
        ledger.add_lease(self._connection, lease, entry)
        users.set_lease(self._connection, user)
        reply = self._reply(request_id, user, entry, grant.source, user.lease_until)
        reply.charged_s = grant.seconds
        return reply

    def finish(self) -> Slot:
        burst_limit = max(self.slot.burst_limit, self._rules.burst_limit)
        slot = self.slot._replace(**asdict(self._spent), burst_limit=burst_limit)
        if slot != self.slot:
            ledger.set_spending(self._connection, slot)
        return slot

    def _balance(self, user: User, entry: Entry | None) -> Balance:
        contributed = bool(entry and entry.contribution > 0) or (
            sums.has_visits(self._connection, self.slot.start, user.id)
            and standings.of(self._connection, user.id).trust > 0
        )
        held = _fields_of(Balance, entry) if entry else {}
        return Balance(**held, welcome_s=self._welcome_s(user), contributed=contributed)

    def _welcome_s(self, user: User) -> float:
        return max(0.0, self._rules.welcome_s - user.welcome_used_s)

    def _reply(
        self, request_id: str, user: User, entry: Entry | None, source: Source, until: float
    ) -> ServiceReply:
        return ServiceReply(
            id=request_id,
            now=self._now,
            source=source,
            charged_s=0.0,
            until=until,
            remaining_s=entry.quota_s - entry.used_s if entry else 0.0,
            welcome_s=self._welcome_s(user),
            cells=[],
        )


def _fields_of(kind: type[Balance | SlotBalance], row: Entry | Slot) -> dict[str, Any]:
    return {name: getattr(row, name) for name in kind.__slots__ if name in row._fields}
