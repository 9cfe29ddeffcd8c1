"""The participants' map: the public cells, each user's own held visits over them, and hints."""

import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager

import msgspec
import numpy as np
from sqlalchemy import Connection

from hubbub.protocol.messages import Cell, ServiceReply, encode
from provider.noisemap.current import MOST_VISITS, LayerLoader
from provider.rules.area import Area
from provider.rules.arrays import Floats, Ints
from provider.rules.map import hints
from provider.rules.map.corrections import Corrections
from provider.rules.map.estimate import Estimate
from provider.rules.map.indicators import estimated
from provider.rules.map.layer import Layer, encode_cells
from provider.rules.map.live import FreshVisits, MapView, PublicCells
from provider.rules.map.places import Box, among
from provider.rules.map.street_cells import StreetCells, lay_over
from provider.rules.map.streets import Streets
from provider.rules.map.tally import Tally
from provider.rules.map.visits import Visits
from provider.rules.rewards.offers import Offer
from provider.settings.sections import Settings
from provider.store.engine.database import Database
from provider.store.map import map_layers, streets
from provider.store.readings import excluded_visits
from provider.store.readings import visits as stored_visits

MAX_CELLS = 5000
# Leaves room under 1 MB for the rest of the reply.
MAX_CELL_BYTES = 980_000
REREAD_S = 2.0

# Past this many fresh visits, upkeep rests for a multiple of the time that it last took.
_FEW_VISITS = 2000
_REST = 10
_NO_LAYER = -1
_decode_cell = msgspec.json.Decoder(Cell).decode


Bbox = tuple[float, float, float, float]


