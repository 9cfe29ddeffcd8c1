"""Gauges that come from the store: its size, the users, the arms, and the map.

A thread of their own reads them, and a scrape only copies the last result. So a scrape never waits
for the store, and while the store is away it gets the last figures and the time of their reading.
"""

import logging
import math
import shutil
import threading
import time
from collections.abc import Iterator
from contextlib import suppress
from typing import Self

import h3.api.basic_int as h3
import msgspec
import numpy as np
from prometheus_client import CollectorRegistry
from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector
from sqlalchemy import Connection

from hubbub.protocol.messages import Cell
from provider.noisemap import layers
from provider.rules.arrays import sums
from provider.rules.local_days import day_of
from provider.rules.map.layer import Layer
from provider.rules.map.tally import SECONDS
from provider.rules.rewards.leases import burst_pool_s
from provider.settings.arms import OUTSIDE, rules_of
from provider.settings.sections import MapSettings, Settings
from provider.store.devices import device_corrections
from provider.store.engine import health
from provider.store.engine.database import StoreUnavailableError
from provider.store.ledger import slot_pages, state, stored_slots
from provider.store.ledger.slot_pages import MarketTurnout
from provider.store.map import map_layers
from provider.store.people import crowd, erasures
from provider.trial.folder import Trial, disk_folder

log = logging.getLogger(__name__)

MAX_CELLS = 500
_EVERY_S = 2
# After a reading the thread rests for this multiple of the time that it took.
_REST = 50
# PostgreSQL's work shows only as time spent waiting.
_REST_AFTER_WAITING = 10
_STATUSES = ("measuring", "looking", "silent", "finished", "never")
_OF_MARKET = {
    "total_seconds": "Map time on offer in the open slot; NaN where the map is free.",
    "demand_seconds": "The demand that counts in the open slot; NaN where the map is free.",
    "granted_seconds": "Quota guaranteed in the open slot; NaN where the map is free.",
    "pool_seconds": "Burst pool left in the open slot; NaN where the map is free.",
    "effort_ratio": "The share of quotas that twice the effort would raise; NaN if none is tried.",
    "jain_index": "Jain's index of the open slot's quotas; NaN without two people to compare.",
    "leased_seconds": "Map time leased so far in the open slot, from any source.",
    "denials": "Map requests denied so far in the open slot.",
}


