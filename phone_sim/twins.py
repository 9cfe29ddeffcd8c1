"""A volunteer's twins, who differ from them in one way, to show what that way is worth.

A twin has the same home, handset, routes, outing times and looks. The handset's random errors are
the twin's own, so that neither is a copy of the other.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from hubbub.units import HOUR_S
from phone_sim.diary import USUAL_ROUTE, WAKING_HOURS, Diary, Look, Outing, waking_hours
from phone_sim.volunteers import Volunteer

_SITTING_S, _GLANCE_S = 900.0, 10.0
_WALKS_A_DAY, _WALK_S, _LOOK_CHANCE = 0.8, 480, 0.1
# Twice this still ends before the next hour's walk.
_LONGEST_WALK_S = 1690


def regular(person: Volunteer, seed: int, start: float, end: float) -> Volunteer:
    """Someone with habits steady enough to measure, who has this person's home and handset.

    They walk 0.8 times a day, typically for 8 minutes, and half the time by their usual route.
    In a tenth of the waking hours they look at the map, for 1 to 10 minutes. They follow no hints.
    """
    rng, looks = np.random.default_rng([seed, 0, 2]), []
    outings: list[Outing] = []
    for number, hour in enumerate(waking_hours(start, end), 1):
        walks, repeats, opens, when = rng.random(4).tolist()
        walk_s = min(round(_WALK_S * rng.lognormal(0, 0.8)), _LONGEST_WALK_S)
        look_s = 60.0 * int(rng.integers(1, 11))
        # Like any volunteer, they join with a walk.
        if walks < _WALKS_A_DAY / len(WAKING_HOURS) or not outings:
            outings.append(Outing(hour, walk_s, USUAL_ROUTE if repeats < 0.5 else number))
        if opens < _LOOK_CHANCE:
            looks.append(Look(hour + int(when * (HOUR_S - look_s)), look_s))
    joins_at = outings[0].start if outings else end
    diary = Diary(joins_at=joins_at, leaves_at=end, outings=tuple(outings), looks=tuple(looks))
    return twin(person, "regular", diary=diary, follows_hints=False)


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
