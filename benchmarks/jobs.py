"""Work that both today's code and the last release's can do, for `checkouts.Worker`.

A job yields its figures after each round. Whatever it imports comes from the checkout under test,
so what has moved since the release is imported under both names.
"""

import gc
import json
import sys
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.measuring import cpu_s, handle, new_trial, peak_mb
from hubbub.protocol import topics
from provider.noisemap import operator_map
from provider.noisemap.layers import publish
from provider.records import export_map
from provider.review.calibration import calibrate
from provider.settings.presets import values_of
from provider.settings.sections import Settings
from provider.trial.folder import Trial
from provider.web.operator.whole_map import Period, survey
from tests.support.in_memory import NOON, InMemoryProvider

if find_spec("benchmarks.traffic"):  # These are the release's names.
    from provider.store.database import Database

    from benchmarks import map as city
    from benchmarks.large_trial import enrol
    from benchmarks.traffic import Walkers
    from provider.store import sums as running_sums
else:
    from benchmarks.inputs import commuters as city
    from benchmarks.inputs.large_trial import enrol
    from benchmarks.inputs.traffic import Walkers, street_grid
    from benchmarks.maps.calibration_scale import CELL_IDS
    from hubbub.protocol.messages import OffersRequest
    from provider.spend import offering
    from provider.store.engine.database import Database
    from provider.store.map import streets
    from provider.store.people import users
    from provider.store.readings import running_sums

Rounds = Iterator[dict[str, float]]
# A triple for which everyone has a draw, and a task for half of the town.
OFFERS = {
    "triple": {"factor": 3, "chance": 0.5, "hours": "00:00-24:00"},
    "north": {"factor": 2, "area": [4.7, 45.7525, 5, 45.8], "hours": "00:00-24:00"},
}


@contextmanager
def trial_in(town: str, values: dict[str, Any] | None = None) -> Iterator[Trial]:
    with new_trial((values or {}) | ({"offers": OFFERS} if town == "offers" else {})) as trial:
        if town == "streets":
            streets.replace(trial.database, street_grid())
        yield trial


def ingest(town: str) -> Rounds:
    cases = {
        "Ingest, batches of 60": (60, 3, 500),
        "Ingest, single readings": (1, 15, 500),
        "Ingest, one batch at a time": (60, 1, 1),
    }
    with trial_in(town) as trial:
        provider, walkers = InMemoryProvider(trial, NOON), Walkers(200, NOON)
        enrol(trial, 200, NOON)
        while True:
            figures, before = {}, trial.reading_count()
            for name, (size, each, at_once) in cases.items():
                messages = [message for _ in range(each) for message in walkers.batches(size)]
                provider.now = walkers.now
                figures[name] = cpu_s(
                    handle, provider.transactions, messages, provider.now, at_once
                )
            sent = 200 * sum(size * each for size, each, _ in cases.values())
            assert trial.reading_count() == before + sent
            yield figures


def close(town: str) -> Rounds:
    """1,000 people walk for each whole hour, and have a demand."""
    demand = b'{"demand_s":900,"standing":true}'
    with trial_in(town) as paper, trial_in(town, values_of("field")) as field:
        for trial in (paper, field):
            enrol(trial, 1000, NOON)
        providers = {"the paper's rules": paper, "field rules": field}
        providers = {name: InMemoryProvider(trial, NOON) for name, trial in providers.items()}
        walkers = Walkers(1000, NOON, reading_s=60)
        demands = [(topics.up(name, "demand"), demand) for name in walkers.names]
        while True:
            figures, messages = {}, [*walkers.batches(60), *demands]
            for name, provider in providers.items():
                if town == "offers":
                    _draw_for_everyone(provider.trial, provider.now)
                provider.now = walkers.now - 1
                handle(provider.transactions, messages, provider.now)
                provider.now += 1
                figures[f"A close, {name}"] = cpu_s(_close, provider.transactions, provider.now)
                assert provider.transactions.slot.start == provider.now
                assert provider.trial.reading_count() == 1000 * (walkers.now - NOON) / 60
            publish(field.database, field.settings, walkers.now)
            yield figures


