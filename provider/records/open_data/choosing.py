"""Which visits a published map may be made from. Nothing else is read, so nothing else shows."""

import time
from typing import NamedTuple

import numpy as np
from msgspec import structs
from sqlalchemy import Connection

from provider.rules.arrays import Flags, Ints, group_numbers
from provider.rules.calibration import COLUMNS, LEAST_TRUST
from provider.rules.map import release
from provider.rules.map.visits import Archived, Visits
from provider.rules.standing import Standing
from provider.settings.sections import Settings
from provider.store import exclusions, standings, state, users
from provider.store import visits as stored_visits

_ALL_TIME_S = 2**40


class Chosen(NamedTuple):
    """`by_person` is false for a node's visits. `standings` have none of the review's discounts."""

    visits: Visits
    by_person: Flags
    standings: dict[int, Standing]
    archived: list[Archived]


def chosen(connection: Connection, settings: Settings) -> Chosen:
    least, known = release.least_published(settings.map), standings.everyone(connection)
    excluded = exclusions.reasons(connection)
    people = [
        user.id
        for user in users.everyone(connection)
        if not (user.is_test or user.id in excluded or user.profile.device == "node")
        and known.get(user.id, Standing()).trust >= LEAST_TRUST
    ]
    visits = stored_visits.within(connection, None, None, ("slot", *COLUMNS))
    visits = visits.take(np.isin(visits.user, people) & (visits.placed_s > 0))
    # The store's order is not ours to rely on, and sums in another order differ in their last bits.
    visits = visits.take(np.lexsort((visits.slot, visits.start, visits.user, visits.cell)))
    visits = visits.take(_released(connection, settings, visits, np.isin(visits.user, people)))
    by_person = np.isin(visits.user, people)
    shared = people_in(visits.user, by_person, visits.cell) >= least
    visits = visits.take(shared)
    return Chosen(
        visits=visits,
        by_person=by_person[shared],
        # A discount's size comes from all of a person's readings, so only the verdict is used.
        standings={
            user: known[user]._replace(discounts=())
            for user in np.unique(visits.user).tolist()
            if user in known
        },
        archived=_archived(connection, least),
    )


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


def _archived(connection: Connection, least: int) -> list[Archived]:
    """The archive cannot tell who came back, so an hour must have had enough people by itself."""
    parts = (
        Archived._make(column[rows.contributors >= least] for column in rows)
        for rows in stored_visits.archived_by_cell(connection, None, None)
    )
    return [rows for rows in parts if len(rows.cell)]
