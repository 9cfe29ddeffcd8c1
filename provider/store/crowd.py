"""The crowd in sums: who takes part, and what they did on each day and in each slot.

Volunteers are counted apart from test accounts, fixed nodes and imported devices.
"""

from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, Literal, NamedTuple

from sqlalchemy import ColumnElement, Connection, Double, Integer, case, distinct, func, or_, select
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import Function, GenericFunction

from provider.store import days
from provider.store.schema import IS_ERASED, leases, quotas, tails, trust, usage, users
from provider.store.standings import NO_DISCOUNTS

# Three in four of a real crowd's returns come within a week.
LATELY_S = 7 * 86_400

# Each account is in one. `looking` is a volunteer who was seen lately, but sent no readings.
Status = Literal[
    "measuring", "looking", "silent", "never", "revoked", "erased", "test", "node", "imported"
]


class _Greatest(GenericFunction[float]):
    name, type, inherit_cache = "greatest", Double(), True


@compiles(_Greatest, "sqlite")
def _as_max(element: Function[float], compiler: SQLCompiler, **options: Any) -> str:
    return f"max({compiler.process(element.clauses, **options)})"


class _Position(GenericFunction[int]):
    """Of one text in another, or 0. SQLite finds it in half the time that LIKE takes."""

    name, type, inherit_cache = "strpos", Integer(), True


@compiles(_Position, "sqlite")
def _as_instr(element: Function[int], compiler: SQLCompiler, **options: Any) -> str:
    return f"instr({compiler.process(element.clauses, **options)})"


WITH_TAILS = users.outerjoin(tails, tails.c.user_id == users.c.id)
# An import leaves a time of 0.
LAST_MEASURED = func.nullif(tails.c.last_seen, 0)
# An upgraded store has a `demand_at` even for those who never made contact.
_LATEST_SIGN = _Greatest(
    func.coalesce(tails.c.last_seen, 0),
    users.c.lease_until,
    func.coalesce(users.c.first_contact, 0),
    case((users.c.first_contact.is_(None), 0), else_=users.c.demand_at),
)
# It lies ahead while a lease runs.
LAST_SEEN = func.nullif(_LATEST_SIGN, 0)
IS_DISCOUNTED = or_(
    users.c.id.in_(select(trust.c.user_id).where(trust.c.discounts != NO_DISCOUNTS)),
    users.c.set_trust.is_not(None),
)
IS_NODE = _Position(users.c.profile, '"device":"node"') > 0
_IS_VOLUNTEER = ~users.c.is_test & ~IS_NODE
_IS_COMPARED = (quotas.c.demand_s > 0) & (quotas.c.contribution > 0)


class Headcount(NamedTuple):
    """The accounts of one arm and status. `joined` are the volunteers who ever made contact."""

    arm: str
    status: Status
    accounts: int
    joined: int
    discounted: int
    last_measured: float | None


class Day(NamedTuple):
    arm: str
    day: int
    measuring: int
    measured_s: float
    map_s: float


class Turnout(NamedTuple):
    """Who did something in a slot, which a standing demand does not show.

    `compared` both asked and contributed, and so are those whom Jain's index compares.
    """

    measuring: int = 0
    looking: int = 0
    compared: int = 0
    declared_s: float = 0.0


def status_at(now: float) -> ColumnElement[Status]:
    """For a query of `WITH_TAILS`."""
    since = now - LATELY_S
    return case(
        (users.c.revoked, case((IS_ERASED, "erased"), else_="revoked")),
        (users.c.is_test, "test"),
        (IS_NODE, "node"),
        (tails.c.last_seen >= since, "measuring"),
        (since <= _LATEST_SIGN, "looking"),
        (_LATEST_SIGN > 0, "silent"),
        (users.c.salt.is_(None) & tails.c.user_id.is_not(None), "imported"),
        else_="never",
    )


