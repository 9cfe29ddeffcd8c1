"""The crowd in sums: who takes part, and what they did on each day and in each slot.

Volunteers are counted apart from test accounts, fixed nodes and imported devices.
"""

import math
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any, Literal, NamedTuple, Self

from sqlalchemy import (
    ColumnElement,
    Connection,
    Double,
    Integer,
    case,
    distinct,
    func,
    literal,
    or_,
    select,
)
from sqlalchemy.ext.compiler import compiles
from sqlalchemy.sql.compiler import SQLCompiler
from sqlalchemy.sql.functions import Function, GenericFunction

from hubbub.units import DAY_S, WEEK_S
from provider.rules.study import study_terms
from provider.settings.arms import OUTSIDE
from provider.settings.sections import Settings
from provider.store.devices.device_corrections import NO_DISCOUNTS
from provider.store.schema import IS_ERASED, leases, quotas, refusals, tails, trust, usage, users
from provider.store.study import days

# Three in four of a real crowd's returns come within a week.
LATELY_S = WEEK_S
_SILENT_NODE_S = DAY_S

_NO_DATES = Settings()

# Each account is in one. `silent` is a volunteer who is `Quiet`, and `looking` one who has had no
# reading accepted lately, but has not been in the study for long enough to be quiet.
Status = Literal[
    "measuring",
    "looking",
    "silent",
    "finished",
    "never",
    "revoked",
    "erased",
    "test",
    "node",
    "imported",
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
# When a reading of theirs was last accepted, or 0. An import does not count.
_ACCEPTED_AT = func.coalesce(tails.c.last_seen, 0)
LAST_MEASURED = func.nullif(tails.c.last_seen, 0)
_REFUSED_AT = select(func.max(refusals.c.last_at)).where(refusals.c.user_id == users.c.id)
# An upgraded store has a `demand_at` even for those who never made contact.
_SIGNS = (
    _ACCEPTED_AT,
    users.c.lease_until,
    func.coalesce(users.c.first_contact, 0),
    case((users.c.first_contact.is_(None), 0), else_=users.c.demand_at),
)
# It lies ahead while a lease runs.
LAST_SEEN = func.nullif(_Greatest(*_SIGNS, func.coalesce(_REFUSED_AT.scalar_subquery(), 0)), 0)
_HAS_DISCOUNTS = users.c.id.in_(select(trust.c.user_id).where(trust.c.discounts != NO_DISCOUNTS))
# Their trust is below 1, whoever lowered it.
IS_DISCOUNTED = func.coalesce(users.c.set_trust < 1, _HAS_DISCOUNTS)
# A ruling on their trust, or a revocation, settles the question that a review raised.
IS_DOUBTED = _HAS_DISCOUNTS & users.c.set_trust.is_(None) & ~users.c.revoked
IS_NODE = _Position(users.c.profile, '"device":"node"') > 0
_WORKING_NODES = (
    select(users.c.name)
    .select_from(WITH_TAILS)
    .where(tails.c.last_seen > 0, IS_NODE, ~users.c.revoked, ~users.c.is_test)
)
# Whoever was assigned to an arm stays in the study, whatever their account becomes.
_IS_VOLUNTEER = (users.c.arm != OUTSIDE) | (~users.c.is_test & ~IS_NODE)
_IS_COMPARED = (quotas.c.demand_s > 0) & (quotas.c.contribution > 0)


class Headcount(NamedTuple):
    """The accounts of one arm and status. `joined` are the volunteers who ever made contact.

    The others are those who are `IS_DISCOUNTED`, `IS_DOUBTED` and `is_refused`.
    """

    arm: str
    status: Status
    accounts: int
    joined: int
    discounted: int
    last_measured: float | None
    doubted: int = 0
    refused: int = 0


class Quiet(NamedTuple):
    """Those who made contact by `since` and have had no reading accepted after it.

    Someone whose first contact was before `followed_from` has finished, unless they are a test.
    """

    since: float
    followed_from: float

    @classmethod
    def of(cls, settings: Settings, now: float, for_s: float) -> Self:
        """Those who could have sent readings all that time, and still can."""
        return cls(
            since=now - for_s if study_terms.has_begun(settings, now - for_s) else -math.inf,
            followed_from=study_terms.earliest_contact_followed(settings, now),
        )

    @property
    def condition(self) -> ColumnElement[bool]:
        """For a query of `WITH_TAILS`."""
        is_idle = (users.c.first_contact <= self.since) & (self.since >= _ACCEPTED_AT)
        return is_idle & ~_has_finished(self.followed_from)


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


def _has_finished(followed_from: float) -> ColumnElement[bool]:
    """`study_terms.has_finished`, of those who made contact, from `earliest_contact_followed`."""
    is_over = func.coalesce(users.c.first_contact, math.inf) < followed_from
    return is_over & ~users.c.is_test & or_(~IS_NODE, literal(followed_from == math.inf))


def status_at(now: float, settings: Settings) -> ColumnElement[Status]:
    """For a query of `WITH_TAILS`."""
    quiet = Quiet.of(settings, now, LATELY_S)
    return case(
        (users.c.revoked, case((IS_ERASED, "erased"), else_="revoked")),
        (~_IS_VOLUNTEER, case((users.c.is_test, "test"), else_="node")),
        (_has_finished(quiet.followed_from), "finished"),
        (tails.c.last_seen > now - LATELY_S, "measuring"),
        (quiet.condition, "silent"),
        (_Greatest(*_SIGNS) > 0, "looking"),
        (users.c.salt.is_(None) & tails.c.user_id.is_not(None), "imported"),
        else_="never",
    )


def is_refused(now: float, settings: Settings) -> ColumnElement[bool]:
    """They are still taking part and have lately sent readings, none of which was accepted."""
    since = now - LATELY_S
    tried = users.c.id.in_(select(refusals.c.user_id).where(refusals.c.last_at > since))
    has_finished = _has_finished(study_terms.earliest_contact_followed(settings, now))
    return tried & (since >= _ACCEPTED_AT) & ~users.c.revoked & ~has_finished


def statuses(connection: Connection, now: float, settings: Settings) -> dict[int, Status]:
    query = select(users.c.id, status_at(now, settings)).select_from(WITH_TAILS)
    return dict(connection.execute(query).all())


def headcounts(
    connection: Connection, now: float, search: str = "", settings: Settings = _NO_DATES
) -> list[Headcount]:
    status = status_at(now, settings).label("status")
    query = select(
        users.c.arm,
        status,
        func.count(),
        func.count().filter(users.c.first_contact.is_not(None), _IS_VOLUNTEER),
        func.count().filter(IS_DISCOUNTED),
        func.max(LAST_MEASURED),
        func.count().filter(IS_DOUBTED),
        func.count().filter(is_refused(now, settings)),
    ).select_from(WITH_TAILS)
    if search:
        query = query.where(named_like(search))
    return list(map(Headcount._make, connection.execute(query.group_by(users.c.arm, status))))


def by_status(counted: Sequence[Headcount]) -> Counter[str]:
    """With `joined`, `discounted`, `doubted` and `refused`, which cut across the statuses."""
    found: Counter[str] = Counter()
    for each in counted:
        found.update({each.status: each.accounts, "joined": each.joined})
        found.update(discounted=each.discounted, doubted=each.doubted, refused=each.refused)
    return found


def named_like(search: str) -> ColumnElement[bool]:
    return users.c.name.icontains(search, autoescape=True)


def working_nodes(connection: Connection) -> int:
    """Those that have had a live reading accepted, however long ago."""
    return connection.execute(
        select(func.count()).select_from(_WORKING_NODES.subquery())
    ).scalar_one()


def silent_nodes(connection: Connection, settings: Settings, now: float) -> list[str]:
    """The names of those with none accepted for a day. Outside a study's dates, none is due."""
    if not study_terms.is_running(settings, now):
        return []
    query = _WORKING_NODES.where(now - _SILENT_NODE_S > LAST_MEASURED).order_by(users.c.name)
    return list(connection.scalars(query))


def _is_followed_on(
    day: ColumnElement[int], span: range, settings: Settings
) -> ColumnElement[bool]:
    """Whether one of these days is among a volunteer's days in the study. The erased have none."""
    bounds = {each: study_terms.contacts_followed_on(settings, each) for each in span}
    first, end = (case({each: bounds[each][side] for each in span}, value=day) for side in (0, 1))
    contact = func.nullif(users.c.first_contact, 0)
    return (contact >= first) & (contact < end)


def daily(connection: Connection, span: range, settings: Settings) -> list[Day]:
    """The volunteers' sums, for each arm and each of these local days that has any."""
    each = days.within(span, settings.clock.time_zone, select(users.c.id))
    query = (
        select(
            users.c.arm,
            each.c.day,
            func.count().filter(each.c.measured_s > 0),
            func.sum(each.c.measured_s),
            func.sum(each.c.map_s),
        )
        .join_from(each, users, users.c.id == each.c.user_id)
        .where(_IS_VOLUNTEER, _is_followed_on(each.c.day, span, settings))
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
    connection: Connection, user_ids: Collection[int], span: range, settings: Settings
) -> dict[tuple[int, int], float]:
    each = days.within(span, settings.clock.time_zone, user_ids)
    query = select(each.c.user_id, each.c.day, each.c.measured_s)
    query = query.join_from(each, users, users.c.id == each.c.user_id)
    query = query.where(~_IS_VOLUNTEER | _is_followed_on(each.c.day, span, settings))
    return {(user, day): seconds for user, day, seconds in connection.execute(query)}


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
