"""What a slot would have given had one person acted otherwise, cheap enough for every close."""

import numpy as np

from provider.rules.arrays import Floats
from provider.rules.rewards.allocation import Claims, scheme_inputs
from provider.rules.rewards.leases import take_limit_s
from provider.rules.rewards.schemes import Scheme, SchemeInputs
from provider.settings.sections import QuotaSettings

# A smaller gain is not worth a word.
NOTICED_S = 1.0
_SAMPLE = 12
_HALVINGS = 12


def effort_share(claims: Claims, scheme: Scheme, rules: QuotaSettings) -> float | None:
    """The share of people whose quota would rise if they alone had measured twice as much.

    It counts those who contributed and asked for time, and in a crowd tries a few of them, spread
    from the least contribution to the most. It is None if there are none, for a plug-in,
    or for a free map.
    """
    asked = np.flatnonzero((claims.contribution > 0) & (claims.demand_s > 0))
    if scheme.is_own or scheme.is_free or not len(asked):
        return None
    count = min(_SAMPLE, len(asked))
    ranks = ((np.arange(count) + 0.5) * len(asked) / count).astype(int)
    tried = asked[np.argsort(claims.contribution[asked])][ranks]

    def quota_s(user: int | None) -> Floats:
        factor = 1 + (np.arange(len(claims.cost)) == user)
        doubled = claims._replace(
            contribution=claims.contribution * factor, cost=claims.cost * factor
        )
        granted = scheme.quotas(scheme_inputs(doubled, scheme, rules)[0])
        return np.asarray(np.minimum(granted, take_limit_s(scheme, rules)))

    as_it_was = quota_s(None)
    return float(np.mean([quota_s(each)[each] >= as_it_was[each] + NOTICED_S for each in tried]))


def gain_from_asking(
    inputs: SchemeInputs, scheme: Scheme, quota_s: Floats, asked: Floats
) -> Floats:
    """How much more each user would have got by being alone in asking for `asked`, if any."""
    if scheme.level != "height" or not len(asked):
        return np.zeros(len(asked))
    sigma = np.divide(inputs.sigma * asked, inputs.demand, out=0 * asked, where=inputs.demand > 0)
    old, new = scheme.tanks(inputs), scheme.tanks(inputs._replace(demand=asked, sigma=sigma))
    levels = np.concatenate((old.floor, old.lid))
    order = np.argsort(levels)
    levels, slopes = levels[order], np.cumsum(np.concatenate((old.area, -old.area))[order])
    volumes = np.append(0, np.cumsum(slopes[:-1] * np.diff(levels)))

    # The most that each new tank can hold, while the others are filled to the same level.
    low, step = np.zeros(len(asked)), new.cap
    for _ in range(_HALVINGS):
        more = low + (step := step / 2)
        level = new.floor + more / new.area
        own = ((level - old.floor) * old.area).clip(0, old.cap)
        low = np.where(np.interp(level, levels, volumes) - own + more <= inputs.total, more, low)
    return np.where((low >= quota_s + NOTICED_S) & (inputs.demand > 0), low - quota_s, 0.0)
