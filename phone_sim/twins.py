"""A volunteer's twins, who differ from them in one way, to show what that way is worth.

A twin has the same home, handset, routes, outing times and looks. The handset's random errors are
the twin's own, so that neither is a copy of the other.
"""

from dataclasses import replace
from typing import Any

from phone_sim.diary import HOUR_S, Look, Outing, waking_hours
from phone_sim.volunteers import Volunteer

_SITTING_S, _GLANCE_S = 900.0, 10.0


def twin(person: Volunteer, label: str, **changes: Any) -> Volunteer:
    """For example `twin(ada, "double", effort=2)`, or `demand_share=1`, or `travel="car"`."""
    return replace(person, name=f"{person.name}-{label}", **changes)


def sitter(person: Volunteer) -> Volunteer:
    """Never walks, but measures at home for a quarter of every waking hour."""
    hours = waking_hours(person.diary.joins_at, person.diary.leaves_at)
    diary = replace(person.diary, outings=tuple(Outing(hour, _SITTING_S) for hour in hours))
    return twin(person, "sitter", diary=diary, travel="still", effort=1.0)


def glancer(person: Volunteer) -> Volunteer:
    """Also glances at the map in every waking hour that has no look."""
    diary = person.diary
    taken = {look.start // HOUR_S * HOUR_S for look in diary.looks}
    free = (hour for hour in waking_hours(diary.joins_at, diary.leaves_at) if hour not in taken)
    glances = (Look(hour + HOUR_S / 2, _GLANCE_S) for hour in free)
    looks = tuple(sorted((*diary.looks, *glances)))
    return twin(person, "glancer", diary=replace(diary, looks=looks))
