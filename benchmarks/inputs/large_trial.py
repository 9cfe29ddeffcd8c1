"""A trial of 100,000 people with the field rules and four arms, written straight into its store.

Playing it through a provider would take far longer than what is to be timed.
"""

import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import numpy as np

from benchmarks.inputs.traffic import Walkers
from hubbub.clock import Clock
from hubbub.units import DAY_S
from provider.noisemap.layers import publish
from provider.people.enrolment import Roster
from provider.rules.devices.standing import Offset
from provider.rules.map.visits import sum_visits
from provider.rules.readings.tracks import Tail, Track
from provider.rules.rewards.cost import Profile, Usage
from provider.settings import presets
from provider.settings.editing import with_values
from provider.store import schema
from provider.store.devices import device_corrections
from provider.store.engine import bulk
from provider.store.engine.copying import copied
from provider.store.engine.database import Database
from provider.store.ledger import state
from provider.store.readings import blocks, running_sums
from provider.store.study import days
from provider.trial.folder import Trial
from tests.support.in_memory import InMemoryProvider
from tests.support.servers.postgres import Postgres

PEOPLE, DAYS, SLOTS, READINGS = 100_000, 28, 2, 12
ARMS = {scheme: {"scheme": scheme} for scheme in ("open", "idf", "itf", "itf-ccp")}
# For ingest and the close: the field rules, in arms that differ in more than their scheme.
FIELD_ARMS = presets.values_of("field") | {
    "arms": {"a": {}, "b": {"scheme": "itf"}, "c": {"alpha": 0.2}, "d": {"half_life_s": DAY_S}}
}


def create(folder: Path, **more: dict[str, object]) -> None:
    Trial.create(folder, presets.values_of("field") | {"arms": ARMS} | more)


def enrol(trial: Trial, people: int, first_contact: float) -> None:
    """Their ids count from 1."""
    Roster(trial).enrol(dict.fromkeys(Walkers(people, 0).names, Profile()))
    with trial.database.write() as connection:
        connection.execute(schema.users.update().values(first_contact=first_contact))


def fill(trial: Trial, people: int = PEOPLE) -> None:
    """Everyone has an offset and a demand, and measured on a day in seven for four weeks.

    They then all walk for two minutes in each of two slots, which are closed as usual, and in the
    open one.
    """
    random, provider = np.random.default_rng(1), InMemoryProvider(trial)
    trial.fix_resolution()
    enrol(trial, people, provider.now - DAYS * DAY_S)
    walkers, ids = Walkers(people, 0, reading_s=10), range(1, people + 1)
    with trial.database.write() as connection:
        asked = {"demand_s": 60 + schema.users.c.id * 7919 % 3540, "demand_at": provider.now}
        connection.execute(schema.users.update().values(standing=True, **asked))
        learned = (Offset(db, 2.0, False, 5) for db in random.normal(0, 3, people).tolist())
        device_corrections.replace_offsets(connection, dict(zip(ids, learned, strict=True)))
        today = int(provider.now // DAY_S)
        lived = np.argwhere(random.random((people, DAYS)) < 1 / 7).tolist()
        rows = ((1 + row, today - DAYS + day, 120, 0, 60) for row, day in lived)
        bulk.insert(connection, schema.person_days, days.UserDays._fields, rows)
    for _ in range(SLOTS):
        _walk(trial, walkers, provider.now)
        provider.now = provider.transactions.slot.end
        provider.transactions.close_if_due(provider.now)
        provider.now += 1800
    for step in (days.count_closed_slots, publish):
        step(trial.database, trial.settings, provider.now)
    _walk(trial, walkers, provider.now)
    with trial.database.write() as connection:
        blocks.write_tails(connection, dict.fromkeys(ids, Tail()), provider.now)
        state.note_reviewed(connection, state.read(connection).open_slot)
        state.set_clock(connection, Clock(provider.now, time.time(), 1))


def _walk(trial: Trial, walkers: Walkers, until: float) -> None:
    people, settings = len(walkers.names), trial.settings
    user = np.arange(1, people + 1).repeat(READINGS)
    time_ms = np.tile(1000 * (int(until) + 10 * np.arange(-READINGS, 0)), people)
    places = (each.ravel() for each in walkers.onward(READINGS))
    track = Track(time_ms, *places, np.full(len(user), 10_000))
    covered_s = track.duration_ms / 1000
    visits = sum_visits(user, track, covered_s, settings.map.resolution, settings.clock.slot_s)
    used = Usage(peak_bytes=1200, wakeups=1, readings=READINGS)
    with trial.database.write() as connection:
        slot = state.read(connection).open_slot
        blocks.add(connection, slot, user, track)
        running_sums.add_visits(connection, slot, visits)
        running_sums.add_usage(connection, slot, dict.fromkeys(range(1, people + 1), used))


def copied_to(server: Postgres, folder: Path) -> str:
    """The name of a new database that holds the trial."""
    with (
        Trial.open(folder) as trial,
        trial.database.read() as source,
        closing(Database(server.new_database(), folder)) as target,
        copied(source, target),
    ):
        name = str(target.url.database)
    server.settle(name)
    return name


@contextmanager
def on_postgresql(folder: Path) -> Iterator[None]:
    """Inside, the trial is in a copy of its store on a new server."""
    settings = folder / "hubbub.toml"
    before = settings.read_text()
    with Postgres() as server:
        url = server.url(copied_to(server, folder))
        settings.write_text(with_values(before, {"store": {"url": url}}))
        try:
            yield
        finally:
            settings.write_text(before)
