"""A slot and its ledger entries, allocated by the provider's rules with no store."""

from types import SimpleNamespace

import numpy as np

from provider.close import draft
from provider.rules.rewards import market
from provider.rules.rewards.market import Ending, Participants, Quotas
from provider.rules.rewards.schemes import BUILT_IN
from provider.settings.sections import CostSettings, QuotaSettings, Settings
from provider.store.ledger import stored_quotas
from tests.support.in_memory import NOON


def crowd(users, scheme="itf-ccp", supply=0.5, seed=1, **rules):
    """Skewed users, u0 upward. The total is `supply` times what they ask for."""
    random = np.random.default_rng(seed)
    demand = np.minimum(3600, random.lognormal(6.5, 0.7, users)).round()
    bits, cost = random.lognormal(1.5, 0.9, users), random.lognormal(0, 0.7, users)
    rules = QuotaSettings(
        scheme, "fixed", float(supply * demand.sum()), float(bits.sum()) or 1, **rules
    )
    settings = Settings(quota=rules, cost=CostSettings(unit=1, floor=1e-9))
    people = Participants.idle(users)._replace(demand_s=demand, added=bits, data_charge=cost)
    ending = Ending(NOON - 3600, NOON, BUILT_IN[scheme], Quotas.empty())
    totals, quotas, _ = market.close(ending, people, NOON, BUILT_IN[scheme], settings)
    slot = draft.blank_slot(NOON, Settings(quota=rules))
    names = {user: SimpleNamespace(name=f"u{user}", arm="") for user in range(users)}
    return slot._replace(earned_in=NOON - 3600, **totals._asdict()), stored_quotas.rows_of(
        quotas, names
    )
