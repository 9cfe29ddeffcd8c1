"""Looking people up: a page of them for the operator, and one person's records for themselves."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple, get_args

from sqlalchemy import ColumnElement, Connection, Select, Table, func, select

from provider.settings.sections import Settings
from provider.store.imports import import_runs
from provider.store.people import crowd
from provider.store.people.crowd import LAST_MEASURED, LAST_SEEN, Headcount, Status
from provider.store.readings import excluded_visits, heard, refusals, spans
from provider.store.schema import (
    IS_ERASED,
    lease_ends,
    leases,
    quotas,
    rides,
    slots,
    tails,
    trial,
    usage,
    users,
)

# `active` is `measuring` and `looking` together. The others are as in `crowd.Headcount`.
Group = Literal[
    "all",
    "active",
    "measuring",
    "looking",
    "silent",
    "finished",
    "never",
    "refused",
    "doubted",
    "discounted",
    "revoked",
    "test",
    "node",
    "imported",
]
Order = Literal["name", "last_seen", "quota"]


class ListedUser(NamedTuple):
    """The last five are of the open slot, and None without an entry in it."""

    id: int
    name: str
    revoked: bool
    arm: str
    first_contact: float | None
    status: Status
    last_seen: float | None
    last_measured: float | None
    is_refused: bool
    quota_s: float | None
    declared_s: float | None
    demand_s: float | None
    used_s: float | None
    burst_s: float | None


class Choice(NamedTuple):
    """Whom to list. An `arm` of None is any."""

    search: str
    group: Group
    arm: str | None
    order: Order


_ACTIVE = ("measuring", "looking")
_IN_OPEN_SLOT = quotas.c.slot == select(trial.c.open_slot).scalar_subquery()
_PEOPLE = crowd.WITH_TAILS.outerjoin(quotas, (quotas.c.user_id == users.c.id) & _IN_OPEN_SLOT)
_ORDERS: dict[Order, ColumnElement[Any]] = {
    "name": func.lower(users.c.name),
    "last_seen": LAST_SEEN.desc().nulls_last(),
    "quota": quotas.c.quota_s.desc().nulls_last(),
}


def counts(counted: Sequence[Headcount]) -> dict[Group, int]:
    listed = [each for each in counted if each.status != "erased"]
    found = crowd.by_status(listed)
    found["all"] = sum(each.accounts for each in listed)
    found["active"] = sum(found[status] for status in _ACTIVE)
    return {group: found[group] for group in get_args(Group)}


def page(
    connection: Connection, now: float, choice: Choice, rows: range, settings: Settings
) -> list[ListedUser]:
    # Only ids are sorted, and the rest is looked up for those that are shown.
    ids = select(users.c.id).where(~IS_ERASED).correlate(None)
    ids = ids.select_from(_PEOPLE if choice.order == "quota" else crowd.WITH_TAILS)
    if choice.search:
        ids = ids.where(crowd.named_like(choice.search))
    if choice.arm is not None:
        ids = ids.where(users.c.arm == choice.arm)
    across_statuses = {
        "refused": crowd.is_refused(now, settings),
        "doubted": crowd.IS_DOUBTED,
        "discounted": crowd.IS_DISCOUNTED,
    }
    if choice.group in across_statuses:
        ids = ids.where(across_statuses[choice.group])
    elif choice.group != "all":
        statuses = _ACTIVE if choice.group == "active" else (choice.group,)
        ids = ids.where(crowd.status_at(now, settings).in_(statuses))
    order = _ORDERS[choice.order], users.c.name
    ids = ids.order_by(*order).offset(rows.start).limit(len(rows))
    return _listed(
        connection, _people(now, settings).where(users.c.id.in_(ids)).order_by(*order), now
    )


def person(connection: Connection, user_id: int, now: float, settings: Settings) -> ListedUser:
    return _listed(connection, _people(now, settings).where(users.c.id == user_id), now)[0]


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
        "last_seen": connection.scalar(select(LAST_MEASURED).where(tails.c.user_id == user_id)),
        "ledger": by_slot(quotas),
        "uploads": by_slot(usage),
        "refusals": refusals.records_of(connection, user_id),
        "leases": by_slot(leases),
        "lease_ends": by_slot(lease_ends),
        "rides": by_slot(rides),
        "imports": import_runs.records_of(connection, user_id),
        "spans": [
            {"kind": kind, "start": start_ms / 1000, "end": end_ms / 1000}
            for kind in spans.KINDS
            for start_ms, end_ms in spans.of(connection, user_id, kind).tolist()
        ],
        "heard": [
            {"start": walk.start_ms / 1000, "end": walk.end_ms / 1000, **walk.as_told()}
            for walk in heard.of(connection, user_id)
        ],
        "off_map": [
            {"start": start, "cell": f"{cell:x}"}
            for start, cell in sorted(
                excluded_visits.of(connection, user_id) | excluded_visits.cut(connection, user_id)
            )
        ],
    }


def _people(now: float, settings: Settings) -> Select[Any]:
    return select(
        *(users.c[name] for name in ListedUser._fields[:5]),
        crowd.status_at(now, settings),
        LAST_SEEN,
        LAST_MEASURED,
        crowd.is_refused(now, settings),
        *(quotas.c[name] for name in ListedUser._fields[9:]),
    ).select_from(_PEOPLE)


def _listed(connection: Connection, query: Select[Any], now: float) -> list[ListedUser]:
    found = map(ListedUser._make, connection.execute(query))
    return [each._replace(last_seen=each.last_seen and min(each.last_seen, now)) for each in found]
