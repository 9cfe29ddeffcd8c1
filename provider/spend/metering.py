"""Answering map requests with leases, and booking them, inside the caller's transaction."""

from sqlalchemy import Connection

from hubbub.protocol.messages import ServiceReply, Source
from provider.rules import leases
from provider.rules.leases import Balance, Grant
from provider.settings.sections import QuotaSettings
from provider.store import ledger, standings, sums, users
from provider.store.ledger import Entry, Lease, Slot
from provider.store.users import User


class LeaseMeter:
    """Serves requests in their order of arrival. `finish` books the slot's totals."""

    def __init__(self, connection: Connection, slot: Slot, now: float, rules: QuotaSettings):
        self.slot = slot._replace(burst_limit=max(slot.burst_limit, rules.burst_limit))
        self._stored = slot
        self._connection = connection
        self._now = now
        self._rules = rules
        self._users: dict[int, User] = {}

    def serve(self, user: User, request_id: str) -> ServiceReply:
        """The reply, without its cells. They are due only if `until` lies ahead."""
        user = self._users.get(user.id, user)
        entry = ledger.entry(self._connection, self.slot.start, user.id)
        if user.lease_source and self._now < user.lease_until:
            return self._reply(request_id, user, entry, user.lease_source, user.lease_until)
        if paid := ledger.find_lease(self._connection, self.slot, user.id, request_id):
            reply = self._reply(request_id, user, entry, paid.source, paid.start + paid.seconds)
            reply.detail = "This id has bought a lease, which has ended. Ask with a new id."
            return reply

        slot = self.slot
        grant = leases.grant(
            self._balance(user, entry),
            leases.burst_pool_s(slot.total_s, slot.granted_s, slot.burst_s),
            slot.end - self._now,
            self._rules,
        )
        if grant.refusal:
            self.slot = slot._replace(denials=slot.denials + 1)
            reply = self._reply(request_id, user, entry, "denied", self._now)
            reply.reason, reply.detail = grant.refusal, leases.REFUSALS[grant.refusal]
            reply.retry_at = max(float(slot.end), self._now)
        else:
            user, entry = self._book(user, entry, request_id, grant)
            reply = self._reply(request_id, user, entry, grant.source, user.lease_until)
            reply.charged_s = grant.seconds
        return reply

    def finish(self) -> Slot:
        if self.slot != self._stored:
            ledger.set_spending(self._connection, self.slot)
        return self.slot

    def _balance(self, user: User, entry: Entry | None) -> Balance:
        contributed = bool(entry and entry.contribution > 0) or (
            sums.has_readings(self._connection, self.slot.start, user.id)
            and standings.of(self._connection, user.id).trust > 0
        )
        held = (0.0, 0.0, 0.0, 0.0)
        if entry:
            held = (entry.demand_s, entry.quota_s, entry.used_s, entry.burst_s)
        return Balance(*held, self._welcome_s(user), contributed)

    def _book(
        self, user: User, entry: Entry | None, request_id: str, grant: Grant
    ) -> tuple[User, Entry | None]:
        slot, seconds = self.slot, grant.seconds
        user = user._replace(
            lease_until=min(self._now + seconds, float(slot.end)), lease_source=grant.source
        )
        if entry and grant.source == "quota":
            entry = entry._replace(used_s=min(entry.used_s + seconds, entry.quota_s))
            self.slot = slot._replace(used_s=min(slot.used_s + seconds, slot.granted_s))
        elif entry and grant.source == "burst":
            entry = entry._replace(burst_s=entry.burst_s + seconds)
            self.slot = slot._replace(burst_s=slot.burst_s + seconds)
        else:
            user = user._replace(welcome_used_s=user.welcome_used_s + seconds)
            self.slot = slot._replace(welcome_s=slot.welcome_s + seconds)
        lease = Lease(slot.start, user.id, request_id, grant.source, self._now, seconds)
        ledger.add_lease(self._connection, lease, entry)
        users.set_lease(self._connection, user)
        self._users[user.id] = user
        return user, entry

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
