"""What is measured of a run. Every measure is one sum over another, so all share one interval.

That is a 95% bootstrap interval. Every scheme gets the same resamples, so differences are paired.
"""

from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from hubbub import incentives
from hubbub.units import DAY_S
from phone_sim.reactions import BEHAVIOURS
from provider.rules.arrays import Flags, Floats, Ints, sums
from provider.settings.sections import QuotaSettings
from testbed.simulation import Tables
from testbed.simulation.playing import Played

EVERYONE = "everyone"

_RESAMPLES = 1000
_FEWEST_UNITS = 5


class Measure(NamedTuple):
    """`over` is what its interval resamples."""

    topic: str
    label: str
    meaning: str
    over: Literal["slots", "people"]
    is_share: bool = False


MEASURES = {
    "measured_s": Measure(
        "Effort", "Seconds measured", "In the whole run, for each person enrolled.", "people"
    ),
    "map_s": Measure(
        "Effort",
        "Seconds of map time given",
        "From quota, burst or welcome in the whole run, for each person enrolled.",
        "people",
    ),
    "jain": Measure(
        "Fairness",
        "Jain's index",
        "The paper's index of q / (Q ψ), averaged over slots. It is very low in slots with time "
        "to spare: every demand is met, so the tiniest contributions dominate it. "
        "That is not unfairness; read it beside the next measure.",
        "slots",
    ),
    "evenness": Measure(
        "Fairness",
        "Evenness of service",
        "Jain's index of the share of wanted time that each contributor got, averaged over slots.",
        "slots",
    ),
    "welfare": Measure(
        "Welfare",
        "As declared",
        "The paper's social welfare in a slot, from quotas and declared demands. Under ne the "
        "equilibrium stands in for the demands, so all of them count as met.",
        "slots",
    ),
    "real_welfare": Measure(
        "Welfare",
        "As lived",
        "The same formula on the time really wanted and got, for each person enrolled and slot.",
        "slots",
    ),
    "served": Measure(
        "Welfare",
        "Wanted time served",
        "Map time got from quota, burst or welcome, over the time wanted by those still present.",
        "people",
        is_share=True,
    ),
    "waste": Measure(
        "Waste", "Quota left unused", "Guaranteed time that was never spent.", "people", True
    ),
    "denials": Measure(
        "Denials",
        "Slots with a denial",
        "Of the slots in which a person opened the map, those in which they were refused, "
        "even after some time on it.",
        "people",
        is_share=True,
    ),
    "cells": Measure(
        "Coverage",
        "Cells measured",
        "Map cells with a new reading in a slot.",
        "slots",
    ),
    "bits": Measure(
        "Coverage",
        "Bits contributed",
        "Information added to the map, for each person enrolled and slot.",
        "people",
    ),
    "retention": Measure(
        "Retention", "People who stayed", "Those still present after the last slot.", "people", True
    ),
}


class Ratio(NamedTuple):
    """The terms of the two sums: one for each slot, or one for each person of a group."""

    above: Floats
    below: Floats


class Record(NamedTuple):
    """One scheme's run. `ratios` is by group and then measure, `fallbacks` by reason."""

    ratios: dict[str, dict[str, Ratio]]
    slots: list[dict[str, float]]
    fallbacks: Counter[str]
    readings: int
    map_error_db: float


class Recorder:
    """Give each slot of a run to `add`, and then that run's tables to `record`."""

    def __init__(self, behaviour: Ints, rules: QuotaSettings) -> None:
        self._rules = rules
        self._groups = {EVERYONE: np.ones(len(behaviour), bool)} | {
            name: behaviour == index for index, name in enumerate(BEHAVIOURS) if index in behaviour
        }
        self._by_slot: dict[tuple[str, str], list[tuple[float, float]]] = {}
        self._slots: list[dict[str, float]] = []

    def add(self, played: Played) -> None:
        for key, terms in _slot_terms(played, self._groups, self._rules).items():
            self._by_slot.setdefault(key, []).append(terms)
        self._slots.append(_totals(played))

    def record(self, tables: Tables) -> Record:
        by_person = _person_terms(tables)
        ratios = {
            group: {name: Ratio(a[members], b[members]) for name, (a, b) in by_person.items()}
            for group, members in self._groups.items()
        }
        for (group, name), rows in self._by_slot.items():
            ratios[group][name] = Ratio(*np.array(rows, np.float64).T)
        return Record(
            ratios=ratios,
            slots=self._slots,
            fallbacks=Counter(filter(None, tables.slots["fallback"])),
            readings=int(tables.slots["readings"].sum()),
            map_error_db=tables.runs["map_error_db"].item(),
        )


