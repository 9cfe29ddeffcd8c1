"""The quotas granted in each slot, what was spent of them, and the priors that valued them.

A prior is what the map knew where a visit lay, kept so that the slot can be valued again. A user's
row has a record for each of their visits, in order of cell and start. It names no place.
"""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import ColumnElement, Connection, bindparam, func, select

from provider.rules.arrays import Ints, order_of, runs
from provider.rules.rewards.contribution import Evidence, Prior
from provider.rules.rewards.market import Quotas
from provider.settings.arms import OUTSIDE
from provider.store.engine import bulk
from provider.store.ledger.stored_slots import Slot, market_of, markets
from provider.store.people.users import User
from provider.store.schema import priors, quotas, slots, users

_PRIOR = np.dtype([("period", "u1"), ("own", "<f4"), ("others", "<f4")])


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


_NAMED = select(users.c.name, *(quotas.c[name] for name in Quotas._fields), users.c.arm).join_from(
    quotas, users, users.c.id == quotas.c.user_id
)
_ENTRIES = _NAMED.where(quotas.c.slot == bindparam("at"))
_ENTRY = _ENTRIES.where(quotas.c.user_id == bindparam("user"))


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


def left_over_in(
    connection: Connection, slot: int, negligible_s: float
) -> dict[str, tuple[int, int]]:
    """By arm: how many users spent quota in a slot, and how many of them had some left."""
    left_over = func.count().filter(quotas.c.quota_s - quotas.c.used_s > negligible_s)
    query = select(users.c.arm, func.count(), left_over).group_by(users.c.arm)
    query = query.where(quotas.c.slot == slot, quotas.c.used_s > 0, users.c.id == quotas.c.user_id)
    return {arm: (spenders, with_some) for arm, spenders, with_some in connection.execute(query)}


def add(connection: Connection, slot: Slot, granted: Sequence[Entry]) -> None:
    rows = ((slot.start, *entry[1:-1]) for entry in granted)
    bulk.insert(connection, quotas, ("slot", *Quotas._fields), rows)


def packed_priors(visits: Evidence, prior: Prior) -> dict[int, bytes]:
    order = _prior_order(visits)
    records = np.empty(len(order), _PRIOR)
    for name, column in prior._asdict().items():
        records[name] = column[order]
    user, data, size = visits.user[order], records.tobytes(), _PRIOR.itemsize
    starts, stops = runs(user)
    spans = zip(user[starts].tolist(), starts.tolist(), stops.tolist(), strict=True)
    return {who: data[start * size : stop * size] for who, start, stop in spans}


def add_priors(connection: Connection, slot: int, by_user: dict[int, bytes]) -> None:
    rows = ((slot, *row) for row in by_user.items())
    bulk.insert(connection, priors, ("slot", "user_id", "data"), rows)


def priors_of(
    connection: Connection, slot: int, visits: Evidence, user_id: int | None = None
) -> Prior | None:
    """Everyone's, or one user's. None unless there is a record for each visit."""
    query = select(priors.c.data).where(priors.c.slot == slot).order_by(priors.c.user_id)
    if user_id is not None:
        query = query.where(priors.c.user_id == user_id)
    data = b"".join(connection.scalars(query))
    if len(data) != len(visits.user) * _PRIOR.itemsize:
        return None
    records = np.frombuffer(data, _PRIOR)[np.argsort(_prior_order(visits))]
    return Prior._make(records[name] for name in Prior._fields)


def _prior_order(visits: Evidence) -> Ints:
    return order_of(visits.user, visits.cell, visits.start)
