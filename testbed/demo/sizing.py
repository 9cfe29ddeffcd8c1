"""A capacity and a QoS target to suit the crowd, as an operator would choose them from a pilot.

Both stay fixed for the whole run. Slots turn out scarce or spare by what people do in them.
"""

from collections.abc import Sequence

import numpy as np

from phone_sim.person import Person
from provider.rules.arrays import Floats
from provider.rules.map.visits import sum_visits
from provider.rules.readings.tracks import Track
from provider.rules.readings.validation import Columns, Limits, Verdict, check
from provider.rules.rewards import market
from provider.rules.rewards.contribution import Evidence
from provider.rules.rewards.market import Ending, Participants, Quotas
from provider.rules.rewards.schemes import BUILT_IN
from provider.settings.sections import QuotaSettings, Settings

_USUAL = Settings()
_MOST_SLOTS = 48


def quota_settings(people: Sequence[Person], slot_starts: Sequence[int]) -> dict[str, float]:
    sample = slot_starts[:: 1 + len(slot_starts) // _MOST_SLOTS]
    bits, claims_s = np.array([_forecast(people, start) for start in sample]).reshape(-1, 2).T
    return sized_for(bits, 0.9 * claims_s)


def sized_for(bits: Floats, needed_s: Floats, *, follows_qos: bool = True) -> dict[str, float]:
    """Given each slot's bits and need, a quarter of the slots reach the target and half run short.

    Slots with no bits or no need do not count.
    """
    if not (busy := (bits > 0) & (needed_s > 0)).any():
        return {}
    target = np.quantile(bits[busy], 0.75)
    share = np.minimum(1, bits[busy] / target) if follows_qos else 1
    chosen = {"qos_target_bits": target, "capacity_s": np.median(needed_s[busy] / share)}
    return {name: float(f"{value:.2g}") for name, value in chosen.items()}


def _forecast(people: Sequence[Person], start: int) -> tuple[float, float]:
    """The bits gathered in a slot, and the most that its contributors can be granted for them."""
    slot_s, resolution = _USUAL.clock.slot_s, _USUAL.map.resolution
    limits = Limits(start, start + slot_s, _USUAL.map.max_accuracy_m)
    crowd, visits = Participants.idle(len(people)), [Evidence.empty()]
    for number, person in enumerate(people):
        readings = Columns.of(person.readings(start, start + slot_s).messages())
        track = Track.of(readings, np.flatnonzero(check(readings, limits) == Verdict.ACCEPTED))
        if count := len(track.time_ms):
            own = sum_visits(
                np.full(count, number), track, track.duration_ms / 1000, resolution, slot_s
            )
            visits.append(Evidence.of(own, {}, _USUAL.contribution))
            crowd.demand_s[number] = person.map_use(start + slot_s, slot_s).declared_s
    crowd.added[:] = market.added_bits(Evidence.join(visits), None, start, _USUAL, len(people))
    ample = Settings(quota=QuotaSettings(total="fixed", capacity_s=crowd.demand_s.sum()))
    scheme = BUILT_IN[ample.quota.scheme]
    opened = market.close(
        Ending(start, start + slot_s, scheme, Quotas.empty()), crowd, start + slot_s, scheme, ample
    )
    return crowd.added.sum(), opened.totals.granted_s
