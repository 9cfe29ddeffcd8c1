"""Where a visit would earn most now. Only what is on show is counted, so hints betray nobody."""

import numpy as np

from hubbub.protocol.messages import Hint
from provider.noisemap.corrections import Corrections
from provider.noisemap.places import CellCentres
from provider.rules.arrays import Flags, Floats
from provider.rules.contribution import information, precision

VISIT_LENGTH_S = 60.0


def best(
    places: CellCentres,
    crowding: Floats,
    mapped: Flags,
    centre: tuple[float, float],
    *,
    count: int,
    user_id: int,
    corrections: Corrections,
) -> list[Hint]:
    """`crowding` is the precision that others have given each place in this slot.

    Places that nobody has visited in it earn the same: the unmapped come first, then the nearest.
    """
    rank = np.where(crowding > 0, 2e3 + crowding * 1e9, mapped * 1e3) + places.degrees_from(*centre)
    rows = np.argpartition(rank, count)[:count] if len(rank) > count else np.arange(len(rank))
    rows = rows[np.argsort(rank[rows])]

    user, stay_s, model = np.array([user_id]), np.array([VISIT_LENGTH_S]), corrections.model
    own = precision(stay_s, stay_s * corrections.trust(user), corrections.device_sd_db(user), model)
    total = crowding[rows] + own
    bits = information(total, model) * own / np.where(total > 0, total, 1)
    columns = (column.tolist() for column in (*places.take(rows), bits))
    return [
        Hint(h3=f"{cell:x}", lat=round(lat, 6), lon=round(lon, 6), bits=round(earned, 3))
        for cell, lat, lon, earned in zip(*columns, strict=True)
    ]
