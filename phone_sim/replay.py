"""Recorded tracks acted out as people: true readings at their true times, invented demands."""

import hashlib
import re
import time
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from hubbub.protocol.messages import Network, Reading
from hubbub.recordings.track import Recording
from phone_sim.appetite import Appetite
from phone_sim.person import COLUMNS, MapUse, Readings

# The trial clock will not be set before the year 2000, or more than a day ahead.
_EARLIEST, _AHEAD_S = 946_684_800, 86_400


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

    def dead_spots(self, start: float, end: float) -> list[tuple[float, float]]:
        return []


def recorded_people(tracks: Iterable[Recording], seed: int) -> list[RecordedPerson]:
    """One person for each recorded id, with all of that id's tracks."""
    latest = time.time() + _AHEAD_S
    tables = defaultdict(list)
    undated: dict[str, list[Reading]] = defaultdict(list)
    for track in tracks:
        rows = [[getattr(reading, name) for name in COLUMNS] for reading in track.readings]
        table = np.array(rows, dtype=np.float64).reshape(-1, len(COLUMNS))
        dated = (table[:, 0] >= _EARLIEST) & (table[:, 0] <= latest)
        tables[track.recorded_id].append(table[dated])
        undated[track.recorded_id] += [track.readings[row] for row in np.flatnonzero(~dated)]
    people = []
    for recorded_id, parts in tables.items():
        table = np.concatenate(parts)
        columns = np.ascontiguousarray(table[np.argsort(table[:, 0], kind="stable")].T)
        name = user_name(recorded_id)
        recorded = Readings(**dict(zip(COLUMNS, columns, strict=True)))
        people.append(
            RecordedPerson(name, recorded, undated[recorded_id], Appetite.drawn(seed, name))
        )
    return people


def user_name(recorded_id: str) -> str:
    """Valid whatever the id holds. It keeps enough of the id to tell whose tracks they were."""
    start = re.sub(r"[^A-Za-z0-9]", "", recorded_id)[:8]
    return f"rec-{start}-{hashlib.blake2b(recorded_id.encode(), digest_size=4).hexdigest()}"


def recorded_slots(people: Iterable[RecordedPerson], slot_s: int) -> list[int]:
    """The starts of the slots in which anyone recorded, in order."""
    numbers = {int(n) for person in people for n in np.unique(person.recorded.time // slot_s)}
    return [number * slot_s for number in sorted(numbers)]