def _slot_terms(
    played: Played, groups: dict[str, Flags], rules: QuotaSettings
) -> dict[tuple[str, str], tuple[float, float]]:
    totals, earned = played.totals, played.contribution > 0
    # With nobody to be fair to, the index is 1 by convention. Such a slot must not lift the mean.
    claimed = float((earned & (played.demand_s > 0)).any())
    terms = {
        (EVERYONE, "jain"): (totals.jain * claimed, claimed),
        (EVERYONE, "welfare"): (totals.welfare, 1.0),
        (EVERYONE, "cells"): (played.closed.cells, 1.0),
    }
    for group, members in groups.items():
        served_s, wanted_s = played.served_s[members], played.wanted_s[members]
        evenness = incentives.jain_index(
            quota=served_s, demand=wanted_s, contribution=earned[members] * 1.0
        )
        counted = float((earned[members] & (wanted_s > 0)).any())
        welfare = incentives.social_welfare(
            quota=served_s,
            demand=wanted_s,
            contribution=played.contribution[members],
            cost=played.cost[members],
            qos=totals.qos or 1.0,
            utility=rules.utility,
        )
        terms[group, "evenness"] = (evenness * counted, counted)
        terms[group, "real_welfare"] = (welfare, len(served_s))
    return terms


def _person_terms(tables: Tables) -> dict[str, Ratio]:
    people, rows = tables.people, tables.person_slots
    each = np.ones(len(people["person"]))

    def summed(column: Floats | Flags) -> Floats:
        return sums(rows["person"], column * 1.0, len(each))

    return {
        "measured_s": Ratio(people["measured_s"], each),
        "map_s": Ratio(people["map_s"], each),
        "served": Ratio(summed(rows["served_s"]), summed(rows["wanted_s"])),
        "waste": Ratio(summed(rows["quota_s"] - rows["used_s"]), summed(rows["quota_s"])),
        "denials": Ratio(summed(rows["denied"]), summed(rows["wanted_s"] > 0)),
        # The first slot only collects.
        "bits": Ratio(summed(rows["added_bits"]), each * (len(tables.slots["slot_start"]) - 1)),
        "retention": Ratio(np.isnan(people["left_at"]) * each, each),
    }


def _totals(played: Played) -> dict[str, float]:
    return {
        "start": played.start,
        "qos": played.totals.qos,
        "total_s": played.totals.total_s,
        "demand_s": float(played.demand_s.sum()),
        "granted_s": float(played.quota_s.sum()),
        "used_s": float(played.spending.used_s.sum()),
        "burst_s": float(played.spending.burst_s.sum()),
        "wanted_s": float(played.wanted_s.sum()),
        "served_s": float(played.served_s.sum()),
        "denials": int(played.spending.denied.sum()),
        "present": int(played.stays.sum()),
        "fell_back": bool(played.totals.fallback),
    }


class Interval(Struct):
    """The bounds are None where there is too little to resample."""

    value: float
    low: float | None
    high: float | None


class PairedInterval(Interval):
    """`difference` is from the first scheme."""

    difference: Interval | None = None


Measured = dict[str, PairedInterval | None]


def block_slots(slots: int, slot_s: int) -> int:
    """Neighbouring slots are alike, so they are drawn in runs: of a day, given five days."""
    day = max(1, DAY_S // slot_s)
    return day if slots >= _FEWEST_UNITS * day else max(1, round(slots ** (1 / 3)))


def estimates(ratios: Sequence[Ratio], block: int, seed: int) -> list[PairedInterval | None]:
    """One for each scheme's ratio, or None where its lower sum is zero."""
    counts = _counts(len(ratios[0].above), block, seed)
    with np.errstate(invalid="ignore", divide="ignore"):
        values = [np.einsum("ru,u", counts, a) / np.einsum("ru,u", counts, b) for a, b in ratios]

    found: list[PairedInterval | None] = []
    for index, row in enumerate(values):
        own = _interval(row)
        difference = _interval(row - values[0]) if index else None
        found.append(PairedInterval(own.value, own.low, own.high, difference) if own else None)
    return found


@lru_cache(maxsize=2)
def _counts(units: int, block: int, seed: int) -> Floats:
    """How often each resample draws each unit. The first row is the run itself."""
    rng = np.random.default_rng(seed)
    counts = np.ones((1 + _RESAMPLES * (units >= _FEWEST_UNITS), units))
    for row in counts[1:]:
        drawn = rng.integers(units, size=(-(-units // block), 1)) + np.arange(block)
        row[:] = np.bincount(drawn.ravel()[:units] % units, minlength=units)
    return counts


def _interval(values: Floats) -> Interval | None:
    if not np.isfinite(values[0]):
        return None
    resampled = values[1:][np.isfinite(values[1:])]
    low, high = np.quantile(resampled, (0.025, 0.975)).tolist() if len(resampled) else (None, None)
    return Interval(float(values[0]), low, high)
