"""The leases by which quotas were spent, and the requests that ended them early."""

from typing import NamedTuple

from sqlalchemy import Connection, bindparam, func, select

from provider.rules.rewards.leases import LeaseSource
from provider.store.ledger.stored_quotas import Entry
from provider.store.ledger.stored_slots import Slot
from provider.store.schema import lease_ends, leases, quotas


class Lease(NamedTuple):
    """`seconds` is what it cost. Ending it early, at `ended_at`, took `refunded_s` off that."""

    slot: int
    user_id: int
    request_id: str
    source: LeaseSource
    start: float
    seconds: float
    refunded_s: float = 0.0
    ended_at: float | None = None

    @property
    def until(self) -> float:
        return self.start + self.seconds if self.ended_at is None else self.ended_at


class LeaseEnd(NamedTuple):
    """A `done` that was taken, whether or not it ended a lease. `lease_id` is the one it named."""

    slot: int
    user_id: int
    request_id: str
    lease_id: str | None
    refunded_s: float


_LEASE = select(leases).where(
    leases.c.slot.in_([bindparam("at"), bindparam("before")]),
    leases.c.user_id == bindparam("user"),
    leases.c.request_id == bindparam("request"),
)
_LAST_UNENDED = (
    select(leases)
    .where(leases.c.slot == bindparam("at"), leases.c.user_id == bindparam("user"))
    .where(leases.c.ended_at.is_(None))
    .order_by(leases.c.start.desc())
    .limit(1)
)
_ENDS = select(lease_ends.c.slot).where(
    lease_ends.c.slot.in_([bindparam("at"), bindparam("before")]),
    lease_ends.c.user_id == bindparam("user"),
)
_END_WITH_ID = _ENDS.where(lease_ends.c.request_id == bindparam("request"))
_END_OF_LEASE = _ENDS.where(lease_ends.c.lease_id == bindparam("request"))
_UPDATE_LEASE = leases.update().where(
    leases.c.slot == bindparam("at"),
    leases.c.user_id == bindparam("user"),
    leases.c.request_id == bindparam("request"),
)
_UPDATE_ENTRY = quotas.update().where(
    quotas.c.slot == bindparam("at"), quotas.c.user_id == bindparam("user")
)


def leases_in(connection: Connection, slot: int) -> list[Lease]:
    query = select(leases).where(leases.c.slot == slot)
    in_order = query.order_by(leases.c.start, leases.c.ended_at.nulls_last())
    return list(map(Lease._make, connection.execute(in_order)))


def refunds_in(connection: Connection, slot: int) -> dict[int, float]:
    """By user, what the answers to their `done` gave back."""
    query = select(lease_ends.c.user_id, func.sum(lease_ends.c.refunded_s))
    query = query.where(lease_ends.c.slot == slot).group_by(lease_ends.c.user_id)
    return dict(connection.execute(query).all())


def _request(slot: Slot, user_id: int, request_id: str) -> dict[str, object]:
    """A request that is sent again may cross a close, so the slot before is searched too."""
    return {"at": slot.start, "before": slot.earned_in, "user": user_id, "request": request_id}


def find_lease(connection: Connection, slot: Slot, user_id: int, request_id: str) -> Lease | None:
    row = connection.execute(_LEASE, _request(slot, user_id, request_id)).first()
    return None if row is None else Lease._make(row)


def running_lease(connection: Connection, slot: Slot, user_id: int, now: float) -> Lease | None:
    row = connection.execute(_LAST_UNENDED, {"at": slot.start, "user": user_id}).first()
    return lease if row and now < (lease := Lease._make(row)).until else None


def has_lease_end(connection: Connection, slot: Slot, user_id: int, request_id: str) -> bool:
    return connection.scalar(_END_WITH_ID, _request(slot, user_id, request_id)) is not None


def is_given_up(connection: Connection, slot: Slot, user_id: int, request_id: str) -> bool:
    """Whether a `done` has named this request, which it may have overtaken."""
    return connection.scalar(_END_OF_LEASE, _request(slot, user_id, request_id)) is not None


def add_lease_end(connection: Connection, end: LeaseEnd) -> None:
    connection.execute(lease_ends.insert(), end._asdict())


def add_lease(connection: Connection, lease: Lease, spent: Entry | None) -> None:
    connection.execute(leases.insert(), lease._asdict())
    _set_spent(connection, lease, spent)


def shorten_lease(connection: Connection, lease: Lease, spent: Entry | None) -> None:
    key = {"at": lease.slot, "user": lease.user_id, "request": lease.request_id}
    values = {name: getattr(lease, name) for name in ("seconds", "refunded_s", "ended_at")}
    connection.execute(_UPDATE_LEASE, key | values)
    _set_spent(connection, lease, spent)


def _set_spent(connection: Connection, lease: Lease, spent: Entry | None) -> None:
    if spent is not None:
        values = {"used_s": spent.used_s, "burst_s": spent.burst_s}
        connection.execute(_UPDATE_ENTRY, {"at": lease.slot, "user": lease.user_id, **values})
