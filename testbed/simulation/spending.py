"""One slot's map requests, answered in their order of arrival by the provider's lease rule."""

import heapq
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phone_sim.person import MapUse
from provider.rules.arrays import Flags, Floats, sums
from provider.rules.rewards import leases
from provider.rules.rewards.allocation import Totals
from provider.rules.rewards.leases import NEGLIGIBLE_S, Balance, LeaseSource, SlotBalance
from provider.rules.rewards.market import Quotas
from provider.rules.rewards.schemes import Scheme
from provider.settings.sections import QuotaSettings
from testbed.simulation.mapping import SlotMap


class Spending(NamedTuple):
    """`free_s` passed before an empty map. `replied_at` is when a map last came, or 0.

    `open_s` was leased under the open scheme.
    """

    used_s: Floats
    burst_s: Floats
    welcome_s: Floats
    open_s: Floats
    free_s: Floats
    denied: Flags
    replied_at: Floats

    @property
    def leased_s(self) -> Floats:
        return self.used_s + self.burst_s + self.welcome_s + self.open_s


def spend(
    uses: Sequence[MapUse | None],
    totals: Totals,
    quotas: Quotas,
    *,
    welcome_s: Floats,
    contributes_at: Floats,
    end: int,
    scheme: Scheme,
    rules: QuotaSettings,
    live: SlotMap | None,
) -> Spending:
    """People renew a lease until a look is over, and after a denial wait for the next slot."""
    slot = SlotBalance(
        total_s=totals.total_s, granted_s=totals.granted_s, limit_s_per_bit=totals.limit_s_per_bit
    )
    # Each person's next request: its time, who, the look it belongs to, and what is left of that.
    queue = [
        (use.opens_at[0], user, 0, use.actual_s / len(use.opens_at), use)
        for user, use in enumerate(uses)
        if use and use.opens_at
    ]
    lookers = [user for _, user, *_ in queue]
    balances = dict(zip(lookers, _balances(quotas, welcome_s, lookers), strict=True))
    denied, since = np.zeros(len(uses), bool), contributes_at.tolist()
    used_s, burst_s, welcomed_s, open_s, free_s, replied_at = np.zeros((6, len(uses)))
    # Those who have yet to see a cell in this slot, if it matters.
    unshown = set(() if rules.charge_empty_map else lookers)

    # When each refund falls due, whose it is, its source and its seconds.
    refunds: list[tuple[float, int, LeaseSource, float]] = []

    def refund_until(time: float) -> None:
        while refunds and refunds[0][0] <= time:
            _, whose, source, seconds = heapq.heappop(refunds)
            leases.give_back(balances[whose], slot, source, seconds)
            open_s[whose] -= seconds * scheme.is_free

    heapq.heapify(queue)
    while queue and queue[0][0] < end - NEGLIGIBLE_S:
        now, user, look, wanted_s, use = queue[0]
        refund_until(now)
        balance = balances[user]
        balance.contributed = now >= since[user]
        if user in unshown and live and live.is_empty(user, use.bbox, now):
            seconds = min(rules.lease_s, end - now)
            refusal = leases.take(replace(balance), replace(slot), seconds, scheme, rules).refusal
            seconds *= not refusal
            free_s[user] += min(seconds, wanted_s)
        else:
            unshown.discard(user)
            # Nobody else can touch a quota, so a run of leases from it is bought as one long lease.
            in_quota = balance.quota_s - balance.used_s > NEGLIGIBLE_S
            run_s = rules.lease_s * (math.ceil(wanted_s / rules.lease_s) if in_quota else 1)
            grant = leases.take(balance, slot, min(run_s, end - now), scheme, rules)
            source, seconds, refusal = grant
            open_s[user] += seconds * scheme.is_free
            if use.ends_looks and wanted_s < seconds:
                earlier_s = (seconds - NEGLIGIBLE_S) // rules.lease_s * rules.lease_s
                kept_s = earlier_s + leases.kept_s(seconds - earlier_s, wanted_s - earlier_s)
                heapq.heappush(refunds, (now + wanted_s, user, source, seconds - kept_s))
        if not refusal:
            replied_at[user] = now + (seconds - NEGLIGIBLE_S) // rules.lease_s * rules.lease_s
        if use.ends_looks:
            seconds = min(seconds, wanted_s)
        now, wanted_s, opens_at = now + seconds, wanted_s - seconds, use.opens_at
        while wanted_s <= NEGLIGIBLE_S and (look := look + 1) < len(opens_at):
            now, wanted_s = max(now, opens_at[look]), wanted_s + use.actual_s / len(opens_at)
        if wanted_s > NEGLIGIBLE_S and not refusal:
            heapq.heapreplace(queue, (now, user, look, wanted_s, use))
        else:
            denied[user] = bool(refusal)
            heapq.heappop(queue)
    refund_until(end)
    spent = [(each.used_s, each.burst_s, each.welcome_s) for each in balances.values()]
    used_s[lookers], burst_s[lookers], left_s = np.reshape(spent, (-1, 3)).T
    welcomed_s[lookers] = welcome_s[lookers] - left_s
    return Spending(
        used_s=used_s,
        burst_s=burst_s,
        welcome_s=welcomed_s,
        open_s=open_s,
        free_s=free_s,
        denied=denied,
        replied_at=replied_at,
    )


def _balances(quotas: Quotas, welcome_s: Floats, users: list[int]) -> list[Balance]:
    columns = (quotas.demand_s, quotas.declared_s, quotas.contribution, quotas.quota_s)
    held = (sums(quotas.user_id, column, len(welcome_s)) for column in columns)
    rows = np.column_stack((*held, welcome_s))[users].tolist()
    return [
        Balance(
            demand_s=demand_s,
            declared_s=declared_s,
            contribution=bits,
            quota_s=quota_s,
            welcome_s=left_s,
            contributed=False,
        )
        for demand_s, declared_s, bits, quota_s, left_s in rows
    ]
