"""Gauges that come from the store: its size, the users, the arms, and the map.

A thread of their own reads them, and a scrape only copies the last result. So a scrape never waits
for the store, and while the store is away it gets the last figures and the time of their reading.
"""

import logging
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
from provider.rules.map.layer import Layer
from provider.rules.map.tally import SECONDS
from provider.serve import arm_metrics
from provider.settings.sections import MapSettings
from provider.store.devices import device_corrections
from provider.store.engine import health
from provider.store.engine.database import StoreUnavailableError
from provider.store.ledger import state, stored_slots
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
            by_arm = list(arm_metrics.read(connection, self._trial.settings, now))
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
