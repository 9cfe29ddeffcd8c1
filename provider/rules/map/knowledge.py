"""What the map already knows: each device's precision in each cell, by day, evening and night.

It fades with age, and one device is one opinion: however often it returns, its precision never
passes 1 / σ_device². Of other people's, only what has been released counts, or a person's points
would show where a lone walker had just been.
"""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from provider.rules.arrays import Flags, Floats, Ints, opens_run, order_of, sums
from provider.rules.rewards.contribution import Evidence, Prior, left_after, precision
from provider.settings.sections import ContributionSettings

Singles = NDArray[np.float32]


def places(cell: Ints, period: NDArray[Any] | int) -> Ints:
    """A cell at a time of day, as one number. H3 leaves the top bits free."""
    return np.asarray(cell << 2 | period)


class Knowledge(NamedTuple):
    """`place` is in order, and `released` has everyone's released precision in each.

    `key` is a place's index and a user, in order. `own` is all of that user's precision there,
    and `shown` the part of it in `released`.
    """

    place: Ints
    released: Floats
    key: Ints
    own: Singles
    shown: Singles

    @classmethod
    def empty(cls) -> Self:
        return cls._make(np.empty(0, kind) for kind in "qdqff")

    @classmethod
    def of(
        cls, visits: Evidence, period: Ints, age_s: Ints, shown: Flags, model: ContributionSettings
    ) -> Self:
        """From every visit to some cells. Those that are `shown` have been released."""
        if not len(visits.user):
            return cls.empty()
        place, index = np.unique(places(visits.cell, period), return_inverse=True)
        order = np.lexsort((-age_s, key := index << 32 | visits.user))
        visits, key, left = visits.take(order), key[order], left_after(age_s[order], model.memory_s)
        gives = left * precision(visits.covered_s, visits.placed_s, visits.device_sd_db, model)
        starts = np.flatnonzero(opens_run(key))
        own, on_show = (
            _capped_sums(each, left * visits.most_precision, starts).astype(np.float32)
            for each in (gives, gives * shown[order])
        )
        return cls(place, sums(key[starts] >> 32, on_show), key[starts], own, on_show)

    @classmethod
    def join(cls, parts: Iterable["Knowledge"]) -> Self:
        """The parts must be of rising cells."""
        shifted, count = [Knowledge.empty()], 0
        for part in parts:
            shifted.append(part._replace(key=part.key + (count << 32)))
            count += len(part.place)
        return cls._make(map(np.concatenate, zip(*shifted, strict=True)))

    def prior(self, user: Ints | int, cell: Ints, period: Ints, kept: float = 1.0) -> Prior:
        """What is known where these visits lie, once it has faded to `kept`."""
        own, others = np.zeros((2, len(cell)), np.float32)
        if len(self.key):
            index, known = _find(self.place, places(cell, period))
            row, been = _find(self.key, index << 32 | user)
            been &= known
            own[:] = kept * self.own[row] * been
            others[:] = kept * np.maximum(0, self.released[index] * known - self.shown[row] * been)
        return Prior(period.astype(np.uint8), own, others)


def _capped_sums(gives: Floats, most: Floats, starts: Ints) -> Floats:
    """For each run of rows, oldest first, the end of `total = min(total + gives, most)`."""
    so_far = np.cumsum(gives)
    ends = so_far[np.append(starts[1:], len(gives)) - 1]
    whole = np.add.reduceat(gives, starts)
    # The cap last bound at some row, and all that was given after that row counts.
    return np.asarray(np.minimum(whole, ends + np.minimum.reduceat(most - so_far, starts)).clip(0))


def _find(ordered: Ints, wanted: Ints) -> tuple[Ints, Flags]:
    order = order_of(wanted)
    index = np.empty(len(wanted), np.int64)
    # Searching in order is several times faster in a large array.
    index[order] = np.searchsorted(ordered, wanted[order]).clip(max=len(ordered) - 1)
    return index, ordered[index] == wanted
