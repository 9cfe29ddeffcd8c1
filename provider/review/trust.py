"""Bringing every user's discounts up to date with the closed slots, one slot at a time.

A slot's fingerprints are stored before any memory of it, and a memory says which slot it has
reached. So a review that was cut short is finished by the next, and no slot is counted twice.
"""

from bisect import insort
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Protocol

import numpy as np

from hubbub.units import DAY_S, HOUR_S, WEEK_S
from provider.rules.arrays import Flags, Ints
from provider.rules.devices.standing import Standing
from provider.rules.readings.tracks import Track
from provider.rules.trust import agreement, copies
from provider.rules.trust.memory import Memory
from provider.settings.sections import ReviewSettings, Settings
from provider.store.devices import device_corrections, trust
from provider.store.devices.trust import Print
from provider.store.engine.database import Database, in_chunks
from provider.store.ledger import state, times

FINGERPRINTS_KEPT_S = 30 * DAY_S
WITNESSED_WITHIN_S = 2 * HOUR_S
LEAST_WITNESS_TRUST = 0.5
_SOURCES_PER_HASH = 3
CATCH_UP_S = WEEK_S
# Each slot prunes one part of the fingerprints, so that no write has to scan them all.
_PRUNED_PARTS = 16
_USERS_PER_READ, _ROWS_PER_WRITE = 200, 1000


class SlotRecords(Protocol):
    """What the store, or a simulation, knew as the slot closed.

    `provider.store.devices.trust` describes each answer.
    """

    def tracks(self, users: Sequence[int]) -> Iterable[tuple[Track, Ints]]: ...

    def track_around(self, user: int, time_ms: int) -> Track: ...

    def add_prints(self, prints: Sequence[Print]) -> None: ...

    def prints_among(self, hashes: Ints) -> Iterable[Print]: ...

    def stays(self, since: int) -> tuple[agreement.Stays, Flags]: ...

    def standings(self) -> Mapping[int, Standing]: ...


class _Peak(NamedTuple):
    """Sorts by who was first. `block` is -1 for a peak that was stored in an earlier slot."""

    block: int
    time_ms: int
    user: int


def judge(
    records: SlotRecords,
    slot: int,
    jumps: Mapping[int, int],
    known: Mapping[int, Memory],
    rules: ReviewSettings,
) -> dict[int, Memory]:
    """The new memories of those whose readings in this slot have not been counted yet.

    `jumps` has everyone who sent readings in it, and how many of those were refused as jumps.
    """
    due = {user for user in jumps if user not in known or known[user].slot < slot}
    if not due:
        return {}
    reviewed: dict[int, Memory] = {}
    # Everyone's, due or not, since they say who was first.
    peaks: dict[_Peak, Ints] = {}
    for user, (track, block) in zip(jumps, records.tracks(list(jumps)), strict=True):
        for row, hashes in zip(*copies.fingerprint(track.laeq_db), strict=True):
            peaks[_Peak(int(block[row]), int(track.time_ms[row]), user)] = hashes
        if user in due:
            reviewed[user] = known.get(user, Memory()).with_track(slot, track, jumps[user], rules)

    records.add_prints(
        sorted(Print(int(its[0]), peak.user, peak.time_ms) for peak, its in peaks.items())
    )
    for user, sources in _likely_sources(records, peaks, due).items():
        reviewed[user] = reviewed[user].with_repeats(*_repeated_s(records, user, sources))
    for user, comparison in _comparisons(records, slot, reviewed).items():
        reviewed[user] = reviewed[user].with_comparison(comparison)
    return reviewed


def _likely_sources(
    records: SlotRecords, peaks: Mapping[_Peak, Ints], due: Collection[int]
) -> dict[int, dict[tuple[int, int], int]]:
    """For each user, the times of earlier peaks like theirs, by account and shift in time."""
    if not peaks:
        return {}
    block_of = {(peak.user, peak.time_ms): peak.block for peak in peaks}
    earliest: dict[int, list[_Peak]] = defaultdict(list)
    for match in records.prints_among(np.unique(list(peaks.values()))):
        block = block_of.get((match.user_id, match.time_ms), -1)
        insort(earliest[match.hash], _Peak(block, match.time_ms, match.user_id))
        del earliest[match.hash][_SOURCES_PER_HASH:]
    sources: dict[int, dict[tuple[int, int], int]] = defaultdict(dict)
    for peak, hashes in peaks.items():
        alike = sorted(other for each in hashes.tolist() for other in earliest.get(each, ()))
        for other in alike[:_SOURCES_PER_HASH]:
            if other < peak and peak.user in due:
                sources[peak.user][other.user, peak.time_ms - other.time_ms] = other.time_ms
    return sources


def _repeated_s(
    records: SlotRecords, user: int, sources: Mapping[tuple[int, int], int]
) -> tuple[float, float]:
    """The seconds that repeat the user's own readings, and those that repeat another's."""
    [(track, _)] = records.tracks([user])
    own, others = np.zeros((2, len(track.time_ms)), bool)
    for (author, shift_ms), time_ms in sources.items():
        found = own if author == user else others
        found |= copies.repeated(track, records.track_around(author, time_ms), shift_ms)
        if others.all():
            break
    duration_s = track.duration_ms / 1000
    return float(duration_s[own & ~others].sum()), float(duration_s[others].sum())


def _comparisons(
    records: SlotRecords, slot: int, reviewed: Mapping[int, Memory]
) -> dict[int, agreement.Agreement]:
    (stays, fresh), known = records.stays(max(0, slot - WITNESSED_WITHIN_S)), records.standings()
    table = np.zeros((stays.user.max(initial=0) + 1, 3))
    for user in np.flatnonzero(np.bincount(stays.user)).tolist():
        standing, judged = known.get(user, Standing()), False
        if memory := reviewed.get(user):
            standing = standing._replace(discounts=tuple(memory.discounts()))
            # What a dead microphone heard must not count against it once it is mended.
            judged = all(discount.kind != "stuck" for discount in standing.discounts)
        table[user] = standing.offset_db, standing.trust, judged
    offset_db, trust, is_judged = table.T
    stays = stays._replace(level_db=stays.level_db - offset_db[stays.user])
    witness = (trust >= LEAST_WITNESS_TRUST)[stays.user]
    return agreement.compare(stays, fresh & (is_judged > 0)[stays.user], witness)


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
