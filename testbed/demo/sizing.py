"""A capacity and a QoS target to suit the crowd, as an operator would choose them from a pilot.

Both stay fixed for the whole run. Slots turn out scarce or spare by what people do in them.
"""

from collections.abc import Sequence

import numpy as np

from hubbub.incentives import itf_ccp
from phone_sim.person import Person
from provider.rules.cells import cells_of
from provider.rules.contribution import Evidence, value
from provider.rules.uncertainty import FIRST_SPREAD
from provider.rules.validation import Columns, Limits, Verdict, check
from provider.rules.visits import fix_weight
from provider.settings.sections import Settings

_USUAL = Settings()
_MOST_SLOTS = 48


def quota_settings(people: Sequence[Person], slot_starts: Sequence[int]) -> dict[str, float]:
    """Under these, about a quarter of the slots reach the QoS target, and half run short."""
    sample = slot_starts[:: 1 + len(slot_starts) // _MOST_SLOTS]
    forecasts = np.array([_forecast(people, start) for start in sample]).reshape(-1, 2)
    bits, claims_s = forecasts[forecasts.all(axis=1)].T
    if not len(bits):
        return {}
    target_bits = float(np.quantile(bits, 0.75))
    enough_s = claims_s / np.minimum(1, bits / target_bits)
    return {
        "qos_target_bits": float(f"{target_bits:.2g}"),
        "capacity_s": float(f"{0.9 * np.median(enough_s):.2g}"),
    }


def _forecast(people: Sequence[Person], start: int) -> tuple[float, float]:
    """The bits gathered in a slot, and the most that its contributors can be granted for them."""
    slot_s, resolution = _USUAL.clock.slot_s, _USUAL.map.resolution
    limits = Limits(start, start + slot_s, _USUAL.map.max_accuracy_m)
    visits, demands_s = [], []
    for number, person in enumerate(people):
        readings = Columns.of(person.readings(start, start + slot_s).messages())
        usable = check(readings, limits) == Verdict.ACCEPTED
        if not usable.any():
            continue
        seconds = np.nan_to_num(readings.duration_s[usable], nan=1)
        visits.append(
            Evidence(
                user=np.full(len(seconds), number),
                cell=cells_of(readings.lat[usable], readings.lon[usable], resolution),
                start=np.full(len(seconds), start),
                covered_s=seconds,
                placed_s=seconds * fix_weight(readings.accuracy_m[usable], resolution),
                device_sd_db=np.full(len(seconds), _USUAL.contribution.device_sd_db),
                earning=np.full(len(seconds), True),
            )
        )
        demands_s.append(person.map_use(start + slot_s, slot_s).declared_s)
    if not visits:
        return 0, 0
    evidence = Evidence._make(map(np.concatenate, zip(*visits, strict=True)))
    demand_s, ones = np.array(demands_s), np.ones(len(demands_s))
    claims_s = itf_ccp(
        demand=demand_s,
        sigma=FIRST_SPREAD * demand_s,
        alpha=_USUAL.quota.alpha,
        contribution=ones,
        cost=ones,
        total=demand_s.sum(),
        qos=1,
    )
    return value(evidence, start, slot_s, _USUAL.contribution).bits.sum(), claims_s.sum()
