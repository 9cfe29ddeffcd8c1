"""Keeping an imported device apart from a participant who has the same name."""

import itertools
from collections.abc import Collection, Iterable

from sqlalchemy import Connection, select

from provider.rules.rewards.cost import Profile
from provider.store import schema
from provider.store.engine.database import in_chunks
from provider.store.people import users
from provider.store.people.users import User
from provider.store.schema import namesakes

_SUFFIX = "-imported"
# It names nobody, because a log outlasts an erasure.
NEWCOMER = (
    f"a newcomer has the name of an imported device, whose track stays apart as NAME{_SUFFIX}; "
    "to join the two, run `hubbub user add NAME --same-person` before their first message"
)
# Leaves room for the suffix and a number in a user's name.
_LONGEST_STEM = 48


def of(connection: Connection, names: Collection[str]) -> dict[str, User]:
    """The devices that files call by these names, and the trial by others."""
    query = select(namesakes.c.name, schema.users.c.name)
    query = query.where(schema.users.c.id == namesakes.c.user_id)
    pairs = [
        pair
        for chunk in in_chunks(list(names))
        for pair in connection.execute(query.where(namesakes.c.name.in_(chunk)))
    ]
    found = users.named(connection, [own for _, own in pairs])
    return {name: found[own] for name, own in pairs}


def rename_clashing(connection: Connection, holders: Iterable[User]) -> dict[str, str]:
    """Rename those who are only imported, so that newcomers can have their names. Old to new."""
    moved = {}
    for user in holders:
        if user.is_only_imported:
            moved[user.name] = _free_name(connection, user.name)
            row = schema.users.update().where(schema.users.c.id == user.id)
            connection.execute(row.values(name=moved[user.name]))
            if not connection.scalar(select(namesakes).where(namesakes.c.user_id == user.id)):
                connection.execute(namesakes.insert().values(user_id=user.id, name=user.name))
    return moved


def add(connection: Connection, name: str) -> User:
    """A new device, for a file's rows that are not those of the participant of this name."""
    own = _free_name(connection, name)
    users.add(connection, {own: (Profile(), None)})
    user = users.named(connection, [own])[own]
    connection.execute(namesakes.insert().values(user_id=user.id, name=name))
    return user


def _free_name(connection: Connection, name: str) -> str:
    stem = name[:_LONGEST_STEM] + _SUFFIX
    names = itertools.chain([stem], (f"{stem}-{n}" for n in itertools.count(2)))
    return next(each for each in names if not users.named(connection, [each]))
