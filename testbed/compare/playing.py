"""One scheme over all the slots: value, allocate, spend, learn, and let people react."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from phone_sim.person import MapUse
from phone_sim.reactions import Model, Reactions
from provider.rules import uncertainty
from provider.rules.allocation import Allocation, Claims, allocate, learns
from provider.rules.arrays import Flags, Floats, Ints
from provider.settings.sections import Settings
from testbed.compare.intake import SlotReadings
from testbed.compare.spending import Balances, Spending, spend


@dataclass(frozen=True)
class Scenario:
    """All that is the same under every scheme. `intakes` and `uses` have an entry for each slot."""

    intakes: Sequence[SlotReadings]
    uses: Sequence[Sequence[MapUse]]
    model: Model
    behaviour: Ints

    @cached_property
    def expected_s(self) -> Floats:
        return np.array([[use.declared_s for use in slot] for slot in self.uses], np.float64)

    @cached_property
    def actual_s(self) -> Floats:
        return np.array([[use.actual_s for use in slot] for slot in self.uses], np.float64)


class Played(NamedTuple):
    """A slot in which quotas were spent. Arrays outside `allocation` have an entry for everyone.

    `contribution`, `cost` and `cells` are of the slot before. `stays` is who is left afterwards.
    """

    start: int
    allocation: Allocation
    cells: int
    contribution: Floats
    cost: Floats
    demand_s: Floats
    quota_s: Floats
    spending: Spending
    wanted_s: Floats
    served_s: Floats
    stays: Flags


def play(scenario: Scenario, settings: Settings) -> Iterator[Played]:
    """Every slot but the first, which only collects, under the scheme that `settings` names."""
    rules, slot_s, people = settings.quota, settings.clock.slot_s, len(scenario.behaviour)
    reactions = Reactions(scenario.model, scenario.behaviour, slot_s)
    spread = np.full(people, uncertainty.FIRST_SPREAD)
    welcome_s = np.full(people, float(rules.welcome_s))
    left_at, advice_s = np.full(people, np.inf), np.zeros(people)

    for index in range(1, len(scenario.intakes)):
        closed, opened = scenario.intakes[index - 1], scenario.intakes[index]
        bits, cells = closed.worth(left_at, settings)
        demand_s = reactions.declare(scenario.expected_s[index], advice_s)
        claims = (demand_s > 0) | (closed.first_upload < left_at)
        allocation = allocate(
            Claims(demand_s[claims], bits[claims], closed.cost[claims], spread[claims]),
            rules,
            slot_s,
        )
        quota_s, advice_s = np.zeros(people), np.zeros(people)
        quota_s[claims], advice_s[claims] = allocation.quota_s, allocation.equilibrium_s

        contributes_at = np.where(bits > 0, -np.inf, opened.first_upload)
        purses = Balances(demand_s, quota_s, welcome_s, contributes_at, reactions.present)
        end = opened.start + slot_s
        spending = spend(scenario.uses[index], purses, allocation.total_s, end, rules)
        welcome_s = welcome_s - spending.welcome_s
        if learns(allocation.scheme, rules):
            spread[claims] = uncertainty.learn(
                spread[claims], allocation.alpha, allocation.quota_s, spending.used_s[claims]
            )

        wanted_s = scenario.actual_s[index] * reactions.present
        served_s = np.minimum(wanted_s, spending.used_s + spending.burst_s + spending.welcome_s)
        reactions.reflect(bits, wanted_s, served_s)
        left_at = np.where(reactions.present, np.inf, np.minimum(left_at, end))
        yield Played(
            *(opened.start, allocation, cells, bits, closed.cost, demand_s, quota_s),
            *(spending, wanted_s, served_s, reactions.present.copy()),
        )
