"""A slot and its ledger entries, allocated by the provider's rules with no store."""

import numpy as np

from provider.close import draft
from provider.rules.allocation import Claims, allocate
from provider.settings.sections import QuotaSettings, Settings
from provider.store.ledger import Entry
from tests.support.in_memory import NOON


def crowd(users, scheme="itf-ccp", supply=0.5, seed=1, **rules):
    """Skewed users, u0 upward. The total is `supply` times what they ask for."""
    random = np.random.default_rng(seed)
    demand = np.minimum(3600, random.lognormal(6.5, 0.7, users)).round()
    bits, cost = random.lognormal(1.5, 0.9, users), random.lognormal(0, 0.7, users)
    rules = QuotaSettings(
        scheme, "fixed", float(supply * demand.sum()), float(bits.sum()) or 1, **rules
    )
    result = allocate(Claims(demand, bits, cost, np.full(users, 0.25)), rules, 3600)
    slot = draft.blank_slot(NOON, Settings(quota=rules))._replace(
        earned_in=NOON - 3600,
        participants=users,
        qos=result.qos,
        total_s=result.total_s,
        demand_s=demand.sum(),
        granted_s=result.quota_s.sum(),
    )
    columns = (
        demand,
        result.sigma_s,
        result.alpha,
        bits,
        cost,
        result.quota_s,
        result.equilibrium_s,
    )
    return slot, [
        Entry(f"u{i}", i, asked, 0.25, sigma, alpha, worth, paid, 0, 0, quota, advice)
        for i, (asked, sigma, alpha, worth, paid, quota, advice) in enumerate(
            np.column_stack(columns).tolist()
        )
    ]
