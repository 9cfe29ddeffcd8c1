"""The market: what visits add, and the quotas that a close gives. `leases` spends those quotas.

The daemon, `audit`, `explain`, the hints, `compare` and the demo all come here, so a change to a
rule reaches them all.
"""

from typing import NamedTuple, Self

import numpy as np

from provider.rules import contribution, uncertainty
from provider.rules.allocation import Claims, Totals, allocate
from provider.rules.arrays import Flags, Floats, Ints, sums
from provider.rules.contribution import Earnings, Evidence
from provider.rules.cost import cost_from
from provider.rules.schemes import Scheme
from provider.settings.sections import Settings

# The stay that a hint prices.
MINUTE_S = 60.0


class Participants(NamedTuple):
    """What is known of everyone as a slot ends. Each array is indexed by user."""

    revoked: Flags
    measured: Flags
    demand_s: Floats
    spread: Floats
    added: Floats
    data_charge: Floats
    battery_wh: Floats

    @classmethod
    def idle(cls, count: int) -> Self:
        """Newcomers who have done nothing, for the caller to fill in."""
        flags, numbers = np.zeros((2, count), bool), np.zeros((len(cls._fields) - 2, count))
        return cls(*flags, *numbers)._replace(spread=np.full(count, uncertainty.FIRST_SPREAD))


class Quotas(NamedTuple):
    """One slot of the ledger, a column to an array, in order of user."""

    user_id: Ints
    demand_s: Floats
    spread: Floats
    sigma_s: Floats
    alpha: Floats
    contribution: Floats
    cost: Floats
    data_charge: Floats
    battery_wh: Floats
    quota_s: Floats
    equilibrium_s: Floats
    used_s: Floats
    burst_s: Floats

    @classmethod
    def empty(cls) -> Self:
        return cls(np.empty(0, np.int64), *np.empty((len(cls._fields) - 1, 0)))

    @property
    def claims(self) -> Claims:
        return Claims._make(getattr(self, name).copy() for name in Claims._fields)


class Ending(NamedTuple):
    """The slot that closes: the scheme that gave its quotas, and what was spent of them."""

    scheme: Scheme
    quotas: Quotas


class Opening(NamedTuple):
    """The slot that a close opens. `spread` is everyone's, with what the last slot has taught."""

    totals: Totals
    quotas: Quotas
    spread: Floats


def earnings(evidence: Evidence, slot_start: int, settings: Settings) -> Earnings:
    return contribution.value(evidence, slot_start, settings.clock.slot_s, settings.contribution)


def added_bits(evidence: Evidence, slot_start: int, settings: Settings, count: int) -> Floats:
    """What each of `count` users added to the map in a slot."""
    earned = earnings(evidence, slot_start, settings)
    return sums(earned.user, earned.bits, count)


def worth_of_a_minute(
    user: int, cells: Ints, others: Evidence, *, trust: float, sd_db: float, settings: Settings
) -> Floats:
    """What a minute in each cell would earn, beside what `others` have measured in the slot."""
    each = np.ones(len(cells))
    stays = Evidence(
        user=np.full(len(cells), user),
        cell=cells,
        start=np.zeros(len(cells), np.int64),
        covered_s=MINUTE_S * each,
        placed_s=MINUTE_S * trust * each,
        device_sd_db=sd_db * each,
        earning=each > 0,
    )
    earned = earnings(Evidence.join([stays, others._replace(start=0 * others.start)]), 0, settings)
    own = (earned.cell == cells[:, None]) & (earned.user == user)
    return np.asarray(own @ earned.bits)


def close(ending: Ending, people: Participants, scheme: Scheme, settings: Settings) -> Opening:
    """A quota, even of zero, goes to everyone who measured or has a demand."""
    rules, slot_s, spent = settings.quota, settings.clock.slot_s, ending.quotas
    spread = people.spread.copy()
    if rules.sigma == "learned" and "sigma" in ending.scheme.needs:
        learned = uncertainty.learn(spent.spread, spent.alpha, spent.quota_s, spent.used_s)
        spread[spent.user_id] = learned

    user = np.flatnonzero(~people.revoked & (people.measured | (people.demand_s > 0)))
    data_charge, battery_wh = people.data_charge[user], people.battery_wh[user]
    claims = Claims(
        demand_s=np.minimum(people.demand_s[user], slot_s),
        contribution=people.added[user],
        cost=cost_from(data_charge, battery_wh, settings.cost),
        spread=spread[user],
    )
    granted = allocate(claims, scheme, rules, slot_s)._asdict()
    totals = granted.pop("totals")
    quotas = Quotas(
        user_id=user,
        data_charge=data_charge,
        battery_wh=battery_wh,
        used_s=np.zeros(len(user)),
        burst_s=np.zeros(len(user)),
        **claims._asdict(),
        **granted,
    )
    return Opening(totals, quotas, spread)
