"""What all schemes share, worked out once: each slot's checked visits and their costs."""

from collections import deque
from collections.abc import Iterator, Sequence
from datetime import datetime
from itertools import groupby
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from provider.rules import tracks, validation, vehicles
from provider.rules.arrays import Flags, Floats, Ints
from provider.rules.contribution import Evidence, valued_together
from provider.rules.cost import Usage, charges_of
from provider.rules.tracks import Admitted, Tail, Track
from provider.rules.validation import Columns, Limits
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
    of the slot in which each row arrived. The next three have an entry for each person;
    `first_upload` is infinite for someone who had no reading accepted.
    """

    start: int
    evidence: Evidence
    stored_in: Ints
    data_charge: Floats
    battery_wh: Floats
    first_upload: Floats
    readings: int

    def sent_before(self, left_at: Floats) -> Evidence:
        """The evidence without what people sent after leaving."""
        return self.evidence.take(self.stored_in < left_at[self.evidence.user])


class _SlotUploads(NamedTuple):
    """A slot's uploads. `sender` has an entry for each batch."""

    uploads: Uploads
    sender: Ints


def take_in(crowd: Crowd, settings: Settings) -> Iterator[SlotReadings]:
    ingest = _Ingest(crowd, settings)
    slot_s, joined = settings.clock.slot_s, crowd.slot_starts[0]
    for _, slots in groupby(crowd.slot_starts, lambda start: (start - joined) // _DAY_S):
        starts = list(slots)
        span = (joined, starts[0], starts[-1] + slot_s, crowd.readings_per_reading)
        day = _joined([uploads_of(person, *span) for person in crowd.people])
        for start in starts:
            arrival = day.uploads.arrival
            yield ingest.take(_picked(day, (arrival >= start) & (arrival < start + slot_s)), start)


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


def _picked(sent: _SlotUploads, chosen: Flags) -> _SlotUploads:
    readings, batch, arrival, size = sent.uploads
    rows = np.flatnonzero(chosen[batch])
    readings = Columns._make(column[rows] for column in readings)
    batch = (np.cumsum(chosen) - 1)[batch[rows]]
    return _SlotUploads(
        Uploads(readings, batch, arrival[chosen], size[chosen]), sent.sender[chosen]
    )


class _Ingest:
    """The provider's ingest, with the little that it needs from the store kept in memory."""

    def __init__(self, crowd: Crowd, settings: Settings) -> None:
        self._settings, self._people = settings, crowd.people
        self._profiles = [profile_of(person) for person in crowd.people]
        self._tails = [Tail()] * len(crowd.people)
        self._trails: dict[int, bytes] = {}
        self._last_seen = [0.0] * len(crowd.people)
        remembered = 1 + _LATEST_S // settings.clock.slot_s
        self._recent: deque[tuple[int, Admitted, Evidence]] = deque(maxlen=remembered)

    def take(self, sent: _SlotUploads, start: int) -> SlotReadings:
        settings, slot_s = self._settings, self._settings.clock.slot_s
        readings, batch = sent.uploads.readings, sent.uploads.batch
        accuracy_m = settings.map.max_accuracy_m
        verdicts = validation.check(readings, Limits.live(start + slot_s, 1, accuracy_m))
        admitted = tracks.admit(
            readings, sent.sender[batch], verdicts, self._tails, self._stored, accuracy_m
        )
        self._tails = list(admitted.tails.values())
        on_foot, _, trails = vehicles.sift(admitted, self._trails, settings.map.max_speed_m_s)
        self._trails |= trails
        visits = sum_visits(
            on_foot.user, on_foot.track, on_foot.covered_s, settings.map.resolution, slot_s
        )
        fresh = Evidence.of(visits, {}, settings.contribution)
        evidence, stored_in = self._with_earlier(fresh, start)
        self._recent.append((start, admitted, fresh))
        useful = np.unique(batch[on_foot.rows])
        charges, first_upload = self._charges(sent, useful, fresh.sensed_s(len(self._people)))
        return SlotReadings(
            start=start,
            evidence=evidence,
            stored_in=stored_in,
            data_charge=charges[:, 0],
            battery_wh=charges[:, 1],
            first_upload=first_upload,
            readings=len(admitted.user),
        )

    def _stored(self, user: int, _times_ms: Ints) -> Track:
        parts = [admitted.track.take(admitted.user == user) for _, admitted, _ in self._recent]
        track = Track._make(map(np.concatenate, zip(*parts, strict=True)))
        return track.take(np.argsort(track.time_ms))

    def _with_earlier(self, fresh: Evidence, start: int) -> tuple[Evidence, Ints]:
        oldest, _ = valued_together(
            int(fresh.start.min(initial=start)), self._settings.clock.slot_s
        )
        late_cells = fresh.cell[fresh.start < start]
        parts, stored_in = [fresh], [np.full(len(fresh.user), start)]
        for slot, _, earlier in self._recent:
            shared = (earlier.start >= oldest) & np.isin(earlier.cell, late_cells)
            parts.append(earlier._replace(earning=~earlier.earning).take(shared))
            stored_in.append(np.full(np.count_nonzero(shared), slot))
        return Evidence.join(parts), np.concatenate(stored_in)

    def _charges(self, sent: _SlotUploads, useful: Ints, sensed_s: Floats) -> tuple[Floats, Floats]:
        zone = ZoneInfo(self._settings.clock.time_zone)
        usages = [Usage() for _ in self._people]
        columns = (sent.sender[useful], sent.uploads.arrival[useful], sent.uploads.size[useful])
        for user, now, size in zip(*(column.tolist() for column in columns), strict=True):
            hour, idle_s = datetime.fromtimestamp(now, zone).hour, now - self._last_seen[user]
            network = self._people[user].network
            usages[user].add_upload(size, network, self._profiles[user], hour, idle_s)
            self._last_seen[user] = now
        first_upload = np.full(len(usages), np.inf)
        np.minimum.at(first_upload, columns[0], columns[1])
        bills = zip(usages, sensed_s.tolist(), self._profiles, strict=True)
        return np.array([charges_of(*bill) for bill in bills]), first_upload
