"""The rules of each arm, and the weights by which people are assigned to them."""

import math
import re
from collections.abc import Mapping
from fractions import Fraction
from typing import Any

from msgspec.structs import replace

from hubbub.errors import InputError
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


def named_sections(kind: str, tables: object, example: str) -> Mapping[str, Mapping[str, Any]]:
    """The arms or the offers, which the operator names."""
    if not isinstance(tables, Mapping) or not all(isinstance(t, Mapping) for t in tables.values()):
        raise InputError(f"each {kind} is a section of its own, as in [{kind}s.{example}]")
    for name in tables:
        check_section_name(kind, name)
    if len({name.casefold() for name in tables}) < len(tables):
        raise InputError(f"two {kind}s' names differ only in case; rename one")
    return tables


def check_section_name(kind: str, name: str) -> None:
    if not re.fullmatch(r"[^\W_][\w-]{0,31}", name):
        raise InputError(
            f"an {kind}'s name is up to 32 letters, digits, - and _, and begins with a letter or a "
            f"digit, got {name!r}"
        )
