"""Which visits a published map may be made from. Nothing else is read, so nothing else shows."""

import json
import math
import time
from collections import Counter
from typing import NamedTuple

import numpy as np
from msgspec import structs
from sqlalchemy import Connection

from hubbub.units import HOUR_S
from provider.rules.arrays import Flags, Ints, group_numbers
from provider.rules.cells import cells_of
from provider.rules.devices.calibration import COLUMNS, LEAST_TRUST
from provider.rules.devices.standing import Standing
from provider.rules.map import release
from provider.rules.map.visits import IMPORTED, Archived, Visits
from provider.settings.sections import Settings
from provider.store.devices import device_corrections, stations
from provider.store.devices.stations import Station
from provider.store.ledger import state
from provider.store.people import consents, users
from provider.store.people.users import User
from provider.store.readings import visits as stored_visits
from provider.store.study import exclusions

_ALL_TIME_S = 2**40


class Chosen(NamedTuple):
    """`by_person` is false for a public station. `standings` lack the review's discounts.

    `untold` and `unwilling` are as in `OpenData`.
    """

    visits: Visits
    by_person: Flags
    standings: dict[int, Standing]
    archived: list[Archived]
    public_stations: list[Station]
    untold: int
    unwilling: int


def chosen(connection: Connection, settings: Settings) -> Chosen:
    least, known = release.least_published(settings.map), device_corrections.everyone(connection)
    excluded, agreed = exclusions.reasons(connection), _agreed_from(connection)
    accounts = [
        user
        for user in users.everyone(connection)
        if not (user.is_test or user.id in excluded)
        and known.get(user.id, Standing()).trust >= LEAST_TRUST
    ]
    visits = stored_visits.within(connection, None, None, ("slot", *COLUMNS))
    # The store's order is not ours to rely on, and sums in another order differ in their last bits.
    visits = visits.take(np.lexsort((visits.slot, visits.start, visits.user, visits.cell)))
    visits = visits.take(np.isin(visits.user, [user.id for user in accounts]))
    people = [user for user in accounts if user.profile.device != "node"]
    told = [user.id for user in people if agreed.get(user.name, math.inf) <= least]
    unwilling = [user.id for user in people if _is_unwilling(user, agreed, settings)]
    by_person = np.isin(visits.user, np.setdiff1d([user.id for user in people], unwilling))
    unwilling_count = int(np.isin(unwilling, visits.user).sum())
    public: list[Station] = []
    standing: Counter[tuple[int, int]] = Counter()
    for its in stations.every(connection):
        # Only those hours, since an imported phone that lay still for a day may have walked too.
        rows = np.flatnonzero(visits.user == its.user_id)
        by_person[rows] &= ~np.isin(visits.start[rows] // HOUR_S, its.hours.hour)
        cells = cells_of(its.hours.sums["lat"], its.hours.sums["lon"], settings.map.resolution)
        standing.update(zip(cells.tolist(), its.hours.hour.tolist(), strict=True))
        if its.is_public and not its.standing.is_ruled_out:
            public.append(its)
    is_public = np.isin(visits.user, [its.user_id for its in public])
    allowed = (by_person | is_public) & (visits.placed_s > 0)
    allowed[allowed] = _released(connection, settings, visits.take(allowed), by_person[allowed])
    visits, by_person = visits.take(allowed), by_person[allowed]
    shared = people_in(visits.user, by_person, visits.cell) >= least
    visits, by_person = visits.take(shared), by_person[shared]
    # Imported recordings were made under other terms, of which the store knows nothing.
    live = visits.user[by_person & (visits.slot > IMPORTED)]
    return Chosen(
        visits=visits,
        by_person=by_person,
        # A discount's size comes from all of a person's readings, so only the verdict is used.
        standings={
            user: known[user]._replace(discounts=())
            for user in np.unique(visits.user).tolist()
            if user in known
        },
        archived=_archived(connection, standing, least),
        public_stations=public,
        untold=len(np.setdiff1d(live, told)),
        unwilling=unwilling_count,
    )


def _agreed_from(connection: Connection) -> dict[str, float]:
    """By name, the fewest people to a published cell that any terms they agreed to allow."""
    fewest: dict[str, float] = {}
    for each in consents.read(connection):
        people = json.loads(each.settings).get("published_from", math.inf)
        fewest[each.user] = min(people, fewest.get(each.user, math.inf))
    return fewest


def _is_unwilling(user: User, agreed: dict[str, float], settings: Settings) -> bool:
    """They have left, were promised more company, or have been asked and have not agreed.

    A withdrawal revokes at once, and its erasure may take much longer.
    """
    fewest = agreed.get(user.name, 0)
    was_asked = fewest < math.inf or settings.study.may_publish
    return user.revoked or (was_asked and fewest > release.least_published(settings.map))


def people_in(user: Ints, by_person: Flags, *keys: Ints) -> Ints:
    """For each row, how many people have a row with the same keys."""
    group, first = group_numbers(*keys)
    pairs = np.unique(group[by_person] << 32 | user[by_person])
    return np.bincount(pairs >> 32, minlength=len(first))[group]


def _released(
    connection: Connection, settings: Settings, visits: Visits, by_person: Flags
) -> Flags:
    """What is held back from other volunteers is held back from the public too."""
    clock = state.read(connection).clock
    now = clock.now() if clock else time.time()
    rules = structs.replace(settings.map, window_s=_ALL_TIME_S)
    return release.sort_closed(visits, int(now), rules, by_person)[0]


def _archived(
    connection: Connection, standing: Counter[tuple[int, int]], least: int
) -> list[Archived]:
    """The archive cannot tell who came back, so an hour must have had enough people by itself.

    `standing` counts the stations in each cell and hour.
    """
    kept = []
    for rows in stored_visits.archived_by_cell(connection, None, None):
        places = zip(rows.cell.tolist(), (rows.start // HOUR_S).tolist(), strict=True)
        people = rows.contributors - np.array([standing[place] for place in places])
        if (enough := people >= least).any():
            kept.append(Archived._make(c[enough] for c in rows._replace(contributors=people)))
    return kept
