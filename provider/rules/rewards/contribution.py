"""Contribution (the paper's ψ): the information, in bits, that a user adds to the noise map.

A user's stay in a cell gives a precision p = w / (σ_device² + σ_visit² / n), and a cell with
precisions p holds ½ log₂(1 + σ₀² Σp) bits. A stay earns what it adds to those bits:

- to a blank map in each slot, shared with the slot's other visitors in proportion to p;
- or, with `contribution.memory_s`, to what the map already knows (`provider.rules.map.knowledge`).

Points that outlast their slot are running sums, which halve as time passes. The ledger is their
only memory: each row follows from the user's last one and the slot just closed.
"""

import math
from collections.abc import Iterable, Mapping
from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from provider.rules.arrays import Flags, Floats, Ints, group_numbers, sums
from provider.rules.devices.standing import ValuationTerms
from provider.rules.map.visits import Visits
from provider.settings.sections import ContributionSettings

Time = TypeVar("Time", int, Ints)


class Evidence(NamedTuple):
    """Visits as valuation weighs them. `earning` is false for those credited at an earlier close.

    `placed_s` is already weighed by `trust`.
    """

    user: Ints
    cell: Ints
    start: Ints
    covered_s: Floats
    placed_s: Floats
    device_sd_db: Floats
    trust: Floats
    earning: Flags

    @classmethod
    def of(
        cls,
        visits: "Visits | Evidence",
        terms: Mapping[int, ValuationTerms],
        model: ContributionSettings,
    ) -> Self:
        """On each user's terms. Those without any get the plain ones."""
        plain, last = ValuationTerms(model.device_sd_db), visits.user.max(initial=0)
        users = range(visits.user.min(initial=last), last + 1)
        table = np.array([terms.get(user, plain)[:2] for user in users], np.float64)
        device_sd_db, trust = table.T.take(visits.user - users.start, axis=1)
        covered_s, placed_s = visits.covered_s, visits.placed_s * trust
        if any(since := [terms.get(user, plain).earns_from for user in users]):
            in_time = visits.start >= np.take(since, visits.user - users.start)
            covered_s, placed_s = covered_s * in_time, placed_s * in_time
        return cls(
            user=visits.user,
            cell=visits.cell,
            start=visits.start,
            covered_s=covered_s,
            placed_s=placed_s,
            device_sd_db=device_sd_db,
            trust=trust,
            earning=getattr(visits, "earning", np.ones(len(trust), bool)),
        )

    @classmethod
    def join(cls, parts: Iterable["Evidence"]) -> Self:
        return cls._make(map(np.concatenate, zip(*parts, strict=True)))

    @classmethod
    def empty(cls) -> Self:
        return cls.of(Visits.empty(), {}, ContributionSettings())

    def take(self, rows: Ints | Flags) -> Self:
        return type(self)._make(column[rows] for column in self)

    @property
    def most_precision(self) -> Floats:
        """One device is one opinion, however long it listens."""
        return self.trust / self.device_sd_db**2

    def sensed_s(self, users: int) -> Floats:
        return sums(self.user, self.covered_s * self.earning, users)


class Prior(NamedTuple):
    """For each visit, the precision that the map had there at that `period` of the day."""

    period: NDArray[np.uint8]
    own: NDArray[np.float32]
    others: NDArray[np.float32]


class Earnings(NamedTuple):
    """A row for each stay that earned something.

    `visitors` shared the cell's bits, and `freshness` is what lateness left of them. `known` is
    the share of the bits that a blank map would have given, but that this one already had.
    """

    user: Ints
    cell: Ints
    period_start: Ints
    covered_s: Floats
    visitors: Ints
    freshness: Floats
    known: Floats
    bits: Floats
    # These two are not columns: each visit's stay, among all, and which of those have a row here.
    stay_of_visit: Ints
    has_row: Flags

    def bonus(self, evidence: Evidence, extra: Floats | None) -> Floats:
        """The bits that offers add to each visit. `extra` is the multiple for each."""
        if extra is None:
            return np.zeros(len(evidence.user))
        bits_per_s = np.zeros(len(self.has_row))
        bits_per_s[self.has_row] = self.bits / self.covered_s
        bonus = bits_per_s[self.stay_of_visit]
        for factor in (evidence.covered_s, evidence.earning, extra):
            bonus *= factor
        return bonus


def valued_together(start: Time, slot_s: int) -> tuple[Time, Time]:
    """A visit is valued with those to its cell that start from the first time up to the second."""
    first = start // slot_s * slot_s
    return first, first + slot_s


