"""Bringing every user's discounts up to date with the closed slots, one slot at a time.

A slot's fingerprints are stored before any memory of it, and a memory says which slot it has
reached. So a review that was cut short is finished by the next, and no slot is counted twice.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

from hubbub.units import WEEK_S
from provider.review.judging import FINGERPRINTS_KEPT_S, judge
from provider.rules.arrays import Flags, Ints
from provider.rules.devices.standing import Standing
from provider.rules.readings.tracks import Track
from provider.rules.trust import agreement, copies
from provider.settings.sections import Settings
from provider.store.devices import device_corrections, trust
from provider.store.devices.trust import Print
from provider.store.engine.database import Database, in_chunks
from provider.store.ledger import state, times

CATCH_UP_S = WEEK_S
# Each slot prunes one part of the fingerprints, so that no write has to scan them all.
_PRUNED_PARTS = 16
_USERS_PER_READ, _ROWS_PER_WRITE = 200, 1000


def review_trust(database: Database, settings: Settings, now: float) -> None:
    with database.read() as connection:
        stored = trust.memories(connection)
        open_slot = state.read(connection).open_slot
        now = times.certain(connection, now)
    known = {user: memory for user, memory in stored.items() if memory}
    if len(known) < len(stored) or (stored and not settings.review.trust):
        with database.write() as connection:
            trust.forget_everything(connection)
        known = {}
    if open_slot is None or not settings.review.trust:
        return

    since = max([0, open_slot - CATCH_UP_S, *(memory.slot for memory in known.values())])
    with database.read() as connection:
        slots = trust.slots_with_readings(connection, since, open_slot)
    for slot in slots:
        with database.read() as connection:
            jumps = trust.jumps_in(connection, slot)
        if reviewed := judge(_StoredSlot(database, slot), slot, jumps, known, settings.review):
            _prune(database, slot // settings.clock.slot_s % _PRUNED_PARTS, now)
        for users in in_chunks(list(reviewed), _ROWS_PER_WRITE):
            with database.write_in_turn() as connection:
                trust.remember(connection, {user: reviewed[user] for user in users})
        known.update(reviewed)


@dataclass
class _StoredSlot:
    """`SlotRecords`, in short transactions, so that the provider is never kept waiting."""

    database: Database
    slot: int

    @cached_property
    def _blocks(self) -> dict[int, list[int]]:
        with self.database.read() as connection:
            return trust.blocks_in(connection, self.slot)

    def tracks(self, users: Sequence[int]) -> Iterator[tuple[Track, Ints]]:
        blocks = self._blocks
        for some in in_chunks(users, _USERS_PER_READ):
            with self.database.read() as connection:
                read = [trust.track_of(connection, blocks[user]) for user in some]
            yield from read

    def track_around(self, user: int, time_ms: int) -> Track:
        with self.database.read() as connection:
            return trust.track_around(connection, user, time_ms, self.slot)

    def add_prints(self, prints: Sequence[Print]) -> None:
        for portion in in_chunks(prints, _ROWS_PER_WRITE):
            with self.database.write_in_turn() as connection:
                trust.add_prints(connection, portion)

    def prints_among(self, hashes: Ints) -> Iterable[Print]:
        with self.database.read() as connection:
            yield from trust.prints_among(connection, hashes)

    def stays(self, since: int) -> tuple[agreement.Stays, Flags]:
        with self.database.read() as connection:
            return trust.stays_in(connection, self.slot, since)

    def standings(self) -> Mapping[int, Standing]:
        with self.database.read() as connection:
            return device_corrections.everyone(connection)


def _prune(database: Database, part: int, now: float) -> None:
    size = (1 << copies.HASH_BITS) // _PRUNED_PARTS
    with database.write() as connection:
        hashes = range(part * size, (part + 1) * size)
        trust.prune_prints(connection, hashes, int((now - FINGERPRINTS_KEPT_S) * 1000))
