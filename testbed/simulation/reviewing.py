"""The provider's trust review, on readings that are held in memory."""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from provider.review.trust import FINGERPRINTS_KEPT_S, WITNESSED_WITHIN_S, judge
from provider.rules.arrays import Flags, Ints, group_numbers, runs, sums
from provider.rules.devices.standing import Standing
from provider.rules.map.visits import Visits
from provider.rules.readings.tracks import Track
from provider.rules.trust.agreement import Stays
from provider.rules.trust.memory import Memory
from provider.settings.sections import ReviewSettings
from provider.store.devices.trust import Print
from provider.store.readings.blocks import HOUR_MS
from testbed.simulation.intake import SlotTracks


class TrustReview:
    """It is its own `SlotRecords`, for the slot that it was given last."""

    def __init__(self, rules: ReviewSettings) -> None:
        self._rules = rules
        self._memories: dict[int, Memory] = {}
        self._standings: dict[int, Standing] = {}
        self._prints: dict[int, set[Print]] = defaultdict(set)
        self._by_hour: dict[tuple[int, int], list[Track]] = defaultdict(list)
        self._visits: dict[int, Visits] = {}

    def review(self, slot: int, sent: SlotTracks, visits: Visits, senders: Flags) -> None:
        """Of the slot's readings, only those of `senders` were stored."""
        self._slot, self._sent = slot, sent
        self._visits = {at: v for at, v in self._visits.items() if at >= slot - WITNESSED_WITHIN_S}
        self._visits[slot] = visits.replace(seconds=visits.seconds * senders[visits.user])
        hour = sent.track.time_ms // HOUR_MS
        for first, end in zip(*runs(sent.user, hour), strict=True):
            if senders[user := int(sent.user[first])]:
                self._by_hour[user, int(hour[first])].append(sent.track.take(slice(first, end)))
        stored = np.bincount(sent.user, minlength=len(senders))
        due = np.flatnonzero(senders & (stored + sent.jumps > 0)).tolist()
        jumps = {user: int(sent.jumps[user]) for user in due}
        reviewed = judge(self, slot, jumps, self._memories, self._rules)
        self._memories |= reviewed
        for user, memory in reviewed.items():
            self._standings.pop(user, None)
            if discounts := memory.discounts():
                self._standings[user] = Standing(discounts=tuple(discounts))

    def standings(self) -> Mapping[int, Standing]:
        return self._standings

    def tracks(self, users: Sequence[int]) -> Iterator[tuple[Track, Ints]]:
        for user in users:
            rows = slice(*np.searchsorted(self._sent.user, (user, user + 1)))
            yield self._sent.track.take(rows), self._sent.turn[rows]

    def track_around(self, user: int, time_ms: int) -> Track:
        hour = time_ms // HOUR_MS
        hours = (self._by_hour.get((user, each), ()) for each in (hour - 1, hour, hour + 1))
        return Track.join(part for parts in hours for part in parts)

    def add_prints(self, prints: Sequence[Print]) -> None:
        for each in prints:
            self._prints[each.hash].add(each)

    def prints_among(self, hashes: Ints) -> Iterator[Print]:
        oldest_ms = (self._slot - FINGERPRINTS_KEPT_S) * 1000
        for wanted in self._prints.keys() & hashes.tolist():
            yield from (each for each in self._prints[wanted] if each.time_ms >= oldest_ms)

    def stays(self, since: int) -> tuple[Stays, Flags]:
        parts = [
            (v.user, v.cell, v.start, v.seconds, v.level_sum, np.full(len(v.user), at))
            for at, v in self._visits.items()
        ]
        columns = [np.concatenate(column) for column in zip(*parts, strict=True)]
        counted = (columns[2] >= since) & (columns[3] > 0)
        user, cell, _, seconds, level_sum, slot = (column[counted] for column in columns)
        stay, row = group_numbers(user, cell)
        level_db = sums(stay, level_sum) / sums(stay, seconds)
        return Stays(user[row], cell[row], level_db), sums(stay, slot == self._slot) > 0
