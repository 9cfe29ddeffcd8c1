"""A slot's visits in parts, each with all those of some users, and most read ahead of their use.

Reading is a third of the work of a close. A user's visits change only together with their count of
readings, so the close reads again just those users whose count has changed.
"""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from sqlalchemy import Connection

from provider.rules.map.visits import Visits
from provider.store.engine.database import Database, in_chunks
from provider.store.readings import running_sums
from provider.store.readings.visits import stored_in

_USERS_PER_PART = 1000


class ReadAhead:
    """It reads in a thread, a part to a transaction, from the moment that it is made."""

    def __init__(self, database: Database, slot: int) -> None:
        self.slot, self._database = slot, database
        with database.read() as connection:
            senders = sorted(running_sums.reading_counts(connection, slot))
        pool = ThreadPoolExecutor(1, "read ahead")
        self.parts = deque(
            pool.submit(self._read, range(some[0], some[-1] + 1))
            for some in in_chunks(senders, _USERS_PER_PART)
        )
        pool.shutdown(wait=False)

    def _read(self, users: range) -> tuple[dict[int, int], Visits]:
        with self._database.read() as connection:
            counts = running_sums.reading_counts(connection, self.slot, users)
            return counts, stored_in(connection, self.slot, users)


def in_parts(connection: Connection, slot: int, ahead: ReadAhead | None) -> Iterator[Visits]:
    """What `connection` sees. `ahead` is used up, so that its memory is given back."""
    unread = running_sums.reading_counts(connection, slot)
    while ahead and ahead.slot == slot and ahead.parts:
        if (part := ahead.parts.popleft()).exception():
            continue
        counts, visits = part.result()
        stale = {user for user, count in counts.items() if unread.get(user) != count}
        for user in counts.keys() - stale:
            del unread[user]
        yield visits.take(~np.isin(visits.user, list(stale))) if stale else visits
    for users in in_chunks(sorted(unread), _USERS_PER_PART):
        yield stored_in(connection, slot, users)