class StoreMetrics(Collector):
    """Reads in the background for the length of a `with` block."""

    def __init__(self, trial: Trial, registry: CollectorRegistry) -> None:
        self._trial = trial
        self._disk = disk_folder(trial.folder, trial.database)
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="store metrics", daemon=True)
        self._reviewed_as_of: tuple[int | None, ...] | None = None
        self._reviewed: list[GaugeMetricFamily] = []
        # Replaced whole, since a scrape reads it from another thread.
        self._latest: list[GaugeMetricFamily] = []
        registry.register(self)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stop.set()
        self._thread.join(timeout=1)

    def collect(self) -> Iterator[GaugeMetricFamily]:
        with suppress(OSError):
            disk = shutil.disk_usage(self._disk)
            yield _gauge("disk_free_bytes", "Room left on the trial's disk.", disk.free)
            yield _gauge("disk_size_bytes", "Size of the trial's disk.", disk.total)
        yield from self._latest

    def read(self, wall: float) -> None:
        size_bytes = self._trial.database.size_bytes()
        with self._trial.database.read() as connection:
            stored = state.read(connection)
            version = map_layers.version(connection)
            # These cost more, and change only with a close, a review or a change of logins.
            as_of = (version, stored.open_slot, stored.accounts_version)
            if as_of != self._reviewed_as_of:
                self._reviewed = [
                    _discounted(connection),
                    _visited(connection, stored.open_slot),
                    *_map(self._layer(connection), self._trial.settings.map),
                ]
                self._reviewed_as_of = as_of
            now = stored.clock.at(wall) if stored.clock else wall
            enrolled = health.enrolled_count(connection)
            active = health.enrolled_count(connection, now - self._trial.settings.clock.slot_s)
            owed = erasures.count(connection)
            nodes = crowd.working_nodes(connection)
            silent = len(crowd.silent_nodes(connection, self._trial.settings, now)) if nodes else 0
            by_arm = list(_arm_gauges(connection, self._trial.settings, now))
        self._latest = [
            _gauge("store_read_timestamp_seconds", "When the store's gauges were read.", wall),
            _gauge("store_size_bytes", "Size of the database.", size_bytes),
            _gauge("enrolled_users", "Users who are not revoked.", enrolled),
            _gauge("active_users", "Users who sent readings in the last slot's length.", active),
            _gauge("owed_erasures", "Erasures that are begun and not finished.", owed),
            _gauge("stations", "Nodes that have ever had a reading accepted.", nodes),
            _gauge("silent_stations", "Those of them with none accepted for a day.", silent),
            *self._reviewed,
            *by_arm,
        ]

    def _layer(self, connection: Connection) -> Layer:
        """The published one. Building one here would take the processor from ingest."""
        wanted = ("shown.periods", "encoded", "contributors", "held.cell")
        return layers.load(connection, self._trial.settings, only=wanted) or Layer.empty()

    def _run(self) -> None:
        rest_s, failed = 0.0, False
        while not self._stop.wait(rest_s):
            began, began_cpu, rest_s = time.monotonic(), time.thread_time(), _EVERY_S
            try:
                self.read(time.time())
                worked_s, took_s = time.thread_time() - began_cpu, time.monotonic() - began
                rest_s, failed = max(rest_s, _REST * worked_s, _REST_AFTER_WAITING * took_s), False
            except StoreUnavailableError:
                pass  # The loop reports it.
            except Exception:
                if not failed:
                    log.exception("could not read the store's metrics; trying again")
                failed = True


def _discounted(connection: Connection) -> GaugeMetricFamily:
    doubted = (
        user for user, its in device_corrections.unusual(connection).items() if its.trust < 1
    )
    count = len(set(doubted) - health.revoked_ids(connection))
    return _gauge("discounted_users", "Enrolled users whose trust is below 1.", count)


def _visited(connection: Connection, open_slot: int | None) -> GaugeMetricFamily:
    closed = None if open_slot is None else stored_slots.open_slot(connection).earned_in
    count = health.visited_cells(connection, closed)
    return _gauge("slot_visited_cells", "Cells measured in the slot that closed last.", count)


def _map(layer: Layer, rules: MapSettings) -> list[GaugeMetricFamily]:
    cells, periods = layer.shown.cells, layer.shown.periods
    seconds = sums(np.searchsorted(cells, periods.cell), periods.values[:, SECONDS], len(cells))
    # Prometheus keeps what it saw past an erasure, so age does not release a lone walker's cell.
    rows = np.flatnonzero(
        layer.contributors >= (rules.min_contributors if rules.delay_s != 0 else 1)
    )
    busiest = rows[np.argsort(-seconds[rows], kind="stable")[:MAX_CELLS]]

    which = f"the {MAX_CELLS} most measured cells that enough people share"
    levels = {
        field: GaugeMetricFamily(
            f"hubbub_cell_{name}_decibels", f"{about} of {which}.", labels=("h3", "lat", "lon")
        )
        for field, name, about in (
            ("laeq_db", "laeq", "Energy mean level"),
            ("level_db", "level", "Estimated usual level"),
            ("level_sd_db", "level_sd", "Standard deviation of the estimated level"),
        )
    }
    for cell, encoded in zip(cells[busiest].tolist(), layer.encoded[busiest], strict=True):
        lat, lon = h3.cell_to_latlng(cell)
        figures = msgspec.json.decode(encoded, type=Cell)
        for field, gauge in levels.items():
            if (decibels := getattr(figures, field)) is not None:
                gauge.add_metric((f"{cell:x}", f"{lat:.5f}", f"{lon:.5f}"), decibels)

    coverage = GaugeMetricFamily(
        "hubbub_map_cells", "Cells in the map's window, by who may see them.", labels=("state",)
    )
    coverage.add_metric(("shared",), len(rows))
    coverage.add_metric(("thin",), len(cells) - len(rows))
    coverage.add_metric(("held",), len(np.setdiff1d(layer.held.cell, cells)))
    area_m2 = len(np.union1d(layer.held.cell, cells)) * h3.average_hexagon_area(
        rules.resolution, "m^2"
    )
    area = _gauge("map_area_square_meters", "Area of those cells, at their mean size.", area_m2)
    return [*levels.values(), coverage, area]


