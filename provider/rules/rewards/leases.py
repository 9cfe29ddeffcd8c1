"""What a map request buys: a lease from quota, else from the burst pool, else from the welcome.

A lease is paid for as it starts. If its holder ends it early, the rest goes back.
"""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from hubbub.protocol.messages import Source
from provider.rules.arrays import Floats
from provider.rules.rewards.schemes import Scheme
from provider.settings.sections import QuotaSettings

# A lease under the open scheme comes from nowhere, and costs nothing.
LeaseSource = Source | Literal["open"]

Refusal = Literal[
    "no_demand",
    "no_contribution",
    "burst_limit",
    "earned_limit",
    "take_limit",
    "pool_empty",
    "slot_closing",
    "finished",
]

REFUSALS: dict[Refusal, str] = {
    "no_demand": "You asked for no map time in this slot. Declare a demand for the next one.",
    "no_contribution": "Map time is earned by measuring. Send some readings first.",
    "burst_limit": "You have had all the map time that your demand allows in this slot.",
    "earned_limit": "You have had all that your points allow in this slot. "
    "New readings count from the next.",
    "take_limit": "You have had the most map time that anyone can have in one slot.",
    "pool_empty": "Your quota is spent and there is no spare time left in this slot.",
    "slot_closing": "The slot is closing. Ask again in a moment.",
    "finished": "Your time in the study is over. Thank you for taking part.",
}

# The `reason` of a reply that was free, since it had no cells.
EMPTY_MAP = "empty_map"

# Balances below this are rounding, and are not leased. It also keeps rounding from overdrawing.
NEGLIGIBLE_S = 1e-6

# A reply holds the whole map, so however soon its lease is ended, a look costs this much.
LEAST_LOOK_S = 10.0

# A newcomer's first walk is a thirtieth of a regular's points, and so would buy only seconds.
# These bits, about ten seconds' measuring in a new place, are enough for the whole short look.
SHORT_LOOK_BITS = 0.25


@dataclass(kw_only=True, slots=True)
class Balance:
    """One user's position in the open slot. `contributed` covers this slot and the one before.

    Whoever `has_finished` their time in a study may still spend what they earned in it.
    """

    demand_s: float = 0.0
    declared_s: float = 0.0
    contribution: float = 0.0
    quota_s: float = 0.0
    used_s: float = 0.0
    burst_s: float = 0.0
    welcome_s: float
    contributed: bool
    has_finished: bool = False


@dataclass(kw_only=True, slots=True)
class SlotBalance:
    """What the open slot has to give, and what has been taken from it."""

    total_s: float
    granted_s: float
    limit_s_per_bit: float | None
    used_s: float = 0.0
    burst_s: float = 0.0
    welcome_s: float = 0.0
    free_s: float = 0.0
    denials: int = 0


class Grant(NamedTuple):
    source: LeaseSource
    seconds: float = 0.0
    refusal: Refusal | None = None


def short_look_s(contribution: ArrayLike, rules: QuotaSettings) -> Floats:
    """The demand that counts however small a share of everyone's contribution this is."""
    return np.asarray(rules.short_look_s * np.minimum(1, np.divide(contribution, SHORT_LOOK_BITS)))


def earned_limit_s(limit_s_per_bit: float, contribution: ArrayLike, rules: QuotaSettings) -> Floats:
    """Where the demand that counts stops, and quota plus burst too."""
    by_share = np.multiply(limit_s_per_bit, contribution)
    return np.asarray(np.maximum(by_share, short_look_s(contribution, rules)))


def take_limit_s(scheme: Scheme, rules: QuotaSettings) -> float:
    """The most that one account can have in a slot, as quota plus burst."""
    if rules.take_limit == "unlimited" or scheme.serves_everyone:
        return math.inf
    return rules.take_limit * rules.per_person_s


def burst_pool_s(total_s: float, granted_s: float, burst_s: float) -> float:
    """What is left of the paper's Q_ext."""
    return max(0.0, total_s - granted_s - burst_s - NEGLIGIBLE_S)


def take(
    balance: Balance, slot: SlotBalance, longest_s: float, scheme: Scheme, rules: QuotaSettings
) -> Grant:
    """A lease from one source, booked to both balances, for a user who has none running."""
    refusal: Refusal
    if longest_s <= NEGLIGIBLE_S:
        slot.denials += 1
        return Grant("denied", refusal="slot_closing")
    if balance.has_finished and balance.quota_s - balance.used_s <= NEGLIGIBLE_S:
        return Grant("denied", refusal="finished")
    if scheme.is_free:
        slot.free_s += longest_s
        return Grant("open", longest_s)
    if (quota_left_s := balance.quota_s - balance.used_s) > NEGLIGIBLE_S:
        seconds = min(longest_s, quota_left_s)
        balance.used_s = min(balance.used_s + seconds, balance.quota_s)
        slot.used_s = min(slot.used_s + seconds, slot.granted_s)
        return Grant("quota", seconds)

    most_s = rules.burst_limit * balance.demand_s
    earned_s = math.inf
    if slot.limit_s_per_bit is not None:
        earned_s = float(earned_limit_s(slot.limit_s_per_bit, balance.contribution, rules))
    anyones_s, taken_s = take_limit_s(scheme, rules), balance.quota_s + balance.burst_s
    headroom_s = min(most_s, earned_s, anyones_s) - balance.quota_s - balance.burst_s
    # The user's own reasons come first, so that only someone who may burst learns of the pool.
    if not (balance.contributed or scheme.serves_everyone):
        refusal = "no_contribution"
    elif not balance.declared_s:
        refusal = "no_demand"
    elif anyones_s - taken_s <= NEGLIGIBLE_S:
        refusal = "take_limit"
    elif headroom_s <= NEGLIGIBLE_S:
        refusal = "earned_limit" if earned_s <= most_s else "burst_limit"
    elif (pool_s := burst_pool_s(slot.total_s, slot.granted_s, slot.burst_s)) <= NEGLIGIBLE_S:
        refusal = "pool_empty"
    else:
        seconds = min(longest_s, headroom_s, pool_s)
        balance.burst_s += seconds
        slot.burst_s += seconds
        return Grant("burst", seconds)

    if balance.welcome_s > NEGLIGIBLE_S:
        seconds = min(longest_s, balance.welcome_s)
        balance.welcome_s -= seconds
        slot.welcome_s += seconds
        return Grant("welcome", seconds)
    slot.denials += 1
    return Grant("denied", refusal=refusal)


def kept_s(bought_s: float, ran_s: float) -> float:
    """What a lease costs if its holder ends it after `ran_s`."""
    return min(bought_s, max(LEAST_LOOK_S, ran_s))


def give_back(balance: Balance, slot: SlotBalance, source: LeaseSource, seconds: float) -> None:
    """Undo so many seconds of what `take` booked."""

    def less(spent_s: float) -> float:
        return max(0.0, spent_s - seconds)

    if source == "quota":
        balance.used_s, slot.used_s = less(balance.used_s), less(slot.used_s)
    elif source == "burst":
        balance.burst_s, slot.burst_s = less(balance.burst_s), less(slot.burst_s)
    elif source == "welcome":
        balance.welcome_s += seconds
        slot.welcome_s = less(slot.welcome_s)
    else:
        slot.free_s = less(slot.free_s)