def precision(
    covered_s: Floats, placed_s: Floats, device_sd_db: Floats, model: ContributionSettings
) -> Floats:
    """p, written so that no time at all gives 0: w = placed / covered and n = covered / τ."""
    return placed_s / (device_sd_db**2 * covered_s + model.visit_sd_db**2 * model.decorrelation_s)


def information(total_precision: Floats, model: ContributionSettings) -> Floats:
    return np.log1p(model.prior_sd_db**2 * total_precision) / (2 * math.log(2))


def value(
    evidence: Evidence,
    slot_start: int,
    slot_s: int,
    model: ContributionSettings,
    prior: Prior | None = None,
) -> Earnings:
    """What the visits stored during the slot that began at `slot_start` have earned.

    With a `prior`, it is given only some users at a time, though all the visits of each.
    """
    if prior is None:
        return _on_a_blank_map(evidence, slot_start, slot_s, model)
    return _on_a_known_map(evidence, prior, slot_start, slot_s, model)


def _on_a_known_map(
    evidence: Evidence, prior: Prior, slot_start: int, slot_s: int, model: ContributionSettings
) -> Earnings:
    """Nobody shares, since who else was there in this slot is not yet for others to know."""
    stay, row = group_numbers(evidence.user, evidence.cell, prior.period.astype(np.int64))
    covered_s, placed_s = sums(stay, evidence.covered_s), sums(stay, evidence.placed_s)
    gives = precision(covered_s, placed_s, evidence.device_sd_db[row], model)
    own, others = prior.own[row].astype(np.float64), prior.others[row].astype(np.float64)
    added = np.minimum(gives, evidence.most_precision[row] - own)
    gain = information(others + own + added, model) - information(others + own, model)

    earned = added > 0
    period, _ = valued_together(evidence.start, slot_s)
    # What comes late is worth what the map would still have of it.
    left = left_after(slot_start - slot_s - period, model.memory_s)
    freshness = sums(stay, evidence.covered_s * left)[earned] / covered_s[earned]
    first = np.full(len(row), np.iinfo(np.int64).max)
    np.minimum.at(first, stay, np.where(evidence.covered_s > 0, period, first[stay]))
    return Earnings(
        user=evidence.user[row[earned]],
        cell=evidence.cell[row[earned]],
        period_start=first[earned],
        covered_s=covered_s[earned],
        visitors=np.ones(len(freshness), np.int64),
        freshness=freshness,
        known=1 - gain[earned] / information(gives[earned], model),
        bits=freshness * gain[earned],
        stay_of_visit=stay,
        has_row=earned,
    )


def _on_a_blank_map(
    evidence: Evidence, slot_start: int, slot_s: int, model: ContributionSettings
) -> Earnings:
    """Readings that come late gain only what they add to those credited before."""
    period, _ = valued_together(evidence.start, slot_s)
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
    freshness = 0.5 ** np.maximum(0, slot_start // slot_s - period[row] // slot_s - 1)
    return Earnings(
        user=evidence.user[row],
        cell=evidence.cell[row],
        period_start=period[row],
        covered_s=sums(stay, evidence.covered_s * evidence.earning)[earned],
        visitors=np.bincount(place)[place_of],
        freshness=freshness,
        known=np.zeros(len(row)),
        bits=freshness * gain[place_of] * added[earned] / place_added[place_of],
        stay_of_visit=stay,
        has_row=earned,
    )


def left_after(age_s: ArrayLike, half_life_s: float) -> Floats:
    return np.asarray(0.5 ** (np.maximum(0, age_s) / half_life_s))


class Points(NamedTuple):
    """Bits, for each user.

    `withheld` is what a discount holds back now, and would return with trust. `forgone` is what
    discounts took from readings as they were valued, and is kept so that none is applied twice.
    """

    contribution: Floats
    withheld: Floats
    forgone: Floats


def carried_points(
    last: Points, kept: float, added: Floats, trust: Floats, disowned: Floats
) -> Points:
    """The points after a close. `added` was valued at `trust`, which now also reaches the rest.

    `disowned` is the part of `last` that a review has since found to be false. It never returns.
    """
    before = last.contribution + last.withheld
    earned = kept * np.maximum(0, before - disowned) + added
    undiscounted = kept * (before + last.forgone) + added / np.where(trust > 0, trust, 1)
    contribution = np.minimum(earned, trust * undiscounted) if kept else earned
    return Points(contribution, earned - contribution, np.maximum(0, undiscounted - earned))