def _gauge(name: str, about: str, value: float) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"hubbub_{name}", about, value)


def labels_of(settings: Settings) -> dict[str, str]:
    """No arm's name has brackets, and Prometheus would drop an empty label."""
    if not settings.arms:
        return {OUTSIDE: "(everyone)"}
    return {OUTSIDE: "(outside)"} | {arm: arm for arm in sorted(settings.arms)}


def _arm_gauges(
    connection: Connection, settings: Settings, now: float
) -> Iterator[GaugeMetricFamily]:
    labels = labels_of(settings)
    yield from _settings_by_arm(settings, labels)
    yield from _people_by_arm(connection, settings, labels, now)
    families = {name: _arm_family(name, about) for name, about in _OF_MARKET.items()}
    for slot in slot_pages.newest(connection, range(1)):
        in_slot = stored_slots.markets(connection, slot)
        compared = crowd.compared(connection, slot.start)
        for arm, label in labels.items():
            lived = MarketTurnout(
                stored_slots.market_of(in_slot, arm), crowd.Turnout(compared=compared[arm])
            )
            for name, value in _market_figures(lived).items():
                families[name].add_metric([label], math.nan if value is None else value)
    yield from families.values()


def _settings_by_arm(settings: Settings, labels: dict[str, str]) -> list[GaugeMetricFamily]:
    scheme = _arm_family("scheme_info", "The scheme in the settings.", "scheme")
    alpha = _arm_family("alpha_ratio", "The share of spent quotas that may have some left.")
    for arm, label in labels.items():
        rules = rules_of(settings, arm)
        scheme.add_metric([label, rules.scheme], 1)
        alpha.add_metric([label], rules.alpha)
    return [scheme, alpha]


def _people_by_arm(
    connection: Connection, settings: Settings, labels: dict[str, str], now: float
) -> list[GaugeMetricFamily]:
    about = "People who measured in the last week, have yet to, are quiet, finished or never came."
    people = _arm_family("people", about, "status")
    joined = _arm_family("joined_people", "People who ever made contact, leavers included.")
    measured = _arm_family("measured_today_seconds", "Time that people measured this local day.")
    today = day_of(now, settings.clock.time_zone)
    counted = crowd.headcounts(connection, now, settings=settings)
    days = crowd.daily(connection, range(today, today + 1), settings)
    for arm, label in labels.items():
        found = crowd.by_status([each for each in counted if each.arm == arm])
        for status in _STATUSES:
            people.add_metric([label, status], found[status])
        joined.add_metric([label], found["joined"])
        measured.add_metric([label], sum(day.measured_s for day in days if day.arm == arm))
    return [people, joined, measured]


def _market_figures(lived: MarketTurnout) -> dict[str, float | None]:
    market = lived.market
    of_quotas = {
        "total_seconds": market.total_s,
        "demand_seconds": market.demand_s,
        "granted_seconds": market.granted_s,
        "pool_seconds": burst_pool_s(market.total_s, market.granted_s, market.burst_s),
        "effort_ratio": market.effort_share,
        "jain_index": lived.fairness,
    }
    return {
        **(dict.fromkeys(of_quotas) if lived.is_free else of_quotas),
        "leased_seconds": market.used_s + market.burst_s + market.welcome_s + market.free_s,
        "denials": market.denials,
    }


def _arm_family(name: str, about: str, *more_labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"hubbub_arm_{name}", about, labels=("arm", *more_labels))
