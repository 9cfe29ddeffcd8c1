"""What all schemes share, worked out once: each slot's uploads, checked visits and costs."""

from collections import defaultdict, deque
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from itertools import groupby
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from hubbub.protocol.messages import MAX_DURATION_S, Batch, encode
from hubbub.units import DAY_S
from phone_sim import draws
from phone_sim.cheats import Inventor
from phone_sim.person import Person
from phone_sim.volunteers import HintFollower
from provider.rules.arrays import Flags, Floats, Ints, group_numbers, sums
from provider.rules.map.visits import Visits, sum_visits
from provider.rules.readings import tracks, validation, vehicles
from provider.rules.readings.tracks import Admitted, Tail, Track
from provider.rules.readings.validation import Columns, Limits, Verdict
from provider.rules.rewards.contribution import Evidence, valued_together
from provider.rules.rewards.cost import Usage, charges_of
from provider.settings.sections import Settings
from testbed.fleet.simulated_users import profile_of
from testbed.simulation.crowd import Crowd

# Longer than any spell without coverage, even two of them back to back.
_OFFLINE_S = 1800
_BATCH_ID = "0" * 16

# Readings are worked out a day at a time: numpy's cost is in the call, and memory's in the row.
# No reading takes longer than this from its start to its arrival.
_LATEST_S = 3600


class Uploads(NamedTuple):
    """`batch` has an entry for each reading; `arrival` and `size` have one for each batch."""

    readings: Columns
    batch: Ints
    arrival: Floats
    size: Ints


def uploads_of(
    person: Person, joined: float, start: float, end: float, repeat: int
) -> Uploads | None:
    """Those that arrive from `start` until `end`. A reading takes `repeat` times its bytes."""
    period_s = person.upload_s
    since = max(joined, start - MAX_DURATION_S - period_s - _OFFLINE_S)
    if isinstance(person, Inventor) and start <= person.joins_at < end:
        since = min(since, person.joins_at - person.backdated_s)
    if not len(made := person.readings(since, end)):
        return None
    messages = made.messages()
    readings = Columns.of(messages)
    complete = readings.time + np.nan_to_num(readings.duration_s, nan=1).clip(0, MAX_DURATION_S)
    phase_s = period_s * draws.uniform(person.name, "upload", 0)[0]
    due = phase_s + period_s * np.ceil((complete - phase_s) / period_s)
    arrival = due.copy()
    for lost, found in person.dead_spots(since - _OFFLINE_S, end):
        arrival[(arrival >= lost) & (arrival < found)] = found

    # A reading is a flat object of numbers, so its only closing brace is its last byte.
    closes = np.flatnonzero(np.frombuffer(encode(messages), np.uint8) == ord("}"))
    with_comma = np.diff(closes, prepend=-1)
    envelope = len(encode(Batch(id=_BATCH_ID, network=person.network, readings=[]))) - 1

    kept = (arrival >= start) & (arrival < end)
    batch, row = group_numbers(due[kept])
    size = envelope + repeat * sums(batch, with_comma[kept]).astype(np.int64)
    return Uploads(Columns._make(c[kept] for c in readings), batch, arrival[kept][row], size)


class SlotVisits(NamedTuple):
    """A slot's visits, without histograms: `whole`, and `by_batch` in order of `arrival`."""

    whole: Visits
    by_batch: Visits
    arrival: Floats

    def sent_by(self, senders: Flags) -> "SlotVisits":
        rows = np.flatnonzero(senders[self.by_batch.user])
        return self._replace(by_batch=_rows_of(self.by_batch, rows), arrival=self.arrival[rows])


class SlotTracks(NamedTuple):
    """A slot's stored readings, by user and time, and the `turn` in which each one's batch came.

    `jumps` has an entry for each person.
    """

    user: Ints
    track: Track
    turn: Ints
    jumps: Ints


class SlotSeconds(NamedTuple):
    """When a slot's readings on foot began, and the seconds that each covers, in order of user."""

    user: Ints
    time_ms: Ints
    covered_s: Floats


