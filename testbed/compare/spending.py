"""One slot's map requests, answered in their order of arrival by the provider's lease rule."""

import heapq
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phone_sim.person import MapUse
from provider.rules import leases
from provider.rules.allocation import Totals
from provider.rules.arrays import Flags, Floats, sums
from provider.rules.leases import CRUMB_S, Balance, SlotBalance
from provider.rules.market import Quotas
from provider.settings.sections import QuotaSettings
from provider.trial import plugins


class Spending(NamedTuple):
    used_s: Floats
    burst_s: Floats
    welcome_s: Floats
    denied: Flags


def spend(
    uses: Sequence[MapUse | None],
    totals: Totals,
    quotas: Quotas,
    welcome_s: Floats,
    contributes_at: Floats,
    end: int,
    rules: QuotaSettings,
) -> Spending:
    """People renew a lease until a look is over, and after a denial wait for the next slot."""
    scheme = plugins.named(rules.scheme)
    slot = SlotBalance(
        total_s=totals.total_s, granted_s=totals.granted_s, limit_s_per_bit=totals.limit_s_per_bit
    )
    columns = (quotas.demand_s, quotas.declared_s, quotas.contribution, quotas.quota_s)
    held = (sums(quotas.user_id, column, len(uses)) for column in columns)
    balances = [
        Balance(
            demand_s=demand_s,
            declared_s=declared_s,
            contribution=bits,
            quota_s=quota_s,
            welcome_s=left_s,
            contributed=False,
        )
        for demand_s, declared_s, bits, quota_s, left_s in np.column_stack(
            (*held, welcome_s)
        ).tolist()
    ]
    denied, since = np.zeros(len(uses), bool), contributes_at.tolist()

    # Each person's next request: its time, who, the look it belongs to, and what is left of that.
    queue = [
        (use.opens_at[0], user, 0, use.actual_s / len(use.opens_at), use)
        for user, use in enumerate(uses)
        if use and use.opens_at
    ]
    heapq.heapify(queue)
    while queue and queue[0][0] < end - CRUMB_S:
        now, user, look, wanted_s, use = queue[0]
        balance = balances[user]
        balance.contributed = now >= since[user]
        # Nobody else can touch a quota, so a run of leases from it is bought as one long lease.
        in_quota = balance.quota_s - balance.used_s > CRUMB_S
        run_s = rules.lease_s * (math.ceil(wanted_s / rules.lease_s) if in_quota else 1)
        _, seconds, refusal = leases.take(balance, slot, min(run_s, end - now), scheme, rules)
        now, wanted_s, opens_at = now + seconds, wanted_s - seconds, use.opens_at
        while wanted_s <= CRUMB_S and (look := look + 1) < len(opens_at):
            now, wanted_s = max(now, opens_at[look]), wanted_s + use.actual_s / len(opens_at)
        if wanted_s > CRUMB_S and not refusal:
            heapq.heapreplace(queue, (now, user, look, wanted_s, use))
        else:
            denied[user] = bool(refusal)
            heapq.heappop(queue)
    used_s, burst_s, left_s = np.array([(b.used_s, b.burst_s, b.welcome_s) for b in balances]).T
    return Spending(used_s=used_s, burst_s=burst_s, welcome_s=welcome_s - left_s, denied=denied)
