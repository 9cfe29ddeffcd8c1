"""Looking people up: a page of them for the operator, and one person's records for themselves."""

from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, Table, func, or_, select, true

from provider.store import asides
from provider.store.schema import leases, quotas, rides, slots, tails, trial, trust, usage, users
from provider.store.standings import NO_DISCOUNTS

Group = Literal["all", "active", "silent", "never", "discounted", "revoked"]
Order = Literal["name", "last_seen", "quota"]


class ListedUser(NamedTuple):
    """The last five are of the open slot, and None without an entry in it."""

    id: int
    name: str
    revoked: bool
    last_seen: float | None
    quota_s: float | None
    declared_s: float | None
    demand_s: float | None
    used_s: float | None
    burst_s: float | None


# An import leaves a last-seen time of 0.
_LAST_SEEN = func.nullif(tails.c.last_seen, 0)
# Erasing leaves a row under a name with a dot, which no user can have.
_IS_ERASED = users.c.name.contains(".")
_IN_OPEN_SLOT = quotas.c.slot == select(trial.c.open_slot).scalar_subquery()
_PEOPLE = (
    users.outerjoin(tails, tails.c.user_id == users.c.id)
    .outerjoin(trust, trust.c.user_id == users.c.id)
    .outerjoin(quotas, (quotas.c.user_id == users.c.id) & _IN_OPEN_SLOT)
)
_PERSON = select(
    *(users.c[name] for name in ListedUser._fields[:3]),
    _LAST_SEEN,
    *(quotas.c[name] for name in ListedUser._fields[4:]),
).select_from(_PEOPLE)
_ORDERS: dict[Order, ColumnElement[Any]] = {
    "name": func.lower(users.c.name),
    "last_seen": _LAST_SEEN.desc().nulls_last(),
    "quota": quotas.c.quota_s.desc().nulls_last(),
}


def counts(connection: Connection, active_since: float, search: str = "") -> dict[Group, int]:
    groups = _groups(active_since)
    query = select(*map(func.count().filter, groups.values())).select_from(_PEOPLE)
    return dict(zip(groups, connection.execute(query.where(_like(search))).one(), strict=True))


def page(
    connection: Connection,
    active_since: float,
    search: str,
    group: Group,
    order: Order,
    rows: range,
) -> list[ListedUser]:
    query = _PERSON.where(_like(search), _groups(active_since)[group])
    query = query.order_by(_ORDERS[order], users.c.name).offset(rows.start).limit(len(rows))
    return list(map(ListedUser._make, connection.execute(query)))


def person(connection: Connection, user_id: int) -> ListedUser:
    return ListedUser._make(connection.execute(_PERSON.where(users.c.id == user_id)).one())


def records_of(connection: Connection, user_id: int) -> dict[str, Any]:
    """Their own rows alone: a slot's totals would tell them of the burst pool."""

    def by_slot(table: Table) -> list[dict[str, Any]]:
        unshown = ("slot", "user_id", "offsets_ms")
        columns = [column for column in table.c if column.name not in unshown]
        # With the slots named, each row is found by its key and no table is scanned.
        query = (
            select(table.c.slot.label("slot_start"), *columns)
            .where(table.c.slot.in_(select(slots.c.start)), table.c.user_id == user_id)
            .order_by(table.c.slot)
        )
        names = ["slot_start", *(str(column.name) for column in columns)]
        return [dict(zip(names, row, strict=True)) for row in connection.execute(query)]

    return {
        "last_seen": connection.scalar(select(_LAST_SEEN).where(tails.c.user_id == user_id)),
        "ledger": by_slot(quotas),
        "uploads": by_slot(usage),
        "leases": by_slot(leases),
        "rides": by_slot(rides),
        "off_map": [
            {"start": start, "cell": f"{cell:x}"}
            for start, cell in sorted(asides.of(connection, user_id))
        ],
    }


def _like(search: str) -> ColumnElement[bool]:
    return users.c.name.icontains(search, autoescape=True) & ~_IS_ERASED


def _groups(active_since: float) -> dict[Group, ColumnElement[bool]]:
    current = ~users.c.revoked
    return {
        "all": true(),
        "active": current & (active_since <= _LAST_SEEN),
        "silent": current & (active_since > _LAST_SEEN),
        "never": current & _LAST_SEEN.is_(None),
        "discounted": or_(trust.c.discounts != NO_DISCOUNTS, users.c.set_trust.is_not(None)),
        "revoked": users.c.revoked,
    }
