"""Contribution (the paper's ψ): the information, in bits, that a user adds to the noise map.

A user's stay in a cell during one slot gives a precision p = w / (σ_device² + σ_visit² / n).
The cell gains ½ log₂(1 + σ₀² Σp) bits, which its visitors share in proportion to p. Readings that
come late gain only what they add to those credited before.
"""

import math
from typing import NamedTuple

import numpy as np

from provider.rules.arrays import Flags, Floats, Ints, group_numbers, sums
from provider.settings.sections import ContributionSettings


class Evidence(NamedTuple):
    """Visits, a field to an array. `earning` is false for those credited at an earlier close."""

    user: Ints
    cell: Ints
    start: Ints
    covered_s: Floats
    placed_s: Floats
    device_sd_db: Floats
    earning: Flags


class Earnings(NamedTuple):
    """A row for each user, cell and slot of measurement that earned something."""

    user: Ints
    cell: Ints
    period_start: Ints
    covered_s: Floats
    visitors: Ints
    bits: Floats


def precision(
    covered_s: Floats, placed_s: Floats, device_sd_db: Floats, model: ContributionSettings
) -> Floats:
    """p, written so that no time at all gives 0: w = placed / covered and n = covered / τ."""
    return placed_s / (device_sd_db**2 * covered_s + model.visit_sd_db**2 * model.decorrelation_s)


def information(total_precision: Floats, model: ContributionSettings) -> Floats:
    return np.log1p(model.prior_sd_db**2 * total_precision) / (2 * math.log(2))


def value(
    evidence: Evidence, slot_start: int, slot_s: int, model: ContributionSettings
) -> Earnings:
    """What the visits stored during the slot that began at `slot_start` have earned."""
    period = evidence.start // slot_s
    stay, row = group_numbers(evidence.user, evidence.cell, period)
    place, _ = group_numbers(evidence.cell[row], period[row])

    def stay_precision(counted: Flags | bool) -> Floats:
        covered_s = sums(stay, evidence.covered_s * counted)
        placed_s = sums(stay, evidence.placed_s * counted)
        return precision(covered_s, placed_s, evidence.device_sd_db[row], model)

    before = stay_precision(~evidence.earning)
    added = np.maximum(0, stay_precision(True) - before)
    place_before, place_added = sums(place, before), sums(place, added)
    gain = information(place_before + place_added, model) - information(place_before, model)

    earned = added > 0
    place_of, row = place[earned], row[earned]
    # A slot's last readings arrive in the next as a matter of course. Any later is hoarding.
    age = slot_start // slot_s - period[row]
    freshness = 0.5 ** np.maximum(0, age - 1)
    return Earnings(
        evidence.user[row],
        evidence.cell[row],
        period[row] * slot_s,
        sums(stay, evidence.covered_s * evidence.earning)[earned],
        np.bincount(place)[place_of],
        freshness * gain[place_of] * added[earned] / place_added[place_of],
    )
