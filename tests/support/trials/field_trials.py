"""Trials under the field rules, and people who walk in them."""

from provider.settings.presets import values_of
from tests.support.in_memory import LYON, walk
from tests.support.trials.lived_trials import noisy

WEEK_S = 604_800
BOX = [LYON[1] - 0.02, LYON[0] - 0.02, LYON[1] + 0.02, LYON[0] + 0.02]


def field_rules(**sections):
    """Sections of settings for `open_in_memory`: the preset, with these laid over it."""
    values = values_of("field")
    return values | {name: values.get(name, {}) | table for name, table in sections.items()}


def worked_rules(quota=None, **sections):
    """The field rules with fixed amounts, so that worked figures outlast a tuning of the preset."""
    amounts = {"s_per_bit": 50, "per_person_s": 200, "demand_shares": 1.77, "short_look_s": 60}
    amounts["take_limit"] = 2
    return field_rules(quota=amounts | (quota or {}), **sections)


def go_for_a_walk(in_memory, user, seconds=300, north_m=0, demand_s=600):
    """It ends now, and is uploaded at once with a standing demand."""
    seed = [int(in_memory.now), *user.encode()]
    receipt = in_memory.upload(user, noisy(walk(in_memory.now - seconds, seconds, north_m), seed))
    in_memory.demand(user, demand_s, standing=True)
    return receipt
