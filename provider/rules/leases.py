"""What a map request buys: a lease from quota, else from the burst pool, else from the welcome."""

from typing import Literal, NamedTuple

from hubbub.protocol.messages import Source
from provider.settings.sections import QuotaSettings

Refusal = Literal["no_demand", "no_contribution", "burst_limit", "pool_empty", "slot_closing"]

REFUSALS: dict[Refusal, str] = {
    "no_demand": "You asked for no map time in this slot. Declare a demand for the next one.",
    "no_contribution": "Map time is earned by measuring. Send some readings first.",
    "burst_limit": "You have had all the map time that your demand allows in this slot.",
    "pool_empty": "Your quota is spent and there is no spare time left in this slot.",
    "slot_closing": "The slot is closing. Ask again in a moment.",
}

# Balances below this are rounding, and are not leased. It also keeps rounding from overdrawing.
CRUMB_S = 1e-6


class Balance(NamedTuple):
    """One user's position in the open slot. `contributed` covers this slot and the one before."""

    demand_s: float
    quota_s: float
    used_s: float
    burst_s: float
    welcome_s: float
    contributed: bool


class Grant(NamedTuple):
    source: Source
    seconds: float = 0.0
    refusal: Refusal | None = None


def burst_pool_s(total_s: float, granted_s: float, burst_s: float) -> float:
    """What is left of the paper's Q_ext."""
    return max(0.0, total_s - granted_s - burst_s - CRUMB_S)


def grant(balance: Balance, pool_s: float, slot_left_s: float, rules: QuotaSettings) -> Grant:
    """The lease for a user who has none running. It draws on one source and ends with its slot."""
    if slot_left_s <= CRUMB_S:
        return Grant("denied", refusal="slot_closing")
    longest_s = min(rules.lease_s, slot_left_s)
    if (quota_left_s := balance.quota_s - balance.used_s) > CRUMB_S:
        return Grant("quota", min(longest_s, quota_left_s))

    headroom_s = rules.burst_limit * balance.demand_s - balance.quota_s - balance.burst_s
    refusal: Refusal
    # The user's own reasons come first, so that only someone who may burst learns of the pool.
    if not balance.contributed and rules.scheme not in ("ea", "da"):
        refusal = "no_contribution"
    elif balance.demand_s <= 0:
        refusal = "no_demand"
    elif headroom_s <= CRUMB_S:
        refusal = "burst_limit"
    elif pool_s <= CRUMB_S:
        refusal = "pool_empty"
    else:
        return Grant("burst", min(longest_s, headroom_s, pool_s))

    if balance.welcome_s > CRUMB_S:
        return Grant("welcome", min(longest_s, balance.welcome_s))
    return Grant("denied", refusal=refusal)
