"""The market: what visits add, and the quotas that a close gives. `leases` spends those quotas.

The daemon, `audit`, `explain`, the hints, `compare` and the demo all come here, so a change to a
rule reaches them all.
"""

import math
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from provider.rules.arrays import Flags, Floats, Ints, sums
from provider.rules.devices.standing import ValuationTerms
from provider.rules.rewards import allocation, contribution
from provider.rules.rewards.allocation import Claims, Totals, allocate
from provider.rules.rewards.contribution import Earnings, Evidence, Points, Prior, left_after
from provider.rules.rewards.cost import cost_from
from provider.rules.rewards.schemes import Occasion, Scheme
from provider.settings.sections import QuotaSettings, Settings

# The stay that a hint prices.
_HINTED_STAY_S = 60.0
# What each slot adds to these fades as points do.
RUNNING_SUMS = ("data_charge", "battery_wh", "measured_s")


class Participants(NamedTuple):
    """What is known of everyone as a slot ends. Each array is indexed by user.

    `demand_at` is when the demand was sent. The last five are of that slot alone. `bonus` is what
    offers add to `added`.
    """

    revoked: Flags
    measured: Flags
    demand_s: Floats
    demand_at: Floats
    spread: Floats
    trust: Floats
    reviewed_trust: Floats
    added: Floats
    data_charge: Floats
    battery_wh: Floats
    measured_s: Floats
    bonus: Floats

    @classmethod
    def idle(cls, count: int) -> Self:
        """Newcomers who have done nothing, for the caller to fill in."""
        people = cls(*np.zeros((2, count), bool), *np.zeros((len(cls._fields) - 2, count)))
        people.spread[:] = allocation.FIRST_SPREAD
        people.trust[:] = people.reviewed_trust[:] = 1
        return people


class Quotas(NamedTuple):
    """One slot of the ledger, a column to an array, in order of user.

    `demand_s` is the part of `declared_s` that counted. `contribution`, `cost` and the
    `RUNNING_SUMS` include what is still fading; `added` is the last slot's bits alone, and `bonus`
    is the part of those that offers gave.
    """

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
    added: Floats
    declared_s: Floats
    trust: Floats
    reviewed_trust: Floats
    withheld: Floats
    forgone: Floats
    measured_s: Floats
    bonus: Floats

    @classmethod
    def empty(cls) -> Self:
        return cls(np.empty(0, np.int64), *np.empty((len(cls._fields) - 1, 0)))

    @property
    def claims(self) -> Claims:
        return Claims(
            demand_s=self.declared_s,
            contribution=self.contribution,
            cost=self.cost,
            spread=self.spread,
            user_id=self.user_id,
            measured_s=self.measured_s,
        )

    def of(self, members: Flags) -> "Quotas":
        """`members` has an entry for everyone."""
        rows = members[self.user_id]
        return Quotas._make(column[rows] for column in self)


class Ending(NamedTuple):
    """The slot that closes: the scheme that gave its quotas, and what was spent of them."""

    start: int
    end: int
    scheme: Scheme
    quotas: Quotas


class Opening(NamedTuple):
    """The slot that a close opens. `spread` is everyone's, with what the last slot has taught."""

    totals: Totals
    quotas: Quotas
    spread: Floats


def earnings(
    evidence: Evidence, prior: Prior | None, slot_start: int, settings: Settings
) -> Earnings:
    """`prior` is what the map knew, if it remembers."""
    slot_s = settings.clock.slot_s
    return contribution.value(evidence, slot_start, slot_s, settings.contribution, prior)


def added_bits(
    evidence: Evidence, prior: Prior | None, slot_start: int, settings: Settings, count: int
) -> Floats:
    """What each of `count` users added to the map in a slot."""
    earned = earnings(evidence, prior, slot_start, settings)
    return sums(earned.user, earned.bits, count)


def earns_from(first_contact: float | None, settings: Settings, *, is_node: bool = False) -> float:
    """A visit that starts before this earns nothing.

    A node may well measure for days before it is connected, and only the operator can enrol one.
    """
    before_s = settings.contribution.before_contact_s
    if before_s == "unlimited" or is_node or not first_contact:
        return 0.0
    return max(0.0, first_contact - before_s)


def paid_bits(added: ArrayLike, trust: ArrayLike, rules: QuotaSettings) -> Floats:
    """As much of what was added in one slot as `quota.bits_per_slot` lets a user keep.

    A discount lowers the limit too, or else sending more would make up for it.
    """
    if rules.bits_per_slot == "unlimited":
        return np.asarray(added)
    return np.asarray(np.minimum(added, np.multiply(trust, rules.bits_per_slot)))


def paid_bonus(bonus: Floats, added: Floats, paid: Floats) -> Floats:
    """An offer multiplies what the limit leaves, so that it pays however much someone measures."""
    return bonus * (paid / np.where(added > 0, added, 1))


def is_at_earning_limit(
    added: ArrayLike, trust: ArrayLike, rules: QuotaSettings, bonus: ArrayLike
) -> Flags:
    """`added` is as in the ledger, with its `bonus`."""
    limit = np.add(paid_bits(math.inf, trust, rules), bonus)
    return np.asarray(np.greater(added, 0) & np.greater_equal(added, limit))


