"""The participants' map during one slot, as far as it bears on what people earn, pay and do."""

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np

from hubbub.protocol.messages import Hint
from phone_sim.person import Bbox
from provider.rules.devices.standing import Standing
from provider.rules.map import hints
from provider.rules.map.corrections import Corrections
from provider.rules.map.estimate import Town
from provider.rules.map.layer import Layer, sort_out
from provider.rules.map.live import FreshVisits, PublicCells
from provider.rules.map.places import Box
from provider.rules.map.tally import Sums, Tally
from provider.rules.map.visits import Visits
from provider.rules.rewards.offers import Offer
from provider.settings.sections import Settings
from testbed.simulation.intake import SlotVisits


class SlotMap:
    """Each part is worked out only if somebody asks, and no cell's level ever is."""

    def __init__(
        self,
        slot: int,
        closed: Visits,
        arriving: SlotVisits,
        standings: Mapping[int, Standing],
        settings: Settings,
    ) -> None:
        self._slot, self._closed, self._arriving = slot, closed, arriving
        self._settings, self._corrections = settings, Corrections(standings, settings)
        self._batches_in = 0

    @cached_property
    def layer(self) -> Layer:
        known, shown, held = sort_out(self._closed, self._slot, self._corrections, self._settings)
        cells = np.unique(shown.cell)
        blank = Sums(cells, np.zeros(len(cells), np.int32), np.zeros((len(cells), 4)))
        return Layer(
            town=Town.blank(),
            slot=self._slot,
            known=known,
            shown=Tally.empty()._replace(periods=blank),
            encoded=np.empty(len(cells), object),
            contributors=np.zeros(len(cells), np.int64),
            held=held.take(np.argsort(held.user)),
        )

    def is_empty(self, user: int, bbox: Bbox | None, now: float) -> bool:
        """Ask in order of time."""
        box = Box(*bbox) if bbox else None
        # Within a slot a view only ever gains cells, so most answers need no fresh visit.
        return self._public.view(user, box).is_empty and self._at(now).view(user, box).is_empty

    def hints(
        self, user: int, bbox: Bbox | None, now: float, offers: Sequence[Offer] = ()
    ) -> list[Hint]:
        if not self._settings.map.hints:
            return []
        public, box = self._at(now), Box(*bbox) if bbox else None
        view = public.view(user, box)
        return hints.for_user(
            user, public, view.inside, view.held, box, now, self._settings, offers=offers
        )

    @cached_property
    def _public(self) -> PublicCells:
        fresh = FreshVisits(self._slot, self._settings.map)
        return PublicCells(self.layer, self._corrections, [fresh])

    def _at(self, now: float) -> PublicCells:
        arrived = int(np.searchsorted(self._arriving.arrival, now, "right"))
        if arrived < self._batches_in:
            del self._public
            self._batches_in = 0
        if arrived > self._batches_in:
            rows = slice(self._batches_in, arrived)
            new = self._arriving.by_batch.take(rows)
            self._public.fresh[self._slot].add(new)
            self._public.fold(self._slot)
            self._batches_in = arrived
        return self._public
