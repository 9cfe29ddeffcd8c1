"""A week of an invented crowd under one market's rules, in a fraction of a second.

The provider's own rules value, cost, allocate and lease. There is no town and no map: every walk
covers new ground, which is the best case for whoever walks more.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from provider.rules.arrays import Floats, sums
from provider.rules.devices.standing import ValuationTerms
from provider.rules.rewards import leases, market
from provider.rules.rewards.cost import Profile, Usage, charges_of
from provider.rules.rewards.leases import Balance, SlotBalance
from provider.rules.rewards.market import Ending, Opening, Participants, Quotas
from provider.rules.rewards.schemes import Scheme
from provider.settings.sections import QuotaSettings, Settings
from provider.trial import plugins

CROWD = 60
_TURNS, _TURN_S, _TURNS_A_DAY = 84, 7200, 12
# A week of the simulated volunteers: the median person measures for four minutes, and the standard
# deviation of ln(seconds) is 1.4. Here that comes equally from how often and how long they walk.
_WALK_CHANCE, _WALK_S, _SPREAD = 0.02, 90, 0.7
_LOOK_CHANCE, _TWINS_LOOK_CHANCE, _LOOK_S = 0.1, 0.5, (60, 600)
_DEMAND_SHARE = 1 / 6
# As the phone page measures and uploads, at a walking pace.
_CELL_S, _UPLOAD_S, _READING_BYTES = 90, 30, 40


class Walker(NamedTuple):
    """Someone whose twin walks twice as long, and wants the same."""

    walk_s: float
    every_days: int
    profile: Profile = Profile()


class Week(NamedTuple):
    """Map time: each of the crowd's in all, and the walker's and the twin's in each turn."""

    crowd_s: Floats
    walker_s: Floats
    twin_s: Floats


def play_week(settings: Settings, walker: Walker) -> Week:
    """A researcher's scheme that fails raises `SchemeError`."""
    rules, slot_s, count = settings.quota, settings.clock.slot_s, CROWD + 2
    scheme, turn_s = plugins.named(rules.scheme), slot_s * math.ceil(_TURN_S / slot_s)
    rng, bits_per_s = np.random.default_rng(0), _bits_in_a_cell(settings) / _CELL_S
    walks_s, looks_s = _habits(walker, rng)
    profiles = [Profile()] * CROWD + [walker.profile] * 2
    people = Participants.idle(count)._replace(demand_s=np.full(count, slot_s * _DEMAND_SHARE))
    welcome_s, map_s = np.full(count, float(rules.welcome_s)), np.zeros(walks_s.shape)
    ending = Ending(0, slot_s, scheme, Quotas.empty())
    for turn, (walk_s, look_s) in enumerate(zip(walks_s, looks_s, strict=True)):
        start = (turn + 1) * turn_s
        data_charge, battery_wh = _charges(walk_s, profiles)
        people = people._replace(
            measured=walk_s > 0,
            added=walk_s * bits_per_s,
            data_charge=data_charge,
            battery_wh=battery_wh,
            measured_s=walk_s,
        )
        opening = market.close(ending, people, start, scheme, settings)
        if opening.totals.fallback:
            raise plugins.SchemeError(opening.totals.fallback)
        lookers = rng.permutation(np.flatnonzero(look_s)).tolist()
        wanted_s = {user: min(look_s.item(user), slot_s) for user in lookers}
        map_s[turn], used_s = _spend(wanted_s, opening, welcome_s, scheme, rules)
        spent = opening.quotas._replace(used_s=used_s[opening.quotas.user_id])
        ending = Ending(start, start + slot_s, scheme, spent)
        people = people._replace(spread=opening.spread)
    return Week(crowd_s=map_s[:, :CROWD].sum(axis=0), walker_s=map_s[:, -2], twin_s=map_s[:, -1])


def _habits(walker: Walker, rng: np.random.Generator) -> tuple[Floats, Floats]:
    """Everyone's seconds of walking and of looking in each turn. All join with a walk."""
    ranks = (np.arange(CROWD) + 0.5) / CROWD
    keenness = np.exp([NormalDist(0, _SPREAD).inv_cdf(rank) for rank in ranks])
    walks = rng.random((_TURNS, CROWD)) < _WALK_CHANCE * keenness
    walks[0] = True
    own_s = walker.walk_s * (np.arange(_TURNS) % (walker.every_days * _TURNS_A_DAY) == 0)
    looks = rng.random((_TURNS, CROWD + 1)) < [*[_LOOK_CHANCE] * CROWD, _TWINS_LOOK_CHANCE]
    looks_s = looks * rng.uniform(*_LOOK_S, looks.shape)
    return (
        np.column_stack((walks * _WALK_S * keenness, own_s, 2 * own_s)),
        np.column_stack((looks_s, looks_s[:, -1])),
    )


def _charges(walk_s: Floats, profiles: list[Profile]) -> Floats:
    charges = np.zeros((2, len(walk_s)))
    for user in np.flatnonzero(walk_s):
        seconds = int(walk_s[user])
        usage = Usage(peak_bytes=seconds * _READING_BYTES, wakeups=1 + seconds // _UPLOAD_S)
        charges[:, user] = charges_of(usage, seconds, profiles[user])
    return charges


def _bits_in_a_cell(settings: Settings) -> float:
    terms = ValuationTerms(settings.contribution.device_sd_db)
    return market.worth_of_stays(np.zeros(1, np.int64), terms, settings, stay_s=_CELL_S).item()


def _spend(
    wanted_s: dict[int, float],
    opening: Opening,
    welcome_s: Floats,
    scheme: Scheme,
    rules: QuotaSettings,
) -> tuple[Floats, Floats]:
    """Everyone's map time, and the part of it that was quota. It draws on `welcome_s`."""
    totals, quotas, _ = opening
    slot = SlotBalance(
        total_s=totals.total_s, granted_s=totals.granted_s, limit_s_per_bit=totals.limit_s_per_bit
    )
    demand_s, declared_s, bits, quota_s = (
        sums(quotas.user_id, column, len(welcome_s)).tolist()
        for column in (quotas.demand_s, quotas.declared_s, quotas.contribution, quotas.quota_s)
    )
    map_s, used_s = np.zeros((2, len(welcome_s)))
    for user, look_s in wanted_s.items():
        balance = Balance(
            demand_s=demand_s[user],
            declared_s=declared_s[user],
            contribution=bits[user],
            quota_s=quota_s[user],
            welcome_s=welcome_s[user],
            contributed=bits[user] > 0,
        )
        while got_s := leases.take(balance, slot, look_s - map_s[user], scheme, rules).seconds:
            map_s[user] += got_s
        used_s[user], welcome_s[user] = balance.used_s, balance.welcome_s
    return map_s, used_s
