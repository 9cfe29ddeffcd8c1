"""Who takes part in a comparison, and in which slots."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

from hubbub.clock import slot_start
from hubbub.errors import InputError
from phone_sim.person import MapUse, Person
from phone_sim.population import Resident, populate
from phone_sim.replay import recorded_slots
from phone_sim.volunteers import Volunteer, recruit
from testbed.fleet.replays import Replay

# A Monday. The date is fixed so that a seed repeats.
START = datetime(2025, 6, 2, tzinfo=UTC).timestamp()
_CITY_READING_S = 30
MOST_PERSON_SLOTS = 2_000_000


@dataclass(frozen=True)
class Crowd:
    """The first of `slot_starts` only collects. A replay leaves out slots in which all is still.

    Each reading is charged as `readings_per_reading` of its size.
    """

    title: str
    people: Sequence[Person]
    slot_starts: Sequence[int]
    readings_per_reading: int = 1

    def map_uses(self, slot_s: int) -> list[Sequence[MapUse]]:
        """For each slot, everyone's use of the map."""
        return list(zip(*(self._uses_of(person, slot_s) for person in self.people), strict=True))

    def _uses_of(self, person: Person, slot_s: int) -> Sequence[MapUse]:
        if isinstance(person, Resident):
            return person.appetite.map_uses(self.slot_starts, slot_s)
        if isinstance(person, Volunteer):
            return person.map_uses(self.slot_starts, slot_s)
        return [person.map_use(start, slot_s) for start in self.slot_starts]


def invented(name: str, phones: int, slots: int, seed: int, slot_s: int) -> Crowd:
    if phones * slots > MOST_PERSON_SLOTS:
        raise InputError(
            f"--phones times --slots must be at most {MOST_PERSON_SLOTS:,} to fit in memory, "
            f"got {phones * slots:,}"
        )
    start = slot_start(START, slot_s)
    starts = range(start, start + (slots + 1) * slot_s, slot_s)
    if name == "field":
        return Crowd("an invented crowd of volunteers", recruit(phones, seed, start), starts)
    return Crowd(
        "an invented city",
        populate(phones, seed, reading_s=_CITY_READING_S),
        starts,
        # Long readings are a shortcut. Charged as they are, nearly every cost would be the floor.
        readings_per_reading=_CITY_READING_S,
    )


def replay(
    source: Replay, slots: int | None, seed: int, slot_s: int, note: Callable[[str], None]
) -> Crowd:
    people = source.people(seed, note)
    recorded = recorded_slots(people, slot_s)
    # A slot's last readings arrive in the next, and their quota is spent in the one after.
    starts = sorted({start + later * slot_s for start in recorded for later in range(3)})
    return Crowd(f"the recordings in {source.name}", people, starts[: slots and slots + 1])
