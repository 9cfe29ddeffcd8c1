"""Slots, the quotas granted in them, and the leases by which those were spent."""

import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
import numpy as np
from sqlalchemy import ColumnElement, Connection, bindparam, func, select

from provider.rules.rewards.leases import LeaseSource
from provider.rules.rewards.market import Quotas
from provider.settings.arms import OUTSIDE, of_market
from provider.settings.sections import Settings
from provider.store.engine import bulk
from provider.store.people.users import User
from provider.store.schema import lease_ends, leases, quotas, slots, trial, users
from provider.store.schema import markets as market_rows

# In place of a scheme, in a slot whose arms each have their own.
BY_ARM = "by arm"
_SPENDING = ("used_s", "burst_s", "welcome_s", "free_s", "denials")
_SUMMED = ("participants", "total_s", "demand_s", "granted_s", "welfare", *_SPENDING)


class Slot(NamedTuple):
    """A slot with the quotas that are spent in it. The trial's first has none, and no `earned_in`.

    `used_s` is guaranteed quota spent; bursts and welcome grants are counted apart from it.
    With an `arm`, it is that arm's market in the slot, which has `share` of the trial's people.
    If what earned its quotas was valued against a stale layer, `stale_layer` is that layer's slot.
    It has a `seed` if a researcher's scheme was asked for quotas, and `bonuses` if offers paid.
    """

    start: int
    end: int
    scheme: str
    settings: str
    burst_limit: float
    fallback: str | None = None
    closed: bool = False
    redacted: bool = False
    earned_in: int | None = None
    participants: int = 0
    qos: float = 0.0
    total_s: float = 0.0
    demand_s: float = 0.0
    granted_s: float = 0.0
    jain: float = 1.0
    welfare: float = 0.0
    used_s: float = 0.0
    burst_s: float = 0.0
    welcome_s: float = 0.0
    denials: int = 0
    limit_s_per_bit: float | None = None
    effort_share: float | None = None
    free_s: float = 0.0
    stale_layer: int | None = None
    seed: str | None = None
    bonuses: str | None = None
    arm: str | None = None
    share: float = 1.0

    @property
    def market_seed(self) -> str | None:
        return self.seed and f"{self.seed}/{self.arm or OUTSIDE}"


class Entry(NamedTuple):
    """One user's quota in one slot, with its inputs and spending: a row of `Quotas`, and whose."""

    user: str
    user_id: int
    demand_s: float
    spread: float
    sigma_s: float
    alpha: float
    contribution: float
    cost: float
    data_charge: float
    battery_wh: float
    quota_s: float
    equilibrium_s: float
    used_s: float
    burst_s: float
    added: float
    declared_s: float
    trust: float
    reviewed_trust: float
    withheld: float
    forgone: float
    measured_s: float
    bonus: float = 0.0
    arm: str = OUTSIDE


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


_OF_SLOT = [name for name in Slot._fields if name in slots.c]
_OF_MARKET = [name for name in Slot._fields if name in market_rows.c]
SLOTS = select(*(slots.c[name] for name in _OF_SLOT))
_MARKETS = select(*(market_rows.c[name] for name in _OF_MARKET)).where(
    market_rows.c.slot == bindparam("at")
)
_OPEN_SLOT = SLOTS.where(slots.c.start == select(trial.c.open_slot).scalar_subquery())
_LOCKED_SLOT = _OPEN_SLOT.with_for_update(of=slots)
_NAMED = select(users.c.name, *(quotas.c[name] for name in Quotas._fields), users.c.arm).join_from(
    quotas, users, users.c.id == quotas.c.user_id
)
_ENTRIES = _NAMED.where(quotas.c.slot == bindparam("at"))
_ENTRY = _ENTRIES.where(quotas.c.user_id == bindparam("user"))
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
_UPDATE_SLOT = slots.update().where(slots.c.start == bindparam("at"))
_UPDATE_MARKET = market_rows.update().where(
    market_rows.c.slot == bindparam("at"), market_rows.c.arm == bindparam("of")
)
_UPDATE_ENTRY = quotas.update().where(
    quotas.c.slot == bindparam("at"), quotas.c.user_id == bindparam("user")
)