class SlotReadings(NamedTuple):
    """One slot, if nobody has left.

    `evidence` includes the earlier visits that late readings add to, and `stored_in` is the start
    of the slot in which each row arrived. `power` is the mean energy of each that arrived in this
    one. The next three have an entry for each person; `first_upload` is infinite for someone who
    had no reading accepted. `visits` are kept only if the map bears on the play, `tracks` only
    for a trust review, and `seconds` only for offers.
    """

    start: int
    evidence: Evidence
    stored_in: Ints
    power: Floats
    data_charge: Floats
    battery_wh: Floats
    first_upload: Floats
    readings: int
    visits: SlotVisits | None
    tracks: SlotTracks | None
    seconds: SlotSeconds | None

    def sent_before(self, left_at: Floats) -> Evidence:
        """The evidence without what people sent after leaving."""
        return self.evidence.take(self.stored_in < left_at[self.evidence.user])

    def heard(self, senders: Flags) -> Visits:
        """What these people's visits tell of levels."""
        fresh = self.evidence.take(self.evidence.earning)
        return Visits(
            user=fresh.user,
            cell=fresh.cell,
            start=fresh.start,
            placed_s=fresh.placed_s,
            seconds=fresh.covered_s,
            energy=fresh.covered_s * self.power,
            street_energy=np.full(len(fresh.user), np.nan),
        ).take(senders[fresh.user] & (fresh.covered_s > 0))


class _SlotUploads(NamedTuple):
    """A slot's uploads. `sender` has an entry for each batch."""

    uploads: Uploads
    sender: Ints


