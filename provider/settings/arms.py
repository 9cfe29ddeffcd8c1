"""The rules of each arm, and the weights by which people are assigned to them."""

import math
from fractions import Fraction

from msgspec.structs import replace

from provider.settings.sections import QuotaSettings, Settings

# In place of an arm, for nodes, test accounts and whoever began before there were arms.
OUTSIDE = ""
WEIGHT = "weight"


def rules_of(settings: Settings, arm: str | None) -> QuotaSettings:
    """`[quota]`, with what this arm changes."""
    changes = settings.arms.get(arm or OUTSIDE, {})
    return replace(settings.quota, **{key: changes[key] for key in changes if key != WEIGHT})


def of_market(settings: Settings, arm: str | None, share: float) -> Settings:
    """The settings of an arm's market, which has this share of the trial's people.

    It gets that share of the amounts that are meant for everyone together, unless it names its own.
    """
    if arm is None:
        return settings
    rules, own = rules_of(settings, arm), settings.arms.get(arm, {})
    shared = (key for key in ("capacity_s", "qos_target_bits") if key not in own)
    scaled = {key: getattr(rules, key) * share for key in shared} if share else {"capacity_s": 0}
    return replace(settings, quota=replace(rules, **scaled), arms={})


def schemes_of(settings: Settings) -> list[str]:
    """Each one that is in use."""
    return list(dict.fromkeys(rules_of(settings, arm).scheme for arm in (OUTSIDE, *settings.arms)))


def weights_of(settings: Settings) -> dict[str, int]:
    """As the least whole numbers in the same ratio, in order of name."""
    given = {arm: Fraction(str(own.get(WEIGHT, 1))) for arm, own in sorted(settings.arms.items())}
    scale = math.lcm(*(weight.denominator for weight in given.values()))
    common = math.gcd(*(int(weight * scale) for weight in given.values()))
    return {arm: int(weight * scale) // common for arm, weight in given.items()}
