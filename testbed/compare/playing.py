"""One scheme over all the slots: value, allocate, spend, learn, and let people react."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from phone_sim.person import MapUse
from phone_sim.reactions import Model, Reactions
from provider.rules import market
from provider.rules.allocation import Totals
from provider.rules.arrays import Flags, Floats, Ints, sums
from provider.rules.cost import cost_from
from provider.rules.market import Ending, Participants, Quotas
from provider.settings.sections import Settings
from provider.trial import plugins
from testbed.compare.intake import SlotReadings
from testbed.compare.spending import Spending, spend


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
    """A slot in which quotas were spent. Each array has an entry for everyone.

    `contribution`, `cost` and `cells` are of the slot before. `stays` is who is left afterwards.
    """

    start: int
    totals: Totals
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
    rules, slot_s, count = settings.quota, settings.clock.slot_s, len(scenario.behaviour)
    scheme = plugins.named(rules.scheme)
    reactions = Reactions(scenario.model, scenario.behaviour, slot_s)
    first = scenario.intakes[0].start
    ending, people = Ending(first, first + slot_s, scheme, Quotas.empty()), Participants.idle(count)
    welcome_s = np.full(count, float(rules.welcome_s))
    left_at, advice_s = np.full(count, np.inf), np.zeros(count)

    for index, (closed, opened) in enumerate(pairwise(scenario.intakes), 1):
        earned = market.earnings(closed.sent_before(left_at), None, closed.start, settings)
        people = people._replace(
            measured=closed.first_upload < left_at,
            demand_s=reactions.declare(scenario.expected_s[index], advice_s),
            demand_at=np.full(count, closed.start),
            added=sums(earned.user, earned.bits, count),
            data_charge=closed.data_charge,
            battery_wh=closed.battery_wh,
        )
        totals, quotas, spread = market.close(ending, people, opened.start, scheme, settings)
        user, end = quotas.user_id, opened.start + slot_s
        bits, advice_s = (
            sums(user, each, count) for each in (quotas.contribution, quotas.equilibrium_s)
        )

        uses = [
            use if here else None
            for use, here in zip(scenario.uses[index], reactions.present, strict=True)
        ]
        contributes_at = np.where(bits > 0, -np.inf, opened.first_upload)
        spending = spend(uses, totals, quotas, welcome_s, contributes_at, end, rules)
        welcome_s, people = welcome_s - spending.welcome_s, people._replace(spread=spread)
        ending = Ending(
            opened.start,
            end,
            plugins.named(totals.scheme),
            quotas._replace(used_s=spending.used_s[user]),
        )

        wanted_s = scenario.actual_s[index] * reactions.present
        served_s = np.minimum(wanted_s, spending.used_s + spending.burst_s + spending.welcome_s)
        reactions.reflect(bits, wanted_s, served_s)
        left_at = np.where(reactions.present, np.inf, np.minimum(left_at, end))
        yield Played(
            start=opened.start,
            totals=totals,
            cells=len(np.unique(earned.cell)),
            contribution=bits,
            cost=cost_from(closed.data_charge, closed.battery_wh, settings.cost),
            demand_s=people.demand_s,
            quota_s=sums(user, quotas.quota_s, count),
            spending=spending,
            wanted_s=wanted_s,
            served_s=served_s,
            stays=reactions.present.copy(),
        )
