"""A run as tidy tables. docs/mechanisms.md says what each column means."""

import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hubbub.acoustics.levels import to_energy, to_level
from hubbub.units import HOUR_S
from phone_sim.city import City
from phone_sim.diary import WAKING_HOURS
from phone_sim.reactions import BEHAVIOURS
from phone_sim.volunteers import Volunteer
from provider.rules.arrays import Floats, sums
from provider.rules.cells import cells_of
from provider.rules.devices.calibration import gathered, learn
from provider.rules.devices.gains import Devices
from provider.rules.map.corrections import Corrections
from provider.rules.map.estimate import ALL_HOURS
from provider.rules.map.visits import Visits
from provider.rules.map.whole import WholeEstimate
from provider.rules.rewards.schemes import Scheme
from provider.settings.sections import Settings
from testbed.simulation.offering import DrawnHour
from testbed.simulation.playing import Played, Scenario, play

_Columns = dict[str, NDArray[Any]]

_STEP_M = 20


class Tables(NamedTuple):
    """Each maps its columns' names to arrays of one length, which `pandas.DataFrame` takes."""

    runs: _Columns
    people: _Columns
    slots: _Columns
    person_slots: _Columns
    draws: _Columns

    @classmethod
    def join(cls, parts: Iterable["Tables"]) -> "Tables":
        """The rows of several, one after another."""
        return cls._make(
            {name: np.concatenate([each[name] for each in tables]) for name in tables[0]}
            for tables in zip(*parts, strict=True)
        )


def run(
    scenario: Scenario,
    settings: Settings,
    arms: Sequence[str] = (),
    watch: Callable[[Iterator[Played]], Iterable[Played]] = iter,
    scheme: Scheme | None = None,
) -> Tables:
    """`play` to the end. `watch` sees each slot on its way.

    Only volunteers get a map's error. The city's crowd, which never responds, has so many visits
    that calibrating it would take ten times as long as playing it.
    """
    is_judged = isinstance(scenario.crowd.people[0], Volunteer)
    people, starts = scenario.crowd.people, np.array(scenario.crowd.slot_starts)
    # The first slot only collects, so most of its row stays 0.
    grid: _Columns = defaultdict(lambda: np.zeros((len(starts), len(people))))
    grid["present"], grid["denied"] = np.zeros((2, len(starts), len(people)), bool)
    slots: list[dict[str, Any]] = []
    visits, stays = [], np.ones(len(people), bool)
    for index, played in enumerate(watch(play(scenario, settings, arms, scheme)), 1):
        if index == 1:
            grid["present"][0], grid["measured_s"][0] = True, played.closed.measured_s
            visits.append(played.closed.heard)
            nothing = {name: type(value)() for name, value in _of_slot(played).items()}
            slots.append(nothing | _of_readings(visits[0], played.closed.readings))
        grid["present"][index] = stays
        grid["measured_s"][index] = played.opened.evidence.sensed_s(len(people)) * stays
        for name, column in _of_people(played).items():
            grid[name][index] = column
        visits.append(played.opened.heard(stays))
        slots.append(_of_slot(played) | _of_readings(visits[-1], played.opened.readings))
        if not is_judged:
            visits[-1] = visits[-1].take(np.unique(visits[-1].cell, return_index=True)[1])
        stays = played.stays

    heard, person = Visits.join(visits), np.arange(len(people))
    arm = np.array(arms or [""] * len(people), object)
    left_at = starts[grid["present"].sum(axis=0) - 1] + settings.clock.slot_s
    measured_s, map_s = grid["measured_s"].sum(axis=0), grid["map_s"].sum(axis=0)
    error_db = math.nan
    if isinstance(people[0], Volunteer):
        error_db = map_error_db(heard, people[0].city, settings)
    whole = {
        "scheme": settings.quota.scheme,
        "elasticity": float(scenario.elasticity),
        "measured_s": measured_s.sum(),
        "map_s": map_s.sum(),
        "cells": len(np.unique(heard.cell)),
        "map_error_db": error_db,
        "stayed": stays.mean(),
    }
    joined_at = [
        each.diary.joins_at if isinstance(each, Volunteer) else starts[0] for each in people
    ]
    tables = Tables(
        runs=_columns([whole]),
        people={
            "person": person,
            "arm": arm,
            "behaviour": np.array(BEHAVIOURS, object)[scenario.behaviour],
            "joined_at": np.array(joined_at, np.float64),
            "left_at": np.where(stays, np.nan, left_at),
            "measured_s": measured_s,
            "map_s": map_s,
        },
        slots={"slot_start": starts} | _columns(slots),
        person_slots={
            "person": np.tile(person, len(starts)),
            "slot_start": starts.repeat(len(people)),
            "arm": np.tile(arm, len(starts)),
        }
        | {name: column.ravel() for name, column in grid.items()},
        draws=_of_draws(played.offered.hours),
    )
    return Tables._make(
        {"seed": np.full(len(next(iter(each.values()))), scenario.seed)} | each for each in tables
    )