def worth_of_stays(
    cells: Ints,
    terms: ValuationTerms,
    settings: Settings,
    *,
    stay_s: float = _HINTED_STAY_S,
    prior: Prior | None = None,
    others: Evidence | None = None,
) -> Floats:
    """What a stay in each of some cells would earn, on these terms.

    `prior` is what a map that remembers knows of them. Otherwise the bits are shared with `others`,
    who have measured in the same slot. With neither, nobody has been there.
    """
    each, nought = np.ones(len(cells)), np.zeros(len(cells), np.int64)
    stays = Evidence(
        user=nought,
        cell=cells,
        start=nought,
        covered_s=stay_s * each,
        placed_s=stay_s * terms.trust * each,
        device_sd_db=terms.device_sd_db * each,
        trust=terms.trust * each,
        earning=each > 0,
    )
    if others:
        stays = Evidence.join(
            [stays, others._replace(user=others.user + 1, start=0 * others.start)]
        )
    earned = earnings(stays, prior, 0, settings)
    return np.asarray(((earned.cell == cells[:, None]) & (earned.user == 0)) @ earned.bits)


def close(
    ending: Ending,
    people: Participants,
    start: int,
    scheme: Scheme,
    settings: Settings,
    *,
    seed: str | None = "",
) -> Opening:
    """The quotas of the slot that opens at `start`, which after downtime is past `ending.end`.

    `seed` and `start` make the `rng` of a researcher's scheme, so give each arm its own seed.
    """
    rules, slot_s, spent = settings.quota, settings.clock.slot_s, ending.quotas
    paid = paid_bits(people.added, people.trust, rules)
    bonus = paid_bonus(people.bonus, people.added, paid)
    people = people._replace(added=paid + bonus, bonus=bonus)
    spread = people.spread.copy()
    if rules.sigma == "learned" and "sigma" in ending.scheme.needs:
        learned = allocation.learn_spreads(spent.spread, spent.alpha, spent.quota_s, spent.used_s)
        spread[spent.user_id] = learned

    points, running = _with_what_is_fading(ending, people, start, rules)
    user = np.flatnonzero(_get_quotas(people, points, start, scheme, rules))
    points = Points._make(column[user] for column in points)
    running = {name: column[user] for name, column in running.items()}
    claims = Claims(
        demand_s=np.minimum(people.demand_s[user], slot_s),
        contribution=points.contribution,
        cost=cost_from(running["data_charge"], running["battery_wh"], settings.cost),
        spread=spread[user],
        user_id=user,
        measured_s=running["measured_s"],
    )
    occasion = occasion_of(start, seed, user, spent) if scheme.is_own else None
    granted = allocate(claims, scheme, rules, slot_s, occasion)._asdict()
    totals = granted.pop("totals")
    quotas = Quotas(
        user_id=user,
        declared_s=claims.demand_s,
        spread=claims.spread,
        cost=claims.cost,
        used_s=np.zeros(len(user)),
        burst_s=np.zeros(len(user)),
        added=people.added[user],
        bonus=people.bonus[user],
        trust=people.trust[user],
        reviewed_trust=people.reviewed_trust[user],
        **points._asdict(),
        **running,
        **granted,
    )
    return Opening(totals, quotas, spread)


def occasion_of(start: int, seed: str | None, user_id: Ints, last: Quotas) -> Occasion | None:
    """A slot that was stored without a seed told its scheme none of this."""
    if seed is None:
        return None
    count = 1 + max(user_id.max(initial=0), last.user_id.max(initial=0))
    return Occasion(start, seed, sums(last.user_id, last.quota_s, count)[user_id])


def fading_over(ending: Ending, start: int, rules: QuotaSettings) -> tuple[float, float]:
    """What is left at `start` of the points held during the ending slot, and of those it added."""
    if not rules.half_life_s:
        return 0.0, 1.0
    kept, fresh = left_after([start - ending.start, start - ending.end], rules.half_life_s)
    return kept, fresh


def _with_what_is_fading(
    ending: Ending, people: Participants, start: int, rules: QuotaSettings
) -> tuple[Points, dict[str, Floats]]:
    """Everyone's points and `RUNNING_SUMS`."""
    last, (kept, fresh) = ending.quotas, fading_over(ending, start, rules)

    def everyones(column: Floats) -> Floats:
        return sums(last.user_id, column, len(people.added))

    # A review judges a slot only after it has been paid for, so a fall in trust reaches back to it.
    fall = np.maximum(0, last.reviewed_trust - people.reviewed_trust[last.user_id])
    disowned = everyones(last.added * fall / np.where(fall > 0, last.reviewed_trust, 1))
    held = Points._make(everyones(getattr(last, name)) for name in Points._fields)
    points = contribution.carried_points(held, kept, fresh * people.added, people.trust, disowned)
    return points, {
        name: kept * everyones(getattr(last, name)) + fresh * getattr(people, name)
        for name in RUNNING_SUMS
    }


def _get_quotas(
    people: Participants, points: Points, start: int, scheme: Scheme, rules: QuotaSettings
) -> Flags:
    """Those who measured, have a demand, or hold a second's worth. A quota may be zero.

    Where points fade, so does a standing demand that can get nothing: a dormant account is left be.
    """
    asks = people.demand_s > 0
    if rules.half_life_s:
        gets_some = scheme.serves_everyone and not scheme.is_free
        asks &= gets_some | (start - people.demand_at <= rules.half_life_s)
        asks |= rules.s_per_bit * (points.contribution + points.withheld) >= 1
    return ~people.revoked & (people.measured | asks)
