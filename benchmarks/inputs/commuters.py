"""People who each cross six of a city's cells an hour, as stored visits, and a map request."""

import h3.api.basic_int as h3
import numpy as np

from hubbub.protocol.messages import ServiceReply
from provider.noisemap.replies import LiveMap
from provider.rules.map.visits import HISTOGRAM, VISIT_S, Visits

SLOT, SLOT_S = 1_797_854_400, 3600
CITY = np.array(h3.grid_disk(h3.latlng_to_cell(45.76, 4.83, 10), 25))
BOX = (4.80, 45.74, 4.86, 45.78)
CELLS_PER_HOUR, BARS = 6, 30
# Where each user's route begins. It is the same every hour, as a commuter's is.
_ROUTE = np.random.default_rng(0).integers(len(CITY), size=10_001)


def visits_of(users: np.ndarray, slot: int, random: np.random.Generator) -> Visits:
    user = np.repeat(users, CELLS_PER_HOUR)
    rows = len(user)
    bars = np.ones((rows, BARS), HISTOGRAM)
    bars["decibels_x10"] = random.normal(600, 60, bars.shape)
    level, seconds = bars["decibels_x10"] / 10, np.full(rows, float(BARS))
    return Visits(
        user=user,
        cell=CITY[(_ROUTE[user] + np.arange(rows) % CELLS_PER_HOUR) % len(CITY)],
        start=slot + VISIT_S * random.integers(SLOT_S // VISIT_S, size=rows),
        readings=np.full(rows, BARS),
        covered_s=seconds,
        placed_s=seconds,
        seconds=seconds,
        energy=(10 ** (level / 10)).sum(axis=1),
        street_energy=np.full(rows, np.nan),
        level_sum=level.sum(axis=1),
        histogram=np.array([each.tobytes() for each in bars], object),
    )


def ask(noise_map: LiveMap, user: int) -> bytes:
    reply = ServiceReply(
        id="r", now=0, source="quota", charged_s=0, until=0, remaining_s=0, welcome_s=0, cells=[]
    )
    return noise_map.encode(reply, user, BOX)
