"""Readings as the provider would admit them, from a table of NoiseCapture rows or the city."""

import tempfile
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from hubbub.tables.header import Column
from hubbub.tables.reading import open_table
from phone_sim.population import Resident
from provider.records.streets import reading
from provider.records.streets.request import Request
from provider.rules.arrays import Ints
from provider.rules.map.streets import Streets
from provider.rules.map.visits import Visits, sum_visits
from provider.rules.readings import tracks, validation
from provider.rules.readings.tracks import Admitted, Tail
from provider.rules.readings.validation import Columns, Limits
from provider.settings.sections import Settings

SETTINGS = Settings()
MONDAY = 1_797_811_200


def from_table(path: Path) -> Admitted:
    """The columns are those of `lyon-2017.csv.gz`, with times in milliseconds."""
    names = ("leq_utc", "lat", "lon", "accuracy", "leq_mean", "location_utc")
    users, numbers = [], []
    with open_table(path, [Column("user"), *(Column(n, numeric=True) for n in names)]) as table:
        for user, *cells in table.rows():
            users.append(user)
            pairs = zip(cells, names, strict=True)
            numbers.append([table.number(cell, name) if cell else np.nan for cell, name in pairs])
    time_ms, lat, lon, accuracy_m, laeq_db, fix_ms = np.array(numbers).T
    one_second = np.ones(len(users))
    readings = Columns(time_ms / 1000, lat, lon, accuracy_m, laeq_db, one_second, fix_ms / 1000)
    return _admitted(np.unique(users, return_inverse=True)[1], readings)


def from_city(people: Sequence[Resident], start: float, end: float) -> Admitted:
    """A user's number is their place in `people`."""
    each = [person.readings(start, end) for person in people]
    sent = (np.concatenate([getattr(its, name) for its in each]) for name in Columns._fields[:-1])
    user = np.repeat(np.arange(len(people)), [len(its) for its in each])
    return _admitted(user, Columns._make([*sent, np.full(len(user), np.nan)]))


def streets_in(path: Path) -> Streets:
    with tempfile.TemporaryDirectory() as scratch:
        return Streets(
            reading.read(Request(path=path.resolve(), name=path.name), Path(scratch)).ways
        )


def visits_of(admitted: Admitted, streets: Streets | None = None) -> Visits:
    resolution, slot_s = SETTINGS.map.resolution, SETTINGS.clock.slot_s
    return sum_visits(
        admitted.user, admitted.track, admitted.covered_s, resolution, slot_s, streets
    )


def _admitted(user: Ints, readings: Columns) -> Admitted:
    limits = Limits(0, np.inf, SETTINGS.map.max_accuracy_m)
    nothing_stored = tracks.Track.of(readings, user[:0])
    return tracks.admit(
        readings,
        user,
        validation.check(readings, limits),
        [Tail()] * (int(user.max()) + 1),
        lambda *_: nothing_stored,
        limits.max_accuracy_m,
    )