def _close(transactions: Any, now: float) -> None:
    """In a thread, as `serve` closes. The release does so only if it is told to."""
    transactions._threaded = True
    transactions.close_if_due(now)
    if transactions.is_closing:
        transactions._close._drafting.result()
        transactions.close_if_due(now)


def _draw_for_everyone(trial: Trial, slot: float) -> None:
    """Each opens the page part of the way through their walk, an hour after they last did."""
    with trial.database.write() as connection:
        for user in users.everyone(connection):
            opened = slot + user.id % 900
            request = OffersRequest(id="o")
            assert offering.answer(connection, user, request, opened, trial.settings).made


def _walked(trial: Trial, everyone: np.ndarray, hours: int) -> None:
    random = np.random.default_rng(1)
    with trial.database.write() as connection:
        for slot in range(city.SLOT - hours * city.SLOT_S, city.SLOT, city.SLOT_S):
            running_sums.add_visits(connection, slot, city.visits_of(everyone, slot, random))


def reply(town: str) -> Rounds:
    """1,000 people have six hours of visits, and someone stores more before each request."""
    random, everyone, slot = np.random.default_rng(2), np.arange(1, 1001), city.SLOT
    with trial_in(town) as trial:
        _walked(trial, everyone, hours=6)
        publish(trial.database, trial.settings, slot)
        with trial.database.read() as connection:
            noise_map = city.LiveMap(trial.settings)
            noise_map.refresh(connection, slot, slot)
            noise_map.add(city.visits_of(everyone, slot, random), slot, slot)
            while True:
                spent_s = 0.0
                for user in random.choice(everyone, 50).tolist():
                    noise_map.add(city.visits_of(np.array([user]), slot, random), slot, slot)
                    spent_s += cpu_s(noise_map.refresh, connection, slot, slot)
                    spent_s += cpu_s(city.ask, noise_map, user)
                yield {"A map reply": spent_s}


def whole_map(town: str) -> Rounds:
    """10,000 people with 180,000 visits between them."""
    with trial_in(town, {"clock": {"start": city.SLOT}}) as trial:
        _walked(trial, np.arange(1, 10_001), hours=3)
        publish(trial.database, trial.settings, city.SLOT)
        while True:
            live_s = cpu_s(survey, trial, Period(live=True, most=3000))
            with trial.database.read() as connection:
                export_s = cpu_s(deque, export_map.rows(connection, trial.settings), 0)
            yield {
                "The operator's map": live_s,
                "`export map`": export_s,
                "Peak memory of those": peak_mb(),
            }


def fit(folder: str, now: str) -> Rounds:
    """The release has no estimate. It reads today's store as it is, since that only adds to it."""
    Database._migrate = lambda _: None
    database, settings = Database(Settings().store.url, Path(folder)), Settings()
    figures = {"offsets_s": cpu_s(calibrate, database, settings, float(now)), "levels_s": 0.0}
    if hasattr(operator_map, "whole_estimate"):
        with database.read() as connection:
            whole = partial(operator_map.whole_estimate, connection, settings)
            figures["levels_s"] = cpu_s(lambda: whole().in_cells(np.sort(CELL_IDS)))
    yield figures | {"megabytes": peak_mb()}


def serve(name: str, *arguments: str) -> None:
    """A round for each line of input."""
    job = {each.__name__: each for each in (ingest, close, reply, whole_map, fit)}[name]
    rounds = job(*arguments)
    # As `serve` does. Otherwise a search of the libraries for cycles falls in some rounds only.
    gc.freeze()
    gc.set_threshold(50_000)
    for _ in sys.stdin:
        print(json.dumps(next(rounds)), flush=True)
    rounds.close()
