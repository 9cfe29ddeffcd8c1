"""The trust review of one slot, over whatever holds its readings: the store, or a simulation."""

from bisect import insort
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from hubbub.units import DAY_S, HOUR_S
from provider.rules.arrays import Flags, Ints
from provider.rules.devices.standing import Standing
from provider.rules.readings.tracks import Track
from provider.rules.trust import agreement, copies
from provider.rules.trust.memory import Memory
from provider.settings.sections import ReviewSettings
from provider.store.devices.trust import Print

FINGERPRINTS_KEPT_S = 30 * DAY_S
WITNESSED_WITHIN_S = 2 * HOUR_S
LEAST_WITNESS_TRUST = 0.5
_SOURCES_PER_HASH = 3


class SlotRecords(Protocol):
    """What was known as the slot closed. `provider.store.devices.trust` describes each answer."""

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