def _of_people(played: Played) -> dict[str, Floats | NDArray[np.bool_]]:
    return {
        "added_bits": played.closed.added,
        "contribution": played.contribution,
        "cost": played.cost,
        "demand_s": played.demand_s,
        "quota_s": played.quota_s,
        "used_s": played.spending.used_s,
        "burst_s": played.spending.burst_s,
        "wanted_s": played.wanted_s,
        "served_s": played.served_s,
        "map_s": played.spending.leased_s,
        "denied": played.spending.denied,
    }


def _of_slot(played: Played) -> dict[str, Any]:
    totals = played.totals
    numbers = ("total_s", "granted_s", "qos", "jain", "welfare")
    return {name: float(getattr(totals, name)) for name in numbers} | {
        "fallback": totals.fallback or ""
    }


def _of_draws(hours: Sequence[DrawnHour]) -> _Columns:
    return {
        "user": np.array([each.draw.user_id for each in hours], np.int64),
        "offer": np.array([each.offer.name for each in hours], object),
        "time": np.array([each.draw.time for each in hours], np.float64),
        "drawn": np.array([each.draw.drawn for each in hours], np.int64),
        "chance": np.array([each.offer.chance for each in hours], np.float64),
        "measured_s": np.array([each.measured_s for each in hours], np.float64),
    }


def _of_readings(heard: Visits, readings: int) -> dict[str, int]:
    return {"cells": len(np.unique(heard.cell)), "readings": readings}


def _columns(rows: Sequence[Mapping[str, Any]]) -> _Columns:
    return {
        name: np.array([row[name] for row in rows], object if isinstance(first, str) else None)
        for name, first in rows[0].items()
    }


def map_error_db(visits: Visits, city: City, settings: Settings) -> float:
    """The root mean square, over the whole town, of a cell's estimate less its true waking LAeq.

    Cells that nobody measured count too, or a map could gain by being smaller.
    """
    devices, learned = Devices({}), {}
    if settings.review.calibration:
        linking = gathered([visits], devices, len(np.unique(visits.user)))
        learned = learn(linking, devices.standings, settings.contribution)
    corrections = Corrections(devices.users(learned), settings)
    whole = WholeEstimate(corrections.heard(visits).merged(), corrections, settings.map.resolution)

    axis = np.arange(_STEP_M / 2, city.size_m, _STEP_M)
    x, y = (each.ravel() for each in np.meshgrid(axis, axis))
    times = HOUR_S * (np.array(WAKING_HOURS)[:, None] + 0.5)
    energy = to_energy(city.level_db_at(x, y, times)).mean(axis=0)
    points = cells_of(*city.degrees(x, y), settings.map.resolution)
    cells, cell, area = np.unique(points, return_inverse=True, return_counts=True)
    true_db = to_level(sums(cell, energy) / area)
    error_db = whole.in_cells(cells).level_db[:, ALL_HOURS] - true_db
    return float(np.sqrt(np.average(error_db**2, weights=area)))
