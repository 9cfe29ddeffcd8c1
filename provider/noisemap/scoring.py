"""Scoring a trial's own map, by `provider.rules.map.skill`. Every reading of the period is read."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from provider.rules.devices.calibration import COLUMNS, LEAST_TRUST
from provider.rules.devices.gains import Devices
from provider.rules.devices.standing import Standing
from provider.rules.map.skill import HeldOut, Passes, Skill, held_out, skill
from provider.rules.map.visits import Visits
from provider.rules.readings.tracks import Track
from provider.settings.sections import Settings
from provider.store.devices import device_corrections
from provider.store.map import streets
from provider.store.readings import blocks, excluded_visits, rides
from provider.store.readings import visits as stored_visits


class Scores(NamedTuple):
    """Of the `passes` by `people`, `measured_share` lay in cells that other folds had measured."""

    people: int
    passes: int
    measured_share: float | None
    has_streets: bool
    measured_cells: Skill | None
    everywhere: Skill | None

    @property
    def best(self) -> Skill | None:
        """Without streets, a score of unmeasured places is one of no map at all."""
        return self.measured_cells or (self.everywhere if self.has_streets else None)


def scores(
    connection: Connection, settings: Settings, since: float | None, until: float | None
) -> Scores:
    return _scores(*predicted(connection, settings, since, until))


def scores_of(
    connection: Connection, settings: Settings, visits: Visits, known: Mapping[int, Standing]
) -> Scores:
    """As if nothing had been measured but these visits."""
    devices, parts = Devices(known), []
    for user, track in _tracks(connection, np.unique(visits.user).tolist(), None, None):
        inside = visits.hold(user, track, settings.map.resolution, settings.clock.slot_s)
        parts.append(Passes.of(user, track.take(inside), devices))
    passes = Passes.join(parts)
    return _scores(passes, held_out(passes, visits, known, settings, streets.read(connection)))


def _scores(passes: Passes, held: HeldOut) -> Scores:
    return Scores(
        people=len(np.unique(passes.user)),
        passes=len(passes.user),
        measured_share=float(held.is_measured.mean()) if len(passes.user) else None,
        has_streets=held.street_db is not None,
        measured_cells=skill(passes, held, held.is_measured),
        everywhere=skill(passes, held, np.ones(len(passes.user), bool)),
    )


def predicted(
    connection: Connection, settings: Settings, since: float | None, until: float | None
) -> tuple[Passes, HeldOut]:
    """What is off the map, ridden or distrusted is no test of it."""
    visits = stored_visits.within(connection, since, until, COLUMNS)
    known = device_corrections.everyone(connection)
    everyone, devices = np.unique(visits.user).tolist(), Devices(known)
    trusted = [user for user in everyone if known.get(user, Standing()).trust >= LEAST_TRUST]
    tracks = _tracks(connection, trusted, since, until)
    passes = Passes.join(Passes.of(user, track, devices) for user, track in tracks)
    return passes, held_out(passes, visits, known, settings, streets.read(connection))


def _tracks(
    connection: Connection, users: list[int], since: float | None, until: float | None
) -> Iterator[tuple[int, Track]]:
    for user in users:
        off_map, ridden_ms = (
            excluded_visits.off_map(connection, user),
            rides.times_of(connection, user),
        )
        for track in blocks.tracks_of(connection, user, since, until):
            off = off_map(track) | np.isin(track.time_ms, ridden_ms)
            yield user, track.take(~off)
