"""Users: who they are, what they have asked for, and the lease that they hold."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import NamedTuple

import msgspec
from sqlalchemy import Connection, bindparam, select

from hubbub.errors import InputError
from hubbub.protocol.messages import Demand
from provider.rules.rewards.allocation import FIRST_SPREAD
from provider.rules.rewards.cost import Profile
from provider.rules.rewards.leases import LeaseSource
from provider.settings.arms import OUTSIDE
from provider.store.engine import bulk
from provider.store.engine.database import in_chunks, upsert
from provider.store.people import erasures
from provider.store.schema import earlier_salts, users


class User(NamedTuple):
    id: int
    name: str
    salt: str | None
    profile_json: str
    revoked: bool
    standing: bool
    demand_s: float
    spread: float
    welcome_used_s: float
    lease_until: float
    lease_source: LeaseSource | None
    demand_at: float
    demand_chosen_at: float
    arm: str
    first_contact: float | None
    is_test: bool

    @property
    def profile(self) -> Profile:
        return _profile(self.profile_json)

    @property
    def is_only_imported(self) -> bool:
        """Nobody has enrolled under this name, or sent a message."""
        return self.salt is None and self.first_contact is None


_COLUMNS = tuple(name.removesuffix("_json") for name in User._fields)
_ALL = select(*(users.c[name] for name in _COLUMNS))
_UPDATE = users.update().where(users.c.id == bindparam("user"))


def everyone(connection: Connection) -> list[User]:
    return list(map(User._make, connection.execute(_ALL.order_by(users.c.name)).all()))


def named(connection: Connection, names: Iterable[str], *, lock: bool = False) -> dict[str, User]:
    """With `lock`, no other provider handles these users until the transaction ends."""
    rows = bulk.find(connection, users, _COLUMNS, "name", list(names), lock=lock)
    return {
        row[1]: User._make((*row[:4], *map(bool, row[4:6]), *row[6:-1], bool(row[-1])))
        for row in rows
    }


def is_still_enrolled(connection: Connection, user: User) -> bool:
    """An erasure may have begun since their password was checked. Their row is locked."""
    found = named(connection, [user.name], lock=True).get(user.name)
    return found is not None and found.id == user.id and not found.revoked


def names_of(connection: Connection, ids: Sequence[int]) -> dict[int, str]:
    return {row[0]: row[1] for row in bulk.find(connection, users, ("id", "name"), "id", ids)}


def salts(connection: Connection) -> Sequence[tuple[str, str]]:
    """The name and salt of everyone who may log in."""
    query = select(users.c.name, users.c.salt).where(users.c.salt != "", ~users.c.revoked)
    return connection.execute(query.order_by(users.c.name)).all()


def with_salts(connection: Connection, salts: Sequence[str]) -> dict[str | None, User]:
    queries = (_ALL.where(users.c.salt.in_(chunk)) for chunk in in_chunks(salts))
    return {row.salt: User._make(row) for query in queries for row in connection.execute(query)}


def replaced_among(connection: Connection, salts: Sequence[str]) -> set[str]:
    """Those of these salts that were someone's until a reissue."""
    column = earlier_salts.c.salt
    queries = (select(column).where(column.in_(chunk)) for chunk in in_chunks(salts))
    return {salt for query in queries for salt in connection.scalars(query)}


def replaced_salts(connection: Connection, name: str) -> Sequence[str]:
    theirs = earlier_salts.c.user_id.in_(select(users.c.id).where(users.c.name == name))
    return connection.scalars(select(earlier_salts.c.salt).where(theirs)).all()


def add(connection: Connection, newcomers: Mapping[str, tuple[Profile, str | None]]) -> None:
    """Enrol each name with its profile and its salt, unless another provider just has."""
    blank: dict[str, object] = {
        "arm": OUTSIDE,
        "is_test": False,
        "revoked": False,
        "standing": False,
        "demand_s": 0,
        "demand_at": 0,
        "demand_chosen_at": 0,
        "welcome_used_s": 0,
    }
    blank |= {"lease_until": 0, "spread": FIRST_SPREAD}
    rows = [
        {"name": name, "salt": salt, "profile": _json(profile), **blank}
        for name, (profile, salt) in newcomers.items()
    ]
    if rows:
        connection.execute(upsert(connection, users).on_conflict_do_nothing(), rows)


