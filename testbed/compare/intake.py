"""What all schemes share, worked out once: each slot's checked visits and their costs."""

from collections import deque
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from provider.rules import contribution, tracks, validation
from provider.rules.arrays import Flags, Floats, Ints, sums
from provider.rules.contribution import Evidence
from provider.rules.cost import Usage, cost_of
from provider.rules.tracks import Admitted, Tail, Track
from provider.rules.validation import Columns, Limits, Verdict
from provider.rules.visits import sum_visits
from provider.settings.sections import Settings
from testbed.compare.crowd import Crowd
from testbed.compare.uploads import Uploads, uploads_of
from testbed.simulated_users import profile_of

# Readings are worked out a day at a time: numpy's cost is in the call, and memory's in the row.
_DAY_S = 86_400
# No reading takes longer than this from its start to its arrival.
_LATEST_S = 3600


class SlotReadings(NamedTuple):
    """One slot, if nobody has left.

    `evidence` includes the earlier visits that late readings add to, and `stored_in` is the start
    of the slot in which each row arrived. `cost` and `first_upload` have an entry for each person;
    the latter is infinite for someone who had no reading accepted.
    """

    start: int
    evidence: Evidence
    stored_in: Ints
    cost: Floats
    first_upload: Floats
    readings: int

    def worth(self, left_at: Floats, settings: Settings) -> tuple[Floats, int]:
        """Everyone's bits, and the cells measured, without what people sent after leaving."""
        sent = self.stored_in < left_at[self.evidence.user]
        evidence = Evidence._make(column[sent] for column in self.evidence)
        slot_s = settings.clock.slot_s
        earned = contribution.value(evidence, self.start, slot_s, settings.contribution)
        return sums(earned.user, earned.bits, len(left_at)), len(np.unique(earned.cell))


class _SlotUploads(NamedTuple):
    """A slot's uploads. `sender` has an entry for each batch."""

    uploads: Uploads
    sender: Ints


def take_in(crowd: Crowd, settings: Settings) -> Iterator[SlotReadings]:
    door = _Ingest(crowd, settings)
    slot_s, joined = settings.clock.slot_s, crowd.slot_starts[0]
    for _, slots in groupby(crowd.slot_starts, lambda start: (start - joined) // _DAY_S):
        starts = list(slots)
        span = (joined, starts[0], starts[-1] + slot_s, crowd.readings_per_reading)
        day = _joined([uploads_of(person, *span) for person in crowd.people])
        for start in starts:
            arrival = day.uploads.arrival
            yield door.take(_picked(day, (arrival >= start) & (arrival < start + slot_s)), start)


def _joined(by_person: Sequence[Uploads]) -> _SlotUploads:
    readings, batch, arrival, size = zip(*by_person, strict=True)
    counts = np.array([len(each) for each in arrival])
    uploads = Uploads(
        Columns._make(map(np.concatenate, zip(*readings, strict=True))),
        np.concatenate([b + n for b, n in zip(batch, np.cumsum(counts) - counts, strict=True)]),
        np.concatenate(arrival),
        np.concatenate(size),
    )
    return _SlotUploads(uploads, np.repeat(np.arange(len(counts)), counts))


def _picked(mail: _SlotUploads, chosen: Flags) -> _SlotUploads:
    readings, batch, arrival, size = mail.uploads
    rows = np.flatnonzero(chosen[batch])
    readings = Columns._make(column[rows] for column in readings)
    batch = (np.cumsum(chosen) - 1)[batch[rows]]
    return _SlotUploads(
        Uploads(readings, batch, arrival[chosen], size[chosen]), mail.sender[chosen]
    )


class _Ingest:
    """The provider's ingest, with the little that it needs from the store kept in memory."""

    def __init__(self, crowd: Crowd, settings: Settings) -> None:
        self._settings, self._people = settings, crowd.people
        self._profiles = [profile_of(person) for person in crowd.people]
        self._tails = [Tail()] * len(crowd.people)
        self._last_seen = [0.0] * len(crowd.people)
        remembered = 1 + _LATEST_S // settings.clock.slot_s
        self._recent: deque[tuple[int, Admitted, Evidence]] = deque(maxlen=remembered)

    def take(self, mail: _SlotUploads, start: int) -> SlotReadings:
        settings, slot_s = self._settings, self._settings.clock.slot_s
        readings, batch = mail.uploads.readings, mail.uploads.batch
        accuracy_m = settings.map.max_accuracy_m
        verdicts = validation.check(readings, Limits.live(start + slot_s, 1, accuracy_m))
        admitted = tracks.admit(
            readings, mail.sender[batch], verdicts, self._tails, self._stored, accuracy_m
        )
        self._tails = list(admitted.tails.values())
        visits = sum_visits(
            admitted.user, admitted.track, admitted.covered_s, settings.map.resolution, slot_s
        )
        fresh = Evidence(
            user=visits.user,
            cell=visits.cell,
            start=visits.start,
            covered_s=visits.covered_s,
            placed_s=visits.placed_s,
            device_sd_db=np.full(len(visits.user), float(settings.contribution.device_sd_db)),
            earning=np.ones(len(visits.user), bool),
        )
        evidence, stored_in = self._with_earlier(fresh, start)
        self._recent.append((start, admitted, fresh))
        useful = np.unique(batch[verdicts == Verdict.ACCEPTED])
        sensed_s = sums(fresh.user, fresh.covered_s, len(self._people))
        cost, first_upload = self._costs(mail, useful, sensed_s)
        return SlotReadings(start, evidence, stored_in, cost, first_upload, len(admitted.user))

    def _stored(self, user: int, _times_ms: Ints) -> Track:
        parts = [admitted.track.take(admitted.user == user) for _, admitted, _ in self._recent]
        track = Track._make(map(np.concatenate, zip(*parts, strict=True)))
        return track.take(np.argsort(track.time_ms))

    def _with_earlier(self, fresh: Evidence, start: int) -> tuple[Evidence, Ints]:
        slot_s = self._settings.clock.slot_s
        oldest = fresh.start.min(initial=start) // slot_s * slot_s
        late_cells = fresh.cell[fresh.start < start]
        parts, stored_in = [fresh], [np.full(len(fresh.user), start)]
        for slot, _, earlier in self._recent:
            shared = (earlier.start >= oldest) & np.isin(earlier.cell, late_cells)
            credited = earlier._replace(earning=~earlier.earning)
            parts.append(Evidence._make(column[shared] for column in credited))
            stored_in.append(np.full(np.count_nonzero(shared), slot))
        evidence = Evidence._make(map(np.concatenate, zip(*parts, strict=True)))
        return evidence, np.concatenate(stored_in)

    def _costs(self, mail: _SlotUploads, useful: Ints, sensed_s: Floats) -> tuple[Floats, Floats]:
        zone = ZoneInfo(self._settings.clock.time_zone)
        usages = [Usage() for _ in self._people]
        columns = (mail.sender[useful], mail.uploads.arrival[useful], mail.uploads.size[useful])
        for user, now, size in zip(*(column.tolist() for column in columns), strict=True):
            hour, idle_s = datetime.fromtimestamp(now, zone).hour, now - self._last_seen[user]
            network = self._people[user].network
            usages[user].add_upload(size, network, self._profiles[user], hour, idle_s)
            self._last_seen[user] = now
        first_upload = np.full(len(usages), np.inf)
        np.minimum.at(first_upload, columns[0], columns[1])
        bills = zip(usages, sensed_s.tolist(), self._profiles, strict=True)
        return np.array([cost_of(*bill, self._settings.cost).cost for bill in bills]), first_upload
