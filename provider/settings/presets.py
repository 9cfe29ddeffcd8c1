"""Named sets of rules. A preset is nothing but values for ordinary settings."""

import difflib
from typing import Any

from hubbub.errors import InputError
from hubbub.units import HOUR_S, WEEK_S
from provider.settings.sections import Settings

# Points are paid again in every slot, so these amounts of time follow its length.
_TIME_IN_A_SLOT = ("capacity_s", "s_per_bit", "per_person_s", "short_look_s")
# What keeps cheating from paying. A field trial that began without them can adopt them.
BOUNDS = (("quota", "take_limit"), ("quota", "bits_per_slot"), ("contribution", "before_contact_s"))

_FIELD: dict[str, dict[str, Any]] = {
    "quota": {
        "total": "crowd",
        "capacity_s": 360_000,
        "half_life_s": WEEK_S,
        "s_per_bit": 30,
        "per_person_s": 170,
        "cost_share": 0.25,
        "demand_shares": 1.68,
        "short_look_s": 60,
        "take_limit": 1.5,
        "bits_per_slot": 30,
        "caps_only_when_spare": True,
        "charge_empty_map": False,
    },
    "contribution": {"memory_s": WEEK_S, "before_contact_s": HOUR_S},
    "map": {"window_s": 4 * WEEK_S, "max_speed_m_s": 7},
    "review": {"recurring_leaps": True},
}
# The defaults of the same settings, so that either preset undoes the other.
_PAPER = {
    section: {name: getattr(getattr(Settings(), section), name) for name in table}
    for section, table in _FIELD.items()
}
PRESETS = {"paper": _PAPER, "field": _FIELD}


def values_of(name: str, slot_s: int = HOUR_S) -> dict[str, dict[str, Any]]:
    """For slots of this length. They are by section, in a copy that the caller may add to."""
    if name not in PRESETS:
        nearest = difflib.get_close_matches(name.lower(), PRESETS, n=1)
        raise InputError(
            f"a preset is one of {', '.join(PRESETS)}, got {name!r}"
            + (f"; did you mean {nearest[0]}?" if nearest else "")
        )
    values = {section: dict(table) for section, table in PRESETS[name].items()}
    if name == "field" and slot_s != HOUR_S:
        quota, hours = values["quota"], slot_s / HOUR_S
        quota |= {key: float(f"{quota[key] * hours:.4g}") for key in _TIME_IN_A_SLOT}
        # However short the slots are, a whole walk may be uploaded in one.
        quota["bits_per_slot"] = round(quota["bits_per_slot"] * max(1, hours))
    return values


def has_field_rules(settings: Settings) -> bool:
    quota = settings.quota
    return quota.total == "crowd" and bool(quota.half_life_s and settings.contribution.memory_s)


def lacking(settings: Settings) -> dict[str, dict[str, Any]]:
    """What a trial under the field rules has yet to take from the preset, by section.

    That is any bound that is off, and any hourly amount in slots of another length. Every other
    difference is its operator's choice.
    """
    hourly, found = values_of("field"), dict[str, dict[str, Any]]()
    for section, table in values_of("field", settings.clock.slot_s).items():
        for name, wanted in table.items():
            value = getattr(getattr(settings, section), name)
            is_off = (section, name) in BOUNDS and value == "unlimited"
            if is_off or wanted != value == hourly[section][name]:
                found.setdefault(section, {})[name] = wanted
    return found
