"""One slot's map requests, answered in their order of arrival by the provider's lease rule."""

import heapq
import math
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from msgspec.structs import replace

from phone_sim.person import MapUse
from provider.rules.arrays import Flags, Floats
from provider.rules.leases import CRUMB_S, Balance, burst_pool_s, grant
from provider.settings.sections import QuotaSettings


class Balances(NamedTuple):
    """Everyone's position as a slot opens. They count as contributors from `contributes_at`."""

    demand_s: Floats
    quota_s: Floats
    welcome_s: Floats
    contributes_at: Floats
    present: Flags


class Spending(NamedTuple):
    used_s: Floats
    burst_s: Floats
    welcome_s: Floats
    denied: Flags


def spend(
    uses: Sequence[MapUse], purses: Balances, total_s: float, end: int, rules: QuotaSettings
) -> Spending:
    """People renew a lease until a look is over, and after a denial wait for the next slot."""

    @cache
    def run_of(leases: int) -> QuotaSettings:
        return replace(rules, lease_s=leases * rules.lease_s)

    demand_s, quota_s, welcome_s, contributes_at, present = (c.tolist() for c in purses)
    used_s, burst_s, welcomed_s = ([0.0] * len(uses) for _ in range(3))
    denied = np.zeros(len(uses), bool)
    granted_s, all_burst_s = math.fsum(quota_s), 0.0
    pool_s = burst_pool_s(total_s, granted_s, all_burst_s)

    # Each person's next request: its time, who, the look it belongs to, and what is left of that.
    queue = [
        (use.opens_at[0], user, 0, use.actual_s / len(use.opens_at))
        for user, use in enumerate(uses)
        if use.opens_at and present[user]
    ]
    heapq.heapify(queue)
    while queue and queue[0][0] < end - CRUMB_S:
        now, user, look, wanted_s = queue[0]
        balance = Balance(
            demand_s[user],
            quota_s[user],
            used_s[user],
            burst_s[user],
            welcome_s[user] - welcomed_s[user],
            now >= contributes_at[user],
        )
        # Nobody else can touch a quota, so a run of leases from it is bought as one long lease.
        in_quota = quota_s[user] - used_s[user] > CRUMB_S
        terms = run_of(math.ceil(wanted_s / rules.lease_s)) if in_quota else rules
        source, seconds, _ = grant(balance, pool_s, end - now, terms)
        if source == "quota":
            used_s[user] = min(used_s[user] + seconds, quota_s[user])
        elif source == "burst":
            burst_s[user] += seconds
            all_burst_s += seconds
            pool_s = burst_pool_s(total_s, granted_s, all_burst_s)
        elif source == "welcome":
            welcomed_s[user] += seconds
        else:
            denied[user] = True
            heapq.heappop(queue)
            continue

        now, wanted_s, opens_at = now + seconds, wanted_s - seconds, uses[user].opens_at
        while wanted_s <= CRUMB_S and (look := look + 1) < len(opens_at):
            now, wanted_s = max(now, opens_at[look]), wanted_s + uses[user].actual_s / len(opens_at)
        if wanted_s > CRUMB_S:
            heapq.heapreplace(queue, (now, user, look, wanted_s))
        else:
            heapq.heappop(queue)
    return Spending(np.array(used_s), np.array(burst_s), np.array(welcomed_s), denied)