def set_profile(connection: Connection, user_id: int, profile: Profile) -> None:
    connection.execute(_UPDATE, {"user": user_id, "profile": _json(profile)})


def set_salt(connection: Connection, user_id: int, salt: str) -> None:
    if erasures.is_owed_to(connection, user_id):
        raise InputError(
            "that person is being erased, and cannot be let back in; "
            "run `hubbub user erase --finish`, then enrol them anew"
        )
    replaced = select(users.c.id, users.c.salt).where(users.c.id == user_id, users.c.salt != salt)
    for _, old in connection.execute(replaced).all():
        connection.execute(
            upsert(connection, earlier_salts).on_conflict_do_nothing(),
            {"user_id": user_id, "salt": old},
        )
    connection.execute(_UPDATE, {"user": user_id, "salt": salt, "revoked": False})


def mark_as_test(connection: Connection, user_id: int) -> None:
    connection.execute(_UPDATE, {"user": user_id, "is_test": True})


def note_first_contact(connection: Connection, senders: Iterable[User], now: float) -> None:
    new = (user for user in senders if user.first_contact is None and not user.revoked)
    if rows := [{"user": user.id, "first_contact": now} for user in new]:
        connection.execute(_UPDATE, rows)


def revoke(connection: Connection, user_id: int) -> None:
    no_demand = dict.fromkeys(("demand_s", "demand_at", "demand_chosen_at"), 0)
    connection.execute(_UPDATE, {"user": user_id, "revoked": True, **no_demand})


def set_demands(connection: Connection, demands: Iterable[tuple[User, Demand]], now: float) -> None:
    """Each user's latest choice holds, in whatever order their devices deliver them."""
    held_since: dict[int, float] = {}
    rows: dict[int, dict[str, object]] = {}
    for user, demand in demands:
        chosen_at = now if demand.chosen_at is msgspec.UNSET else min(demand.chosen_at, now)
        # A choice that lies ahead was made before the clock was put back.
        if chosen_at < held_since.get(user.id, user.demand_chosen_at) <= now:
            continue
        if chosen_at or not held_since.get(user.id, user.demand_at):
            held_since[user.id] = chosen_at
            rows[user.id] = {
                "user": user.id,
                "demand_s": demand.demand_s,
                "standing": demand.standing,
                "demand_at": now,
                "demand_chosen_at": chosen_at,
            }
    if rows:
        connection.execute(_UPDATE, list(rows.values()))


def set_spreads(connection: Connection, spreads: Mapping[int, float]) -> None:
    if spreads:
        connection.execute(_UPDATE, [{"user": user, "spread": s} for user, s in spreads.items()])


def drop_passing_demands(connection: Connection, before: float, later: Iterable[User]) -> None:
    """Those sent `before` a time, and those of the `later` users unless sent again since."""
    dropping = users.update().where(~users.c.standing, users.c.demand_s > 0).values(demand_s=0)
    connection.execute(dropping.where(users.c.demand_at < before))
    if rows := [{"user": user.id, "at": user.demand_at, "was": user.demand_s} for user in later]:
        same = (users.c.demand_at == bindparam("at")) & (users.c.demand_s == bindparam("was"))
        connection.execute(dropping.where(users.c.id == bindparam("user"), same), rows)


def revoked(connection: Connection) -> set[str]:
    """Their names, which an erasure changes."""
    return set(connection.scalars(select(users.c.name).where(users.c.revoked)))


def set_lease(connection: Connection, user: User) -> None:
    fields = ("lease_until", "lease_source", "welcome_used_s")
    connection.execute(_UPDATE, {"user": user.id, **{name: getattr(user, name) for name in fields}})


def _json(profile: Profile) -> str:
    return msgspec.json.encode(profile).decode()


@lru_cache(maxsize=4096)
def _profile(text: str) -> Profile:
    return msgspec.json.decode(text, type=Profile)