class LiveMap:
    """If `shared`, other providers store visits too, so they are read back and `add` is ignored.

    It lays up to `MOST_VISITS` of a slot over the layer. Any more wait for the slot's review.
    """

    def __init__(
        self,
        settings: Settings,
        *,
        shared: bool = False,
        database: Database | None = None,
        area: Area | None = None,
    ) -> None:
        self._settings = settings
        self._shared = shared
        self._loader = LayerLoader(settings, database)
        self._public_cells = PublicCells(Layer.empty(), Corrections({}, settings), [])
        self._area = area
        self._streets: StreetCells | None = None
        self._streets_version = 0
        self._slot: int | None = None
        self._version: int | None = None
        self._is_published = False
        self._stamp: tuple[int | None, ...] = ()
        self._rest_until = self._reread_at = 0.0

    @property
    def is_loading(self) -> bool:
        return self._loader.is_busy

    def refresh(self, connection: Connection, slot: int, now: float) -> bool:
        """Whether it can answer. Call it before storing a group that has a map request."""
        version = map_layers.version(connection)
        is_current = (slot, version) == (self._slot, self._version)
        if not is_current and not self._renew(connection, slot, version):
            return False
        if self._shared and (began := time.monotonic()) >= self._reread_at:
            for each in self._uncovered(self._public_cells.layer.slot, slot):
                if not stored_visits.slots_have_more_than(connection, MOST_VISITS, each, each):
                    self._fresh(each).catch_up(stored_visits.visits_in(connection, each))
            self._reread_at = began + max(REREAD_S, _REST * (time.monotonic() - began))
        return True

    def add(self, visits: Visits, slot: int, now: float) -> None:
        """Called with what this provider has just committed."""
        if not self._shared and len(visits.user):
            fresh = self._fresh(slot)
            if fresh.is_behind or fresh.size < MOST_VISITS:
                fresh.add(visits)
            if fresh.is_full:
                self._fold()

    def is_empty(self, user_id: int, bbox: Bbox | None, streets: bool = False) -> bool:
        """Whether this user would see no cell, nor any street if they asked for those."""
        box = Box(*bbox) if bbox else None
        if streets and self._streets and self._streets.places.inside(box).any():
            return False
        return self._view(user_id, box).is_empty

    def encode(
        self,
        reply: ServiceReply,
        user_id: int,
        bbox: Bbox | None,
        streets: bool = False,
        offers: Sequence[Offer] = (),
    ) -> bytes:
        """The reply with the cells, hints and perhaps streets that this user may see."""
        public_cells, box = self._public_cells, Box(*bbox) if bbox else None
        inside, rows, own, held = self._view(user_id, box)
        if self._settings.map.hints:
            walkable = self._streets.walkable if self._streets else None
            reply.hints = hints.for_user(
                user_id,
                public_cells,
                inside,
                held,
                box,
                reply.now,
                self._settings,
                walkable,
                offers,
            )
        if reply.reason:
            return encode(reply)
        centre = box.centre if box else public_cells.middle
        if streets and self._streets:
            stretches, reply.truncated = self._streets.in_box(box, centre)
            found = self.street_levels(user_id, stretches)
            reply.streets = self._streets.levels(self._streets_version, stretches, found)

        # Own cells are numbered after the public ones.
        distance = np.concatenate(
            [public_cells.places.take(rows).degrees_from(*centre), own.degrees_from(*centre)]
        )
        nearest = np.argsort(distance)[:MAX_CELLS]
        is_own = nearest >= len(rows)
        sent = self._public(rows[nearest[~is_own]])
        own_cells = self._own(own.cell[nearest[is_own] - len(rows)], held)
        for place, cell in zip(is_own.nonzero()[0].tolist(), own_cells, strict=True):
            sent.insert(place, cell)
        room = MAX_CELL_BYTES - (len(msgspec.json.encode(reply.streets)) if reply.streets else 0)
        if sum(map(len, sent)) + len(sent) > room + 1:
            ends = np.cumsum([len(cell) + 1 for cell in sent])
            sent = sent[: np.searchsorted(ends, room + 1, "right")]

        reply.cells, reply.truncated = [], reply.truncated or len(sent) < len(distance)
        # A quotation mark inside a string is escaped, so the request's id cannot match.
        before, _, after = encode(reply).rpartition(b'"cells":[]')
        # The ends go on first, so that the cells are copied only once.
        sent = sent or [b""]
        sent[0] = before + b'"cells":[' + sent[0]
        sent[-1] += b"]" + after
        return b",".join(sent)

    def street_levels(self, user_id: int, stretches: Ints) -> Estimate:
        """As this user may see them. The trial must have streets."""
        assert self._streets is not None
        self._keep_up()
        public_cells, held = self._public_cells, self._public_cells.held_for(user_id)
        rows, place = np.unique(self._streets.row[stretches], return_inverse=True)
        cells = self._streets.places.cell[rows]
        nothing = Tally.empty().heard
        found = estimated(cells, nothing, public_cells.corrections, public_cells.layer.town)
        is_own, is_public = np.isin(cells, held.cell), public_cells.places.has(cells)
        is_public[is_public] = public_cells.mapped[public_cells.rows(cells[is_public])]
        is_public &= ~is_own
        lay_over(found, is_public, self._public(public_cells.rows(cells[is_public])))
        lay_over(found, is_own, self._own(cells[is_own], held))
        return found.within(place, self._streets.streets.stretch_db[stretches])

    def worth(self, user_id: int, cells: Ints, now: float, offers: Sequence[Offer] = ()) -> Floats:
        """The bits that a minute would earn this user in each of these cells, given in order."""
        self._keep_up()
        return hints.worth(user_id, self._public_cells, cells, now, self._settings, offers)

    @property
    def streets(self) -> Streets | None:
        """Those that `street_levels` speaks of. They change at a `refresh`."""
        return self._public_cells.corrections.streets

    def busiest(self, limit: int) -> list[Cell]:
        """The cells with the most seconds, as someone who has measured nothing would see them."""
        self._keep_up()
        return [_decode_cell(cell) for cell in self._public(self._public_cells.busiest(limit))]

    def _view(self, user_id: int, box: Box | None) -> MapView:
        self._keep_up()
        return self._public_cells.view(user_id, box)

    def _renew(self, connection: Connection, slot: int, version: int | None) -> bool:
        """A published layer may be a slot behind, since the next is on its way."""
        least_slot, old = slot - self._settings.clock.slot_s, self._public_cells
        if self._is_published and version == self._version:
            if old.layer.slot >= least_slot:
                self._slot = slot
                self._fold()
                return True
        else:
            least_slot = max(least_slot, old.layer.slot)

        # Two large layers at once would double the memory. If this fails, it is tried again.
        old.layer, self._version = Layer.empty()._replace(slot=old.layer.slot), _NO_LAYER
        if (loaded := self._loader.get(connection, least_slot, slot)) is None:
            return False
        stamp = (*excluded_visits.stamp(connection), streets.version(connection))
        # Sums cannot give a visit back, so setting one aside, or new streets, means starting again.
        keeps = self._slot is not None and stamp == self._stamp
        fresh = [
            self._carried_over(
                connection,
                each,
                old.fresh.get(each, FreshVisits(each, self._settings.map)) if keeps else None,
            )
            for each in self._uncovered(loaded.layer.slot, slot)
        ]
        self._public_cells = PublicCells(loaded.layer, loaded.corrections, fresh)
        self._stamp, self._streets_version = stamp, streets.version(connection) or 0
        if not (given := loaded.corrections.streets):
            self._streets = None
        elif not self._streets or self._streets.streets is not given:
            self._streets = StreetCells(given, self._settings.map.resolution, self._area)
        self._slot, self._version, self._is_published = slot, version, loaded.is_published
        self._fold()
        return True

    def _carried_over(
        self, connection: Connection, slot: int, kept: FreshVisits | None
    ) -> FreshVisits:
        anew = FreshVisits(slot, self._settings.map)
        if stored_visits.slots_have_more_than(connection, MOST_VISITS, slot, slot):
            return anew
        # Nor can they give back a user who was erased.
        if kept is None or not kept.users() <= set(stored_visits.visitors_in(connection, slot)):
            anew.resume(stored_visits.visits_in(connection, slot), shared=self._shared)
        elif len(kept.shown.cells) and not kept.was_seen:
            # Nobody asked for a while, so it was summed with corrections that are out of date.
            anew.catch_up(stored_visits.visits_in(connection, slot))
        else:
            return kept
        return anew

    def _uncovered(self, first_slot: int, slot: int) -> list[int]:
        return sorted({first_slot, slot}) if first_slot <= slot else []

    def _fresh(self, slot: int) -> FreshVisits:
        fresh = self._public_cells.fresh
        if slot not in fresh:
            # Any older is of no use: the next request takes up a newer layer.
            for old in [each for each in fresh if each < slot - self._settings.clock.slot_s]:
                del fresh[old]
            fresh[slot] = FreshVisits(slot, self._settings.map)
        return fresh[slot]

    def _keep_up(self) -> None:
        fresh = self._public_cells.fresh.values()
        for each in fresh:
            each.was_seen = True
        if any(each.is_behind for each in fresh) and (
            sum(each.size for each in fresh) < _FEW_VISITS or time.monotonic() >= self._rest_until
        ):
            self._fold()

    def _fold(self) -> None:
        self._rest_until = 0
        with self._upkeep():
            self._public_cells.fold(self._slot or 0)

    @contextmanager
    def _upkeep(self) -> Iterator[None]:
        began = time.monotonic()
        yield
        self._rest_until = max(self._rest_until, began) + _REST * (time.monotonic() - began)

    def _public(self, rows: Ints) -> list[bytes]:
        if len(stale := self._public_cells.stale(rows)):
            with self._upkeep():
                self._public_cells.update(stale)
        return self._public_cells.encoded(rows)

    def _own(self, cells: Ints, held: Visits) -> list[bytes]:
        if not len(cells):
            return []
        public_cells, ordered = self._public_cells, np.sort(cells)
        own = public_cells.corrections.tally(held.take(among(held.cell, ordered)))
        tally, town = public_cells.tally(ordered, own), public_cells.layer.town
        encoded = encode_cells(tally, public_cells.corrections, town)
        return [encoded[row] for row in ordered.searchsorted(cells).tolist()]
