"""The accounts that a study's answer leaves out, and why. Nothing else treats them differently."""

import re
from collections.abc import Sequence

from sqlalchemy import Connection, select

from provider.store.engine.database import in_chunks
from provider.store.schema import exclusions, users

REMOVED = "An erasure removed the reason."


def reasons(connection: Connection) -> dict[int, str]:
    return {row.user_id: row.why for row in connection.execute(select(exclusions))}


def put(connection: Connection, user_ids: Sequence[int], why: str | None) -> None:
    """None takes them back in."""
    for some in in_chunks(user_ids):
        connection.execute(exclusions.delete().where(exclusions.c.user_id.in_(some)))
        if why is not None:
            connection.execute(exclusions.insert(), [{"user_id": n, "why": why} for n in some])


def forget_reasons_about(connection: Connection, user_id: int) -> None:
    """Theirs, wherever it was given, and any that has their name. The others stay excluded."""
    name = connection.execute(select(users.c.name).where(users.c.id == user_id)).scalar_one()
    naming, given = re.compile(rf"(?<!\w){re.escape(name)}(?!\w)", re.I), reasons(connection)
    for why in set(given.values()):
        if why == given.get(user_id) or naming.search(why):
            connection.execute(
                exclusions.update().where(exclusions.c.why == why).values(why=REMOVED)
            )
