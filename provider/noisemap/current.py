"""What to do when the published layer is stale, because the review is behind.

There is one policy, in `layer_to_use`. If the reader's cells have at most `MOST_VISITS`, they are
summed afresh, and the answer is exact. With more, the stale layer has to do until the review
publishes the next. Where that decides pay, `PriorKnowledge.stale_layer` says so, and the close
records it.
"""

from collections.abc import Callable, Mapping
from concurrent.futures import Future
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from provider.noisemap import layers
from provider.noisemap.layers import stored_corrections
from provider.rules.devices.standing import Standing
from provider.rules.map import release
from provider.rules.map.corrections import Corrections
from provider.rules.map.knowledge import Knowledge
from provider.rules.map.layer import Layer
from provider.rules.map.visits import periods_of
from provider.rules.rewards.contribution import Evidence, Prior, left_after
from provider.settings.sections import Settings
from provider.store.engine.database import Database
from provider.store.map import map_layers
from provider.store.readings import visits as stored_visits
from provider.store.readings.visits import CellsVisited
from provider.system.threads import in_a_thread

# Reading and summing this many takes about a second, which is as long as receipts should wait.
MOST_VISITS = 150_000


def layer_to_use(
    connection: Connection,
    settings: Settings,
    least_slot: int,
    only: tuple[str, ...] = ("",),
    cells: CellsVisited | None = None,
) -> Layer | None:
    """The published layer, or None if the caller must sum the visits.

    A layer from before `least_slot` is stale. `only` is as for `layers.load`. A caller who needs
    just some `cells` names them.
    """
    if layer := layers.load(connection, settings, least_slot, only):
        return layer
    return layers.load(connection, settings, 0, only) if _is_large(connection, cells) else None


def _is_large(connection: Connection, cells: CellsVisited | None = None) -> bool:
    if not stored_visits.has_more_than(connection, MOST_VISITS):
        return False
    return cells is None or stored_visits.cells_have_more_than(connection, MOST_VISITS, cells)


class Loaded(NamedTuple):
    """`version` is of the layer that was in the store, whether or not it would do."""

    layer: Layer
    corrections: Corrections
    version: int | None
    is_published: bool


class LayerLoader:
    """Gets the layer under a provider's map: a large one in a thread, so that ingest goes on.

    Without a `database` of its own to read, it has no thread.
    """

    def __init__(self, settings: Settings, database: Database | None) -> None:
        self._settings = settings
        self._database = database
        self._loading: Future[Loaded] | None = None

    @property
    def is_busy(self) -> bool:
        return self._loading is not None and not self._loading.done()

    def get(self, connection: Connection, least_slot: int, slot: int) -> Loaded | None:
        """None until the thread has it. A layer from before `least_slot` is stale."""
        if self.is_busy:
            return None
        loading, self._loading = self._loading, None
        if loading and loading.result().version == map_layers.version(connection):
            return loading.result()
        if not (self._database and _is_large(connection)):
            return self._load(connection, least_slot, slot)
        database = self._database

        def load() -> Loaded:
            with database.read() as own:
                return self._load(own, least_slot, slot)

        self._loading = in_a_thread("layer", load)
        return None

    def _load(self, connection: Connection, least_slot: int, slot: int) -> Loaded:
        published = layer_to_use(connection, self._settings, least_slot)
        return Loaded(
            layer=published or layers.build(connection, self._settings, slot),
            corrections=stored_corrections(connection, self._settings),
            version=map_layers.version(connection),
            is_published=published is not None,
        )


@dataclass
class PriorKnowledge:
    """What the map knew as a slot opened, for valuing its visits, or those of one `user`.

    With a stale layer, each person's own visits since are added, but not other people's.
    Everyone's `standings` are asked for only if the review is behind.
    """

    connection: Connection
    slot: int
    standings: Callable[[], Mapping[int, Standing]]
    settings: Settings
    user: int | None = None
    # Once an answer has come from a stale layer, that layer's slot.
    stale_layer: int | None = field(default=None, init=False)

    def at(self, visits: Evidence) -> Prior:
        settings, (summed_at, knowledge) = self.settings, self._summed
        where = visits.user, visits.cell, periods_of(visits.start, settings.clock.time_zone)
        left = left_after(self.slot - summed_at, settings.contribution.memory_s)
        prior = knowledge.prior(*where, left.item())
        if summed_at < self.slot:
            self.stale_layer = summed_at
            users = range(visits.user.min(), visits.user.max() + 1)
            since = stored_visits.own_visits_between(self.connection, summed_at, self.slot, users)
            held = np.ones(len(since.user), bool)
            own = self._corrections.knowledge(since, ~held, held, self.slot)
            prior.own[:] += own.prior(*where).own
        return prior

    @cached_property
    def _summed(self) -> tuple[int, Knowledge]:
        connection, slot, settings = self.connection, self.slot, self.settings
        since = release.first_day(slot, settings.map)
        cells = CellsVisited(slot=slot, user=self.user, since=since)
        layer = layer_to_use(connection, settings, slot, ("known",), cells)
        # One from a later slot, as after a repair of the clock, would know these very visits.
        if layer and layer.slot <= slot:
            return layer.slot, layer.known
        return slot, layers.build_knowledge(connection, settings, slot, self._corrections, cells)

    @cached_property
    def _corrections(self) -> Corrections:
        return Corrections(self.standings(), self.settings)