def all_slots(connection: Connection) -> list[Slot]:
    return [Slot(*row) for row in connection.execute(SLOTS.order_by(slots.c.start))]


def bonus_by_offer(connection: Connection) -> dict[str, float]:
    """The points that each offer has added in all."""
    total: dict[str, float] = {}
    for text in connection.scalars(select(slots.c.bonuses).where(slots.c.bonuses.is_not(None))):
        for name, bits in msgspec.json.decode(text).items():
            total[name] = total.get(name, 0) + bits
    return total


def settings_of(slot: Slot) -> Settings:
    """The settings by which a slot's quotas were worked out, or those of one of its markets."""
    return of_market(_decoded(slot.settings), slot.arm, slot.share)


def settings_that_valued(connection: Connection, slot: int) -> Settings | None:
    """Those of the close of a slot, which are kept with the slot that it opened."""
    query = select(slots.c.settings).where(slots.c.start > slot, slots.c.earned_in == slot)
    text: str | None = connection.scalar(query.limit(1))
    return _decoded(text) if text else None


@lru_cache(maxsize=64)
def _decoded(settings: str) -> Settings:
    return msgspec.json.decode(settings, type=Settings)


def open_slot(connection: Connection, *, lock: bool = False) -> Slot:
    """With `lock`, no other provider spends from it until the transaction ends."""
    return Slot(*connection.execute(_LOCKED_SLOT if lock else _OPEN_SLOT).one())


def markets(connection: Connection, slot: Slot) -> list[Slot]:
    """That of those outside the experiment, then each arm's. With no arms, the slot is the one."""
    if slot.scheme != BY_ARM:
        return [slot]
    rows = connection.execute(_MARKETS, {"at": slot.start})
    return sorted((slot._replace(**row._asdict()) for row in rows), key=lambda each: each.arm or "")


def spending_by_arm(connection: Connection) -> dict[str, tuple[float, float, float]]:
    """Over the closed slots: the quota granted, the quota used, and all other time on the map."""
    c = market_rows.c
    sums = map(func.sum, (c.granted_s, c.used_s, c.burst_s + c.welcome_s + c.free_s))
    query = select(c.arm, *sums).where(c.slot == slots.c.start, slots.c.closed).group_by(c.arm)
    return {arm: (quota, used, other) for arm, quota, used, other in connection.execute(query)}


def market_of(in_slot: Sequence[Slot], arm: str | None) -> Slot:
    """An arm that was added after the slot opened has no market in it, and counts as outside."""
    return next((market for market in in_slot if market.arm == arm), in_slot[0])


def entries_by_market(in_slot: Sequence[Slot], rows: Sequence[Entry]) -> list[list[Entry]]:
    if len(in_slot) == 1:
        return [list(rows)]
    found: dict[str | None, list[Entry]] = {market.arm: [] for market in in_slot}
    outside = found[in_slot[0].arm]
    for row in rows:
        found.get(row.arm, outside).append(row)
    return list(found.values())


def market_with_entries(connection: Connection, slot: Slot, arm: str) -> tuple[Slot, list[Entry]]:
    """The market in which the people of an arm got their quotas."""
    in_slot = markets(connection, slot)
    market = market_of(in_slot, arm)
    return market, entries_by_market(in_slot, entries(connection, slot.start))[
        in_slot.index(market)
    ]


def whole(in_slot: Sequence[Slot]) -> Slot:
    """The slot of these markets. A ratio is the mean over the people in markets with a total."""
    if in_slot[0].arm is None:
        return in_slot[0]

    def mean(name: str) -> float | None:
        pairs = [(getattr(each, name), each.participants) for each in in_slot if each.total_s]
        pairs = [(value, people) for value, people in pairs if people and value is not None]
        people = sum(people for _, people in pairs)
        return math.fsum(value * people for value, people in pairs) / people if people else None

    summed: dict[str, Any] = {
        name: sum(getattr(each, name) for each in in_slot) for name in _SUMMED
    }
    return in_slot[0]._replace(
        arm=None,
        share=1.0,
        scheme=BY_ARM,
        fallback="; ".join(each.fallback for each in in_slot if each.fallback) or None,
        burst_limit=max(each.burst_limit for each in in_slot),
        limit_s_per_bit=None,
        qos=mean("qos") or 0.0,
        jain=mean("jain") or 1.0,
        effort_share=mean("effort_share"),
        **summed,
    )