def headcounts(connection: Connection, now: float, search: str = "") -> list[Headcount]:
    status = status_at(now).label("status")
    query = select(
        users.c.arm,
        status,
        func.count(),
        func.count().filter(users.c.first_contact.is_not(None), _IS_VOLUNTEER),
        func.count().filter(IS_DISCOUNTED),
        func.max(LAST_MEASURED),
    ).select_from(WITH_TAILS)
    if search:
        query = query.where(named_like(search))
    return list(map(Headcount._make, connection.execute(query.group_by(users.c.arm, status))))


def by_status(counted: Sequence[Headcount]) -> Counter[str]:
    """With `joined` and `discounted`, which cut across the statuses."""
    found: Counter[str] = Counter()
    for each in counted:
        found.update({each.status: each.accounts, "joined": each.joined})
        found["discounted"] += each.discounted
    return found


def named_like(search: str) -> ColumnElement[bool]:
    return users.c.name.icontains(search, autoescape=True)


def nodes_silent_since(connection: Connection, moment: float) -> int:
    query = select(func.count()).select_from(WITH_TAILS)
    query = query.where(moment > LAST_MEASURED, IS_NODE, ~users.c.revoked, ~users.c.is_test)
    return connection.execute(query).scalar_one()


def daily(connection: Connection, span: range, time_zone: str) -> list[Day]:
    """The volunteers' sums, for each arm and each of these local days that has any."""
    each = days.within(span, time_zone, select(users.c.id))
    query = (
        select(
            users.c.arm,
            each.c.day,
            func.count().filter(each.c.measured_s > 0),
            func.sum(each.c.measured_s),
            func.sum(each.c.map_s),
        )
        .join_from(each, users, users.c.id == each.c.user_id)
        .where(_IS_VOLUNTEER)
        .group_by(users.c.arm, each.c.day)
    )
    return list(map(Day._make, connection.execute(query)))


def daily_joins(connection: Connection, span: range, time_zone: str) -> dict[tuple[str, int], int]:
    """How many volunteers made first contact, by arm and local day."""
    day, is_within = days.day_in(span, time_zone, users.c.first_contact)
    query = select(users.c.arm, day, func.count()).where(is_within, _IS_VOLUNTEER)
    rows = connection.execute(query.group_by(users.c.arm, day))
    return {(arm, its_day): people for arm, its_day, people in rows}


def measured_by_day(
    connection: Connection, user_ids: Collection[int], span: range, time_zone: str
) -> dict[tuple[int, int], float]:
    each = days.within(span, time_zone, user_ids)
    rows = connection.execute(select(each.c.user_id, each.c.day, each.c.measured_s))
    return {(user, day): seconds for user, day, seconds in rows}


def compared(connection: Connection, slot: int) -> Counter[str]:
    """Each arm's `Turnout.compared`."""
    query = select(users.c.arm, func.count()).group_by(users.c.arm)
    query = query.where(quotas.c.slot == slot, _IS_COMPARED, users.c.id == quotas.c.user_id)
    return Counter(dict(connection.execute(query).all()))


def turnout(connection: Connection, slot: int, arm: str | None) -> Turnout:
    """Of one arm's people, or with None of everyone."""
    members = [] if arm is None else [users.c.arm == arm]

    def volunteers_in(table: Any, *conditions: ColumnElement[bool]) -> int:
        query = select(func.count(distinct(table.c.user_id)))
        query = query.join_from(table, users, users.c.id == table.c.user_id)
        query = query.where(table.c.slot == slot, _IS_VOLUNTEER, *members, *conditions)
        return connection.execute(query).scalar_one()

    asked = select(
        func.count().filter(_IS_COMPARED),
        func.coalesce(func.sum(quotas.c.declared_s), 0.0),
    ).where(quotas.c.slot == slot)
    if members:
        asked = asked.where(users.c.id == quotas.c.user_id, *members)
    compared, declared_s = connection.execute(asked).one()
    return Turnout(
        measuring=volunteers_in(usage, usage.c.readings > 0),
        looking=volunteers_in(leases),
        compared=compared,
        declared_s=declared_s,
    )
