"""Who takes part in a demo, and which stretch of trial time it plays."""

import math
from bisect import bisect_left, bisect_right
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from hubbub.protocol.messages import Reading
from phone_sim.city import City
from phone_sim.person import Person
from phone_sim.population import populate
from phone_sim.replay import RecordedPerson, recorded_slots
from phone_sim.street_map import street_map
from phone_sim.volunteers import recruit
from provider.people.enrolment import find
from provider.records.streets import confined
from provider.records.streets.request import Request
from provider.rules.formatting import count, printable
from provider.rules.map.streets import Streets, Way, Ways
from provider.settings import presets
from provider.store.readings import running_sums
from provider.trial.folder import Trial
from testbed.demo.sizing import quota_settings
from testbed.fleet.replays import Replay

SLOT_S = 3600

# The date is fixed so that a seed repeats.
_DAY = int(datetime(2025, 6, 3, tzinfo=UTC).timestamp())
# The paper's rules meet the evening rush. The field rules see the city go home, so that some people
# ask for the map hours after their last walk.
_CITY_HOUR = {"paper": 13, "field": 19}
_CITY_PHONES, _CITY_SLOTS, _CITY_SPEED = 60, 6, 450
# Volunteers measure seldom, so they get a whole waking day, on which they all join.
_VOLUNTEER_HOUR, _VOLUNTEER_SLOTS, _VOLUNTEER_SPEED = 7, 14, 900
_REPLAY_WALL_S, _REPLAY_TOP_SPEED = 42, 3600

# The account with which the demo's user takes part.
GUEST = "guest"
# A slot then lasts three minutes: enough to measure in one and spend in the next.
GUEST_SPEED = 20


@dataclass(frozen=True)
class Plan:
    """Sensing runs from `start` to `end`. `slots` is how many to report, or None for all.

    `played` holds the starts of the slots expected to be played, for a progress bar.
    A replay also has the starts of its `recorded` slots, the `undated` readings by user, and the
    number of `repeats`: readings with the user and time of another.
    """

    title: str
    people: Sequence[Person]
    start: int
    end: int
    slots: int | None
    speed: float
    rules: dict[str, dict[str, Any]]
    played: Sequence[int]
    streets: Streets | None = None
    recorded: Sequence[int] = ()
    undated: dict[str, list[Reading]] = field(default_factory=dict)
    repeats: int = 0

    def fraction_played(self, now: float) -> float:
        index = max(0, bisect_right(self.played, now) - 1)
        return (index + min(max(now - self.played[index], 0) / SLOT_S, 1)) / len(self.played)

    def next_busy_slot(self, slot_start: int) -> float:
        """The first slot, from this one on, in which someone recorded; infinity if none."""
        index = bisect_left(self.recorded, slot_start)
        return self.recorded[index] if index < len(self.recorded) else math.inf


def city_plan(
    preset: str, crowd: str, phones: int | None, slots: int | None, speed: float | None, seed: int
) -> Plan:
    phones = phones or _CITY_PHONES
    # One process plays everyone, so a large crowd takes longer readings on a slower clock.
    reading_s = min(60, 5 * math.ceil(phones / 200))
    people: Sequence[Person]
    if crowd == "field":
        start = _DAY + _VOLUNTEER_HOUR * SLOT_S
        people = recruit(phones, seed, start, joining_days=1, reading_s=reading_s)
        noun, usual_slots, top_speed = "simulated volunteer", _VOLUNTEER_SLOTS, _VOLUNTEER_SPEED
    else:
        start = _DAY + _CITY_HOUR.get(preset, _CITY_HOUR["paper"]) * SLOT_S
        people = populate(phones, seed, reading_s=reading_s)
        noun, usual_slots, top_speed = "simulated phone", _CITY_SLOTS, _CITY_SPEED
    slots = slots or usual_slots
    end = start + (1 + slots) * SLOT_S
    return Plan(
        title=f"{count(phones, noun)} in an invented city",
        people=people,
        start=start,
        end=end,
        played=range(start, end, SLOT_S),
        streets=Streets(Ways.of(Way(*street) for street in street_map(City(seed)))),
        slots=slots,
        speed=speed or min(top_speed, top_speed * 200 // phones),
        rules=_rules(preset, people, range(start, start + usual_slots * SLOT_S, SLOT_S)),
    )


def _rules(
    preset: str, people: Sequence[Person], slot_starts: Sequence[int]
) -> dict[str, dict[str, Any]]:
    """The paper's rules need sizing for a crowd. Any other preset is shown just as it comes."""
    if preset == "paper":
        return {"quota": quota_settings(people, slot_starts)}
    return presets.values_of(preset)


def replay_plan(
    preset: str,
    replay: Replay,
    streets: Path | None,
    slots: int | None,
    speed: float | None,
    seed: int,
    note: Callable[[str], None],
) -> Plan:
    people = replay.people(seed, note)
    recorded = recorded_slots(people, SLOT_S)
    earning = recorded[:slots]
    played = sorted({*earning, *(start + SLOT_S for start in earning)})
    brisk = 100 * math.ceil(len(played) * SLOT_S / _REPLAY_WALL_S / 100)
    times_ms = [np.rint(person.recorded.time * 1000) for person in people]
    return Plan(
        title=f"{count(len(people), 'recorded phone')} from {replay.name}",
        people=people,
        start=recorded[0],
        end=recorded[-1] + SLOT_S,
        slots=slots,
        speed=speed or min(max(brisk, _CITY_SPEED), _REPLAY_TOP_SPEED),
        rules=_rules(preset, people, recorded),
        played=played,
        streets=_read_streets(streets, people) if streets else None,
        recorded=recorded,
        undated={person.name: person.undated for person in people},
        repeats=sum(len(times) - len(np.unique(times)) for times in times_ms),
    )


def _read_streets(file: Path, people: Sequence[RecordedPerson]) -> Streets:
    places = np.concatenate([np.column_stack([p.recorded.lat, p.recorded.lon]) for p in people])
    places = np.unique(places[(np.abs(places) <= (90, 180)).all(axis=1)].round(3), axis=0)
    confined.check_installed()
    found = confined.read_streets(
        Request(path=file, name=printable(str(file)), measured=list(map(tuple, places.tolist())))
    )
    return Streets(found.ways, found.credit)


class GuestTotals(NamedTuple):
    phones: int
    guest: int


def stored_readings(trial: Trial) -> GuestTotals:
    """Counted by user, since the guest may still be sending."""
    slots = trial.slots()
    counts: Counter[int] = Counter()
    with trial.database.read() as connection:
        (guest,) = find(connection, [GUEST])
        for slot in slots:
            counts.update(running_sums.stored_and_credited(connection, slot.start)[0])
    return GuestTotals(counts.total() - counts[guest.id], counts[guest.id])