def entries(connection: Connection, slot: int) -> list[Entry]:
    rows = connection.execute(_ENTRIES.order_by(quotas.c.user_id), {"at": slot})
    return list(map(Entry._make, rows.all()))


def columns(rows: Sequence[Entry]) -> Quotas:
    if not rows:
        return Quotas.empty()
    _, user_id, *figures, _ = zip(*rows, strict=True)
    return Quotas(np.array(user_id, np.int64), *np.array(figures, np.float64))


def spent_in(connection: Connection, slot: int, *among: ColumnElement[bool]) -> Quotas:
    query = select(*quotas.c[Quotas._fields]).where(quotas.c.slot == slot, *among)
    kinds = "i8" + " f8" * (len(Quotas._fields) - 1)
    rows = bulk.records(connection, query.order_by(quotas.c.user_id), kinds)
    return Quotas._make(rows[f"f{field}"].copy() for field in range(len(Quotas._fields)))


def rows_of(granted: Quotas, owners: Mapping[int, User]) -> list[Entry]:
    figures = [column.tolist() for column in granted]
    theirs = [owners[user] for user in figures[0]]
    names, arms = [each.name for each in theirs], [each.arm for each in theirs]
    return list(map(Entry._make, zip(names, *figures, arms, strict=True)))


def entry(connection: Connection, slot: int, user_id: int) -> Entry | None:
    row = connection.execute(_ENTRY, {"at": slot, "user": user_id}).first()
    return None if row is None else Entry._make(row)


def entries_of(connection: Connection, user_id: int) -> dict[int, Entry]:
    """One user's, by slot. With the slots named, each row is found by its key."""
    query = _NAMED.add_columns(quotas.c.slot).where(
        quotas.c.slot.in_(select(slots.c.start)), quotas.c.user_id == user_id
    )
    return {slot: Entry._make(row) for *row, slot in connection.execute(query)}


def begin_slot(
    connection: Connection, slot: Slot, granted: Sequence[Entry], in_slot: Sequence[Slot] = ()
) -> None:
    """Open a slot and close the one before. A slot's start is a key, so it cannot open twice."""
    if slot.earned_in is not None:
        connection.execute(_UPDATE_SLOT, {"at": slot.earned_in, "closed": True})
    connection.execute(slots.insert(), _values(slot, _OF_SLOT))
    if slot.scheme == BY_ARM:
        of_arms = [{"slot": slot.start, **_values(each, _OF_MARKET)} for each in in_slot]
        connection.execute(market_rows.insert(), of_arms)
    rows = ((slot.start, *entry[1:-1]) for entry in granted)
    bulk.insert(connection, quotas, ("slot", *Quotas._fields), rows)
    connection.execute(trial.update().values(open_slot=slot.start, opening_slot=None))


def left_over_in(connection: Connection, slot: int, crumb_s: float) -> dict[str, tuple[int, int]]:
    """By arm: how many users spent quota in a slot, and how many of them had some left."""
    left_over = func.count().filter(quotas.c.quota_s - quotas.c.used_s > crumb_s)
    query = select(users.c.arm, func.count(), left_over).group_by(users.c.arm)
    query = query.where(quotas.c.slot == slot, quotas.c.used_s > 0, users.c.id == quotas.c.user_id)
    return {arm: (spenders, with_some) for arm, spenders, with_some in connection.execute(query)}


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


def set_spending(connection: Connection, slot: Slot) -> None:
    """Of a slot, or of one of its markets."""
    values = {"at": slot.start, **_values(slot, (*_SPENDING, "burst_limit"))}
    if slot.arm is None:
        connection.execute(_UPDATE_SLOT, values)
    else:
        connection.execute(_UPDATE_MARKET, values | {"of": slot.arm})


def _values(slot: Slot, names: Sequence[str]) -> dict[str, object]:
    return {name: getattr(slot, name) for name in names}
