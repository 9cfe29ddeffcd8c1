"""Bringing every user's discounts up to date with the closed slots, one slot at a time.

A slot's fingerprints are stored before any memory of it, and a memory says which slot it has
reached. So a review that was cut short is finished by the next, and no slot is counted twice.
"""

from bisect import insort
from collections import defaultdict
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from provider.rules.arrays import Ints
from provider.rules.standing import Standing
from provider.rules.trust import agreement, copies
from provider.rules.trust.memory import Memory
from provider.settings.sections import Settings
from provider.store import standings, state, suspicion
from provider.store.database import Database, in_chunks
from provider.store.suspicion import Print

CATCH_UP_S = 7 * 86_400
PRINTS_KEPT_S = 30 * 86_400
WITNESSED_WITHIN_S = 2 * 3600
LEAST_WITNESS_TRUST = 0.5
# Each slot prunes one part of the fingerprints, so that no write has to scan them all.
_PRUNED_PARTS = 16
_SOURCES_PER_HASH = 3
_USERS_PER_READ, _ROWS_PER_WRITE = 200, 1000


class _Peak(NamedTuple):
    """Sorts by who was first. `block` is -1 for a peak that was stored in an earlier slot."""

    block: int
    time_ms: int
    user: int


def review_trust(database: Database, settings: Settings, now: float) -> None:
    with database.read() as connection:
        stored = suspicion.memories(connection)
        open_slot = state.read(connection).open_slot
    known = {user: memory for user, memory in stored.items() if memory}
    if len(known) < len(stored) or (stored and not settings.review.trust):
        with database.write() as connection:
            suspicion.forget_everything(connection)
        known = {}
    if open_slot is None or not settings.review.trust:
        return

    since = max([0, open_slot - CATCH_UP_S, *(memory.slot for memory in known.values())])
    with database.read() as connection:
        slots = suspicion.slots_with_readings(connection, since, open_slot)
    for slot in slots:
        if reviewed := _review_slot(database, slot, known):
            _prune(database, slot // settings.clock.slot_s % _PRUNED_PARTS, now)
        for users in in_chunks(list(reviewed), _ROWS_PER_WRITE):
            with database.write() as connection:
                suspicion.remember(connection, {user: reviewed[user] for user in users})
        known.update(reviewed)


def _review_slot(database: Database, slot: int, known: Mapping[int, Memory]) -> dict[int, Memory]:
    """The new memories of those whose readings in this slot have not been counted yet."""
    with database.read() as connection:
        jumps = suspicion.jumps_in(connection, slot)
        due = {user for user in jumps if user not in known or known[user].slot < slot}
        if not due:
            return {}
        blocks = suspicion.blocks_in(connection, slot)

    reviewed: dict[int, Memory] = {}
    # Everyone's, due or not, since they say who was first.
    peaks: dict[_Peak, Ints] = {}
    for users in in_chunks(list(jumps), _USERS_PER_READ):
        with database.read() as connection:
            for user in users:
                track, block = suspicion.track_of(connection, blocks[user])
                for row, hashes in zip(*copies.fingerprint(track.laeq_db), strict=True):
                    peaks[_Peak(int(block[row]), int(track.time_ms[row]), user)] = hashes
                if user in due:
                    reviewed[user] = known.get(user, Memory()).with_track(slot, track, jumps[user])

    prints = sorted(Print(int(its[0]), peak.user, peak.time_ms) for peak, its in peaks.items())
    for portion in in_chunks(prints, _ROWS_PER_WRITE):
        with database.write() as connection:
            suspicion.add_prints(connection, portion)
    for user, sources in _likely_sources(database, peaks).items():
        if user in due:
            found = _repeated_s(database, slot, user, blocks[user], sources)
            reviewed[user] = reviewed[user].with_repeats(*found)
    for user, comparison in _comparisons(database, slot, reviewed).items():
        reviewed[user] = reviewed[user].with_comparison(comparison)
    return reviewed


def _likely_sources(
    database: Database, peaks: Mapping[_Peak, Ints]
) -> dict[int, dict[tuple[int, int], int]]:
    """For each user, the times of earlier peaks like theirs, by account and shift in time."""
    if not peaks:
        return {}
    block_of = {(peak.user, peak.time_ms): peak.block for peak in peaks}
    earliest: dict[int, list[_Peak]] = defaultdict(list)
    with database.read() as connection:
        for match in suspicion.prints_among(connection, np.unique(list(peaks.values()))):
            block = block_of.get((match.user_id, match.time_ms), -1)
            insort(earliest[match.hash], _Peak(block, match.time_ms, match.user_id))
            del earliest[match.hash][_SOURCES_PER_HASH:]
    sources: dict[int, dict[tuple[int, int], int]] = defaultdict(dict)
    for peak, hashes in peaks.items():
        alike = sorted(other for each in hashes.tolist() for other in earliest.get(each, ()))
        for other in alike[:_SOURCES_PER_HASH]:
            if other < peak:
                sources[peak.user][other.user, peak.time_ms - other.time_ms] = other.time_ms
    return sources


def _repeated_s(
    database: Database,
    slot: int,
    user: int,
    blocks: Sequence[int],
    sources: Mapping[tuple[int, int], int],
) -> tuple[float, float]:
    """The seconds that repeat the user's own readings, and those that repeat another's."""
    with database.read() as connection:
        track, _ = suspicion.track_of(connection, blocks)
        own, others = np.zeros((2, len(track.time_ms)), bool)
        for (author, shift_ms), time_ms in sources.items():
            source = suspicion.track_around(connection, author, time_ms, slot)
            found = own if author == user else others
            found |= copies.repeated(track, source, shift_ms)
            if others.all():
                break
    duration_s = track.duration_ms / 1000
    return float(duration_s[own & ~others].sum()), float(duration_s[others].sum())


def _comparisons(
    database: Database, slot: int, reviewed: Mapping[int, Memory]
) -> dict[int, agreement.Agreement]:
    with database.read() as connection:
        stays, fresh = suspicion.stays_in(connection, slot, max(0, slot - WITNESSED_WITHIN_S))
        known = standings.everyone(connection)
    users, row = np.unique(stays.user, return_inverse=True)
    table = []
    for user in users.tolist():
        standing, judged = known.get(user, Standing()), False
        if memory := reviewed.get(user):
            standing = standing._replace(discounts=tuple(memory.discounts()))
            # What a dead microphone heard must not count against it once it is mended.
            judged = all(discount.kind != "stuck" for discount in standing.discounts)
        table.append((standing.offset_db, standing.trust, judged))
    offset_db, trust, is_judged = np.reshape(table, (-1, 3))[row].T
    corrected = stays._replace(level_db=stays.level_db - offset_db)
    return agreement.compare(corrected, fresh & (is_judged > 0), trust >= LEAST_WITNESS_TRUST)


def _prune(database: Database, part: int, now: float) -> None:
    size = (1 << copies.HASH_BITS) // _PRUNED_PARTS
    with database.write() as connection:
        hashes = range(part * size, (part + 1) * size)
        suspicion.prune_prints(connection, hashes, int((now - PRINTS_KEPT_S) * 1000))
