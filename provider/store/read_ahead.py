"""Reading a slot's visits in the seconds before its close, a slice between groups of messages.

That is half of the work of a close. A user's visits change only together with
their count of readings, so the close reads again just those users whose count has changed.
"""

import numpy as np
from sqlalchemy import Connection

from provider.store import sums
from provider.store.sums import VisitRows

_SLICES = 50
_FEWEST_USERS = 100


class ReadAhead:
    def __init__(self, connection: Connection, slot: int) -> None:
        self.slot = slot
        self._unread = sorted(sums.reading_counts(connection, slot))
        self._slice = max(_FEWEST_USERS, -(-len(self._unread) // _SLICES))
        self._counts: dict[int, int] = {}
        self._parts: list[VisitRows] = []

    @property
    def is_done(self) -> bool:
        return not self._unread

    def advance(self, connection: Connection) -> None:
        """Call with one consistent view of the store."""
        users = self._unread[: self._slice]
        counts = sums.reading_counts(connection, self.slot, users)
        self._parts.append(sums.visits_in(connection, self.slot, users))
        self._counts |= counts
        del self._unread[: self._slice]

    def finish(self, connection: Connection) -> VisitRows:
        """What `sums.visits_in` would give now, in another order. Call it once."""
        parts, self._parts = self._parts, []
        counts = sums.reading_counts(connection, self.slot)
        unchanged = [user for user, count in counts.items() if self._counts.get(user) == count]
        if 2 * len(unchanged) <= len(counts):
            return sums.visits_in(connection, self.slot)
        stale = list(self._counts.keys() - unchanged)
        parts = [part.compress(~np.isin(part["f0"], stale)) for part in parts]
        again = sums.visits_in(connection, self.slot, sorted(counts.keys() - unchanged))
        return np.concatenate([*parts, again])
