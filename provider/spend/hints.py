"""Where a visit would earn most now. Only what is on show is counted, so hints betray nobody."""

import numpy as np

from hubbub.protocol.messages import Hint
from provider.noisemap.corrections import Corrections
from provider.noisemap.places import CellCentres
from provider.noisemap.tally import Sums
from provider.rules import market
from provider.rules.arrays import Flags, Floats, Ints
from provider.rules.contribution import Evidence
from provider.settings.sections import Settings


def least_crowded(crowding: Floats, mapped: Flags, distance: Floats, count: int) -> Ints:
    """`crowding` is the precision that others have given each place in this slot.

    Of the places that nobody has visited in it, the unmapped come first, then the nearest.
    """
    rank = np.where(crowding > 0, 2e3 + crowding * 1e9, mapped * 1e3) + distance
    rows = np.argpartition(rank, count)[:count] if len(rank) > count else np.arange(len(rank))
    return rows[np.argsort(rank[rows])]


def priced(
    places: CellCentres, present: Sums, user_id: int, corrections: Corrections, settings: Settings
) -> list[Hint]:
    """`present` has the stays on show that were measured in this slot."""
    stays, user = present.at(places.cell), np.array([user_id])
    others = Evidence(
        user=stays.key.astype(np.int64),
        cell=stays.cell,
        start=0 * stays.cell,
        covered_s=stays.values[:, 0],
        placed_s=stays.values[:, 1],
        device_sd_db=corrections.device_sd_db(stays.key),
        earning=np.ones(len(stays.cell), bool),
    )
    trust, sd_db = corrections.trust(user).item(), corrections.device_sd_db(user).item()
    bits = market.worth_of_a_minute(
        user_id, places.cell, others, trust=trust, sd_db=sd_db, settings=settings
    )
    return [
        Hint(h3=f"{cell:x}", lat=round(lat, 6), lon=round(lon, 6), bits=round(earned, 3))
        for cell, lat, lon, earned in zip(*(c.tolist() for c in (*places, bits)), strict=True)
    ]
