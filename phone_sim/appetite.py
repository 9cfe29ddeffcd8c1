"""How much of the map a person says they want, and how much they turn out to want."""

from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from hubbub.units import HOUR_S
from phone_sim import draws
from phone_sim.person import Bbox, Floats, MapUse

# Interest in the map through the day, as (hours UTC, multiple of a person's usual demand).
_INTEREST = ((0, 4, 6, 8, 11, 13, 15, 18, 21, 24), (0.4, 0.2, 0.5, 1.4, 0.6, 1, 0.6, 1.5, 0.9, 0.4))
_MISJUDGEMENT = 0.25
_SECONDS_PER_LOOK = 400


@dataclass(frozen=True)
class Appetite:
    """`share` is the part of an ordinary slot spent on the map; `exaggeration` inflates claims."""

    owner: str
    share: float
    exaggeration: float = 1.0
    bbox: Bbox | None = None

    @classmethod
    def drawn(
        cls, seed: int, name: str, *, exaggeration: float = 1.0, bbox: Bbox | None = None
    ) -> Self:
        owner = f"{seed}/{name}"
        share = 0.17 * np.exp(0.5 * draws.normal(owner, "appetite", 0)[0])
        return cls(owner, float(share), exaggeration, bbox)

    def demands(self, slot_starts: ArrayLike, slot_s: int) -> tuple[Floats, Floats]:
        """Declared and actual seconds, for many slots at once."""
        starts = np.atleast_1d(slot_starts)
        interest = np.interp((starts + slot_s / 2) / HOUR_S % 24, *_INTEREST)
        mood = np.exp(0.3 * draws.normal(self.owner, "mood", starts))
        expected = np.minimum(self.share * interest * mood, 1) * slot_s
        actual = expected * (1 + _MISJUDGEMENT * draws.normal(self.owner, "misjudgement", starts))
        declared = np.minimum(expected * self.exaggeration, slot_s)
        return declared.round(), actual.clip(0, slot_s).round()

    def map_use(self, slot_start: int, slot_s: int) -> MapUse:
        return self.map_uses([slot_start], slot_s)[0]

    def map_uses(self, slot_starts: ArrayLike, slot_s: int) -> list[MapUse]:
        """`map_use` for many slots, at about the price of one."""
        starts = np.atleast_1d(slot_starts)
        declared_s, actual_s = self.demands(starts, slot_s)
        looks = np.ceil(actual_s / _SECONDS_PER_LOOK).astype(np.int64)
        slot, first = np.repeat(np.arange(len(starts)), looks), np.cumsum(looks) - looks
        # Each look falls somewhere in its own part of the slot, so none overlaps the next.
        order = np.arange(len(slot)) - first[slot]
        idle = 1 - actual_s[slot] / slot_s
        delay = draws.uniform(self.owner, "look", starts[slot] + order) * idle
        opens_at = (starts[slot] + (order + delay) * slot_s / looks[slot]).tolist()
        columns = (column.tolist() for column in (declared_s, actual_s, first, looks))
        return [
            MapUse(declared, actual, tuple(opens_at[at : at + count]), self.bbox)
            for declared, actual, at, count in zip(*columns, strict=True)
        ]
