"""What one more walk would add to a user's contribution and cost, at the market's prices."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import h3
import numpy as np

from hubbub.protocol.messages import Batch, Reading, encode
from hubbub.units import DAY_S
from provider.explanation.facts import Change
from provider.rules.arrays import Ints
from provider.rules.devices.standing import ValuationTerms
from provider.rules.map.knowledge import Knowledge
from provider.rules.map.visits import Visits
from provider.rules.rewards import market
from provider.rules.rewards.contribution import Evidence, Prior
from provider.rules.rewards.cost import Profile, Usage, charges_of
from provider.settings.sections import Settings

WALK_S = 1200
_SPEED_M_S = 1.4
_NOON_HOUR = 12
# As the phone page sends them.
_BATCH_S = 30
_READING = Reading(time=1797829200.125, lat=45.757812, lon=4.832012, accuracy_m=8.5, laeq_db=63.4)
# The mean length of a straight line through a hexagon, in edges.
_CHORD = math.pi * math.sqrt(3) / 4


class PricedWalk(NamedTuple):
    change: Change
    bits: float
    data_charge: float
    battery_wh: float


def priced(terms: ValuationTerms, profile: Profile, settings: Settings) -> Iterator[PricedWalk]:
    """A walk through new streets and, if the map would remember them, the same a day later."""
    chord_m = _CHORD * h3.average_hexagon_edge_length(settings.map.resolution, "m")
    cells = max(1.0, WALK_S * _SPEED_M_S / chord_m)
    stay_s, cell = WALK_S / cells, np.zeros(1, np.int64)
    priors: dict[Change, Prior | None] = {"walk": None}
    if settings.contribution.memory_s and settings.map.window_s > DAY_S:
        priors["same_walk"] = _a_day_after(cell, stay_s, terms, settings)
    for change, prior in priors.items():
        bits = market.worth_of_stays(cell, terms, settings, stay_s=stay_s, prior=prior).item()
        paid = market.paid_bits(cells * bits, terms.trust, settings.quota).item()
        yield PricedWalk(change, paid, *_charges(profile))


def _a_day_after(cell: Ints, stay_s: float, terms: ValuationTerms, settings: Settings) -> Prior:
    nought, seconds, model = 0 * cell, np.array([stay_s]), settings.contribution
    visit = Visits(user=nought, cell=cell, start=nought, covered_s=seconds, placed_s=seconds)
    stay = Evidence.of(visit, {0: terms}, model)
    known = Knowledge.of(stay, nought, nought + DAY_S, np.zeros(1, bool), model)
    return known.prior(0, cell, nought)


def _charges(profile: Profile) -> tuple[float, float]:
    usage, size = Usage(), len(encode(Batch(id="walk", readings=[_READING] * _BATCH_S)))
    for _ in range(WALK_S // _BATCH_S):
        usage.add_upload(size, None, profile, _NOON_HOUR, _BATCH_S)
    return charges_of(usage, WALK_S, profile)
