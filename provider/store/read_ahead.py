"""A slot's visits in parts, each with all those of some users, and most read before its close.

Reading is half of the work of a close. A user's visits change only together with their count of
readings, so the close reads again just those users whose count has changed.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np
from sqlalchemy import Connection

from provider.store import sums
from provider.store.database import in_chunks
from provider.store.sums import VisitRows

_USERS_PER_PART = 1000


class ReadAhead(NamedTuple):
    slot: int
    counts: dict[int, int]
    parts: list[VisitRows]

    @classmethod
    def of(cls, connection: Connection, slot: int) -> Self:
        """Call with one consistent view of the store."""
        return cls(slot, sums.reading_counts(connection, slot), list(in_parts(connection, slot)))


def in_parts(
    connection: Connection, slot: int, ahead: ReadAhead | None = None
) -> Iterator[VisitRows]:
    """What the store has now. `ahead` is used up, so that its memory is given back."""
    counts = sums.reading_counts(connection, slot)
    unread = set(counts)
    if ahead and ahead.slot == slot:
        unchanged = {user for user, count in ahead.counts.items() if counts.get(user) == count}
        stale, unread = np.array([*ahead.counts.keys() - unchanged], np.int64), unread - unchanged
        ahead.counts.clear()
        while ahead.parts:
            part = ahead.parts.pop()
            yield part[~np.isin(part["f0"], stale)] if len(stale) else part
    for users in in_chunks(sorted(unread), _USERS_PER_PART):
        yield sums.visits_in(connection, slot, users)
