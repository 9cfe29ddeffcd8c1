"""Recorded tracks acted out as people: true readings at their true times, invented demands."""

import hashlib
import re
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from hubbub.protocol.messages import MAX_DURATION_S, Network, Reading
from hubbub.recordings.staging import Piece
from hubbub.units import DAY_S
from phone_sim.appetite import Appetite
from phone_sim.person import COLUMNS, MapUse, Readings

# The trial clock will not be set before the year 2000, or more than a day ahead.
_EARLIEST, _AHEAD_S = 946_684_800, DAY_S
# JSON has no infinity, and would send an accuracy that could not be read as none at all.
_WORST_ACCURACY_M = 1e9


@dataclass(frozen=True)
class RecordedPerson:
    """A `Person` who wants the map in the slot after each one in which they recorded.

    `undated` readings have no time that a trial clock could reach. Send them at any moment, and
    the provider counts them as it would a live device's.
    """

    name: str
    recorded: Readings
    undated: list[Reading]
    appetite: Appetite
    network: Network = "cellular"
    upload_s: float = 60.0

    def readings(self, start: float, end: float) -> Readings:
        first, last = np.searchsorted(self.recorded.time, [start, end])
        return Readings(**{name: getattr(self.recorded, name)[first:last] for name in COLUMNS})

    def map_use(self, slot_start: int, slot_s: int) -> MapUse:
        # The last upload of a slot can arrive, and so earn, in the next one.
        if len(self.readings(slot_start - slot_s - 2 * self.upload_s, slot_start)):
            return self.appetite.map_use(slot_start, slot_s)
        return MapUse(declared_s=0, actual_s=0, opens_at=())

    def later(self, delay_s: float) -> "RecordedPerson":
        return replace(self, recorded=self.recorded.later(delay_s))

    def dead_spots(self, start: float, end: float) -> list[tuple[float, float]]:
        return []


def recorded_people(pieces: Iterable[tuple[str, Piece]], seed: int) -> list[RecordedPerson]:
    """One person for each recorded id, with all of that id's rows."""
    latest = time.time() + _AHEAD_S
    by_id = defaultdict(list)
    for recorded_id, piece in pieces:
        by_id[recorded_id].append([getattr(piece, name) for name in COLUMNS])
    people = []
    for recorded_id, parts in by_id.items():
        table = np.concatenate(parts, axis=1)
        table = np.ascontiguousarray(table[:, np.argsort(table[0], kind="stable")])
        dated = (table[0] >= _EARLIEST) & (table[0] <= latest)
        name = user_name(recorded_id)
        people.append(
            RecordedPerson(
                name=name,
                recorded=_sendable(Readings(*table[:, dated])),
                undated=_sendable(Readings(*table[:, ~dated])).messages(),
                appetite=Appetite.drawn(seed, name),
            )
        )
    return people


def _sendable(rows: Readings) -> Readings:
    """An impossible duration becomes 0: as malformed, but no phone waits for it to end."""
    return replace(
        rows,
        accuracy_m=np.where(np.isinf(rows.accuracy_m), _WORST_ACCURACY_M, rows.accuracy_m),
        duration_s=np.where(np.abs(rows.duration_s) > MAX_DURATION_S, 0, rows.duration_s),
    )


def user_name(recorded_id: str) -> str:
    """Valid whatever the id holds. It keeps enough of the id to tell whose tracks they were."""
    start = re.sub(r"[^A-Za-z0-9]", "", recorded_id)[:8]
    return f"rec-{start}-{hashlib.blake2b(recorded_id.encode(), digest_size=4).hexdigest()}"


def recorded_slots(people: Iterable[RecordedPerson], slot_s: int) -> list[int]:
    """The starts of the slots in which anyone recorded, in order."""
    numbers = {int(n) for person in people for n in np.unique(person.recorded.time // slot_s)}
    return [number * slot_s for number in sorted(numbers)]
