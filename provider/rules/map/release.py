"""Which visits other people may see. With k for `map.min_contributors`, a visit is released:

- in a crowd, when k people have stored visits to its cell and quarter of an hour in one slot;
- in a group, at the close by which the cell's other waiting visits of that day have k people;
- by age, at the first close that is `map.delay_s` after its quarter of an hour.

An account with no trust is no company, since its visits are not shown.
For closed slots this follows from the store alone, so a restart, a new layer and a second provider
all agree. Two versions of a cell therefore differ by k people's visits, or by old ones.
"""

import math

import numpy as np

from hubbub.units import DAY_S
from provider.rules.arrays import Flags, Floats, Ints, group_numbers, runs
from provider.rules.map.visits import IMPORTED, VISIT_S, Visits
from provider.settings.sections import MapSettings

# Groups keep within a UTC day, so that they do not re-form as older visits leave the window.


def least_published(rules: MapSettings) -> int:
    """A k of 1 is a choice among volunteers. The public is never shown where one was alone."""
    return max(rules.min_contributors, 2)


def window_start(slot: int, rules: MapSettings) -> int:
    return (slot - rules.window_s) // VISIT_S * VISIT_S


def first_day(slot: int, rules: MapSettings) -> int:
    """The start of the day in which the window starts, since `sort_closed` needs whole days."""
    return window_start(slot, rules) // DAY_S * DAY_S


def due(start: Ints, rules: MapSettings) -> Floats:
    """When a visit is old enough for anyone to see."""
    wait_s = math.inf if rules.delay_s == "never" else rules.delay_s or -math.inf
    return start.astype(np.float64) + (VISIT_S + wait_s)


def _stored_in(visits: Visits) -> Ints:
    """All imports count as one slot, however the files were shared out among them."""
    return np.maximum(visits.slot, IMPORTED)


def in_crowd(visits: Visits, rules: MapSettings, counted: Flags | None = None) -> Flags:
    """Whether k people with `counted` visits share each one's slot, cell and quarter of an hour."""
    place, first = group_numbers(_stored_in(visits), visits.cell, visits.start)
    rows = slice(None) if counted is None else counted
    pairs = np.unique(place[rows] << 32 | visits.user[rows])
    return np.bincount(pairs >> 32, minlength=len(first))[place] >= rules.min_contributors


def sort_closed(
    visits: Visits, slot: int, rules: MapSettings, counted: Flags
) -> tuple[Flags, Flags]:
    """Those on the map during `slot`, and those held back. The rest have left the window.

    `visits` are all that the slots before it have for some cells, in whole days. Only those
    that are `counted` make up k.
    """
    crowd, due_at = in_crowd(visits, rules, counted), due(visits.start, rules)
    released = crowd | (due_at <= slot)
    day, first = group_numbers(visits.cell, visits.start // DAY_S)
    undecided = np.bincount(day, ~released, len(first))[day] > 0
    rows = np.flatnonzero(undecided & ~crowd & counted)
    came = _stored_in(visits)
    rows = rows[np.lexsort((came[rows], day[rows]))]

    # A group leaves the window as one, or its members would show one by one as they left.
    oldest = visits.start.copy()
    users, dues, stored_in, days = (c[rows].tolist() for c in (visits.user, due_at, came, day))
    waiting: list[int] = []
    for a, b in zip(*(ends.tolist() for ends in runs(day[rows], came[rows])), strict=True):
        if a and days[a] != days[a - 1]:
            waiting = []
        waiting = [each for each in (*waiting, *range(a, b)) if dues[each] > stored_in[a]]
        if len({users[each] for each in waiting}) >= rules.min_contributors:
            group, waiting = rows[waiting], []
            released[group], oldest[group] = True, visits.start[group].min()
    inside = np.where(due_at <= slot, visits.start, oldest) >= window_start(slot, rules)
    return released & inside, ~released & inside
