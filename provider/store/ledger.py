"""Slots, the quotas granted in them, and the leases by which those were spent."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import msgspec
import numpy as np
from sqlalchemy import Connection, bindparam, func, select

from hubbub.protocol.messages import Source
from provider.rules.market import Quotas
from provider.settings.sections import Settings
from provider.store import bulk
from provider.store.schema import leases, quotas, slots, trial, users


class Slot(NamedTuple):
    """A slot with the quotas that are spent in it. The trial's first has none, and no `earned_in`.

    `used_s` is guaranteed quota spent; bursts and welcome grants are counted apart from it.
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


class Entry(NamedTuple):
    """One user's quota in one slot, with its inputs and spending: a name, and a row of `Quotas`."""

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


class Lease(NamedTuple):
    slot: int
    user_id: int
    request_id: str
    source: Source
    start: float
    seconds: float


_SLOTS = select(*(slots.c[name] for name in Slot._fields))
_OPEN_SLOT = _SLOTS.where(slots.c.start == select(trial.c.open_slot).scalar_subquery())
_LOCKED_SLOT = _OPEN_SLOT.with_for_update(of=slots)
_NAMED = select(users.c.name, *(quotas.c[name] for name in Entry._fields[1:])).join_from(
    quotas, users, users.c.id == quotas.c.user_id
)
_ENTRIES = _NAMED.where(quotas.c.slot == bindparam("at"))
_ENTRY = _ENTRIES.where(quotas.c.user_id == bindparam("user"))
_LEASE = select(leases).where(
    leases.c.slot.in_([bindparam("at"), bindparam("before")]),
    leases.c.user_id == bindparam("user"),
    leases.c.request_id == bindparam("request"),
)
_UPDATE_SLOT = slots.update().where(slots.c.start == bindparam("at"))
_UPDATE_ENTRY = quotas.update().where(
    quotas.c.slot == bindparam("at"), quotas.c.user_id == bindparam("user")
)


def all_slots(connection: Connection) -> list[Slot]:
    return list(map(Slot._make, connection.execute(_SLOTS.order_by(slots.c.start))))


def settings_of(slot: Slot) -> Settings:
    """The settings by which a slot's quotas were worked out."""
    return msgspec.json.decode(slot.settings, type=Settings)


def open_slot(connection: Connection, *, lock: bool = False) -> Slot:
    """With `lock`, no other provider spends from it until the transaction ends."""
    return Slot._make(connection.execute(_LOCKED_SLOT if lock else _OPEN_SLOT).one())


def entries(connection: Connection, slot: int) -> list[Entry]:
    rows = connection.execute(_ENTRIES.order_by(quotas.c.user_id), {"at": slot})
    return list(map(Entry._make, rows.all()))


def columns(rows: Sequence[Entry]) -> Quotas:
    if not rows:
        return Quotas.empty()
    _, user_id, *figures = zip(*rows, strict=True)
    return Quotas(np.array(user_id, np.int64), *np.array(figures, np.float64))


def rows_of(granted: Quotas, names: Mapping[int, str]) -> list[Entry]:
    rows = zip(*(column.tolist() for column in granted), strict=True)
    return [Entry(names[row[0]], *row) for row in rows]


def entry(connection: Connection, slot: int, user_id: int) -> Entry | None:
    row = connection.execute(_ENTRY, {"at": slot, "user": user_id}).first()
    return None if row is None else Entry._make(row)


def entries_of(connection: Connection, user_id: int) -> dict[int, Entry]:
    """One user's, by slot. With the slots named, each row is found by its key."""
    query = _NAMED.add_columns(quotas.c.slot).where(
        quotas.c.slot.in_(select(slots.c.start)), quotas.c.user_id == user_id
    )
    return {slot: Entry._make(row) for *row, slot in connection.execute(query)}


def declared_in(connection: Connection, slot: int) -> float:
    """The demands as they were sent. A slot's `demand_s` is the part that counted."""
    query = select(func.sum(quotas.c.declared_s)).where(quotas.c.slot == slot)
    return connection.scalar(query) or 0.0


def begin_slot(connection: Connection, slot: Slot, granted: Sequence[Entry]) -> None:
    """Open a slot and close the one before. A slot's start is a key, so it cannot open twice."""
    if slot.earned_in is not None:
        connection.execute(_UPDATE_SLOT, {"at": slot.earned_in, "closed": True})
    connection.execute(slots.insert(), slot._asdict())
    rows = ((slot.start, *entry[1:]) for entry in granted)
    bulk.insert(connection, quotas, ("slot", *Entry._fields[1:]), rows)
    connection.execute(trial.update().values(open_slot=slot.start))


def left_over_in(connection: Connection, slot: int, crumb_s: float) -> tuple[int, int]:
    """How many users spent quota in a slot, and how many of them had some left."""
    left_over = func.count().filter(quotas.c.quota_s - quotas.c.used_s > crumb_s)
    query = select(func.count(), left_over).where(quotas.c.slot == slot, quotas.c.used_s > 0)
    spenders, with_some_left = connection.execute(query).one()
    return spenders, with_some_left


def leases_in(connection: Connection, slot: int) -> list[Lease]:
    query = select(leases).where(leases.c.slot == slot).order_by(leases.c.start)
    return list(map(Lease._make, connection.execute(query)))


def find_lease(connection: Connection, slot: Slot, user_id: int, request_id: str) -> Lease | None:
    """A request that is sent again may cross a close, so the slot before is searched too."""
    key = {"at": slot.start, "before": slot.earned_in, "user": user_id, "request": request_id}
    row = connection.execute(_LEASE, key).first()
    return None if row is None else Lease._make(row)


def add_lease(connection: Connection, lease: Lease, spent: Entry | None) -> None:
    connection.execute(leases.insert(), lease._asdict())
    if spent is not None:
        values = {"used_s": spent.used_s, "burst_s": spent.burst_s}
        connection.execute(_UPDATE_ENTRY, {"at": lease.slot, "user": lease.user_id, **values})


def set_spending(connection: Connection, slot: Slot) -> None:
    names = ("used_s", "burst_s", "welcome_s", "denials", "burst_limit")
    values = {name: getattr(slot, name) for name in names}
    connection.execute(_UPDATE_SLOT, {"at": slot.start, **values})