def take_in(crowd: Crowd, settings: Settings, *, trust: bool = False) -> Iterator[SlotReadings]:
    """A `HintFollower` is asked for a slot's readings only as that slot is asked for."""
    ingest = _Ingest(crowd, settings, trust)
    slot_s, joined = settings.clock.slot_s, crowd.slot_starts[0]
    steered = {
        user: each for user, each in enumerate(crowd.people) if isinstance(each, HintFollower)
    }
    others = sorted(set(range(len(crowd.people))) - set(steered))

    def sent(users: Sequence[int], start: int, end: int) -> Iterator[_SlotUploads]:
        for user in users:
            if its := uploads_of(
                crowd.people[user], joined, start, end, crowd.readings_per_reading
            ):
                yield _SlotUploads(its, np.full(len(its.arrival), user))

    for _, slots in groupby(crowd.slot_starts, lambda start: (start - joined) // DAY_S):
        starts = list(slots)
        day = _joined(sent(others, starts[0], starts[-1] + slot_s))
        for start in starts:
            arrival, end = day.uploads.arrival, start + slot_s
            picked = _picked(day, (arrival >= start) & (arrival < end))
            out = [
                user for user, each in steered.items() if each.outings_in(start - _LATEST_S, end)
            ]
            yield ingest.take(_joined([picked, *sent(out, start, end)]), start)


def _joined(parts: Iterable[_SlotUploads]) -> _SlotUploads:
    none = np.empty(0, np.int64)
    nothing = _SlotUploads(Uploads(Columns.of([]), none, np.empty(0), none), none)
    uploads, senders = zip(*(list(parts) or [nothing]), strict=True)
    readings, batch, arrival, size = zip(*uploads, strict=True)
    counts = np.array([len(each) for each in arrival])
    joined = Uploads(
        Columns._make(map(np.concatenate, zip(*readings, strict=True))),
        np.concatenate([b + n for b, n in zip(batch, np.cumsum(counts) - counts, strict=True)]),
        np.concatenate(arrival),
        np.concatenate(size),
    )
    return _SlotUploads(joined, np.concatenate(senders))


def _rows_of(visits: Visits, rows: Ints) -> Visits:
    return visits.take(rows).replace(histogram=np.full(len(rows), b"", object))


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

    def __init__(self, crowd: Crowd, settings: Settings, trust: bool) -> None:
        self._settings, self._people, self._keeps_tracks = settings, crowd.people, trust
        self._keeps_visits = (
            trust
            or settings.contribution.memory_s > 0
            or not settings.quota.charge_empty_map
            or any(isinstance(person, HintFollower) for person in crowd.people)
        )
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
        charges = self._charges(sent, useful, fresh.sensed_s(len(self._people)))
        first_upload = np.full(len(self._people), np.inf)
        np.minimum.at(first_upload, admitted.user, sent.uploads.arrival[batch[admitted.rows]])
        return SlotReadings(
            start=start,
            evidence=evidence,
            stored_in=stored_in,
            power=visits.energy / visits.seconds,
            data_charge=charges[:, 0],
            battery_wh=charges[:, 1],
            first_upload=first_upload,
            readings=len(admitted.user),
            visits=self._visits(sent, on_foot, visits) if self._keeps_visits else None,
            tracks=self._tracks(sent, admitted, verdicts) if self._keeps_tracks else None,
            seconds=SlotSeconds(on_foot.user, on_foot.track.time_ms, on_foot.covered_s)
            if settings.offers
            else None,
        )

    def _visits(self, sent: _SlotUploads, on_foot: Admitted, whole: Visits) -> SlotVisits:
        resolution, slot_s = self._settings.map.resolution, self._settings.clock.slot_s
        batch = sent.uploads.batch[on_foot.rows]
        parts = sum_visits(batch, on_foot.track, on_foot.covered_s, resolution, slot_s)
        order = np.argsort(arrival := sent.uploads.arrival[parts.user], kind="stable")
        return SlotVisits(
            whole=_rows_of(whole, np.arange(len(whole.user))),
            by_batch=_rows_of(parts.replace(user=sent.sender[parts.user]), order),
            arrival=arrival[order],
        )

    def _tracks(self, sent: _SlotUploads, admitted: Admitted, verdicts: Ints) -> SlotTracks:
        batch, turn = sent.uploads.batch, np.lexsort((sent.sender, sent.uploads.arrival)).argsort()
        jumpers = sent.sender[batch[verdicts == Verdict.JUMP]]
        return SlotTracks(
            user=admitted.user,
            track=admitted.track,
            turn=turn[batch[admitted.rows]],
            jumps=np.bincount(jumpers, minlength=len(self._people)),
        )

    def _stored(self, user: int, _times_ms: Ints) -> Track:
        return Track.join(each.track.take(each.user == user) for _, each, _ in self._recent)

    def _with_earlier(self, fresh: Evidence, start: int) -> tuple[Evidence, Ints]:
        oldest, _ = valued_together(
            int(fresh.start.min(initial=start)), self._settings.clock.slot_s
        )
        late_cells = fresh.cell[fresh.start < start]
        parts, stored_in = [fresh], [np.full(len(fresh.user), start)]
        # A map that remembers knows the earlier ones already.
        for slot, _, earlier in () if self._settings.contribution.memory_s else self._recent:
            shared = (earlier.start >= oldest) & np.isin(earlier.cell, late_cells)
            parts.append(earlier._replace(earning=~earlier.earning).take(shared))
            stored_in.append(np.full(np.count_nonzero(shared), slot))
        return Evidence.join(parts), np.concatenate(stored_in)

    def _charges(self, sent: _SlotUploads, useful: Ints, sensed_s: Floats) -> Floats:
        zone = ZoneInfo(self._settings.clock.time_zone)
        usages: dict[int, Usage] = defaultdict(Usage)
        columns = (sent.sender[useful], sent.uploads.arrival[useful], sent.uploads.size[useful])
        for user, now, size in zip(*(column.tolist() for column in columns), strict=True):
            hour, idle_s = datetime.fromtimestamp(now, zone).hour, now - self._last_seen[user]
            network = self._people[user].network
            usages[user].add_upload(size, network, self._profiles[user], hour, idle_s)
            self._last_seen[user] = now
        charges = np.zeros((len(self._people), 2))
        for user, usage in usages.items():
            charges[user] = charges_of(usage, sensed_s.item(user), self._profiles[user])
        return charges
