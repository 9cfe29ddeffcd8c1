"""Named sets of rules. A preset is nothing but values for ordinary settings."""

import difflib
from typing import Any

from hubbub.errors import InputError
from provider.settings.sections import Settings

_WEEK_S = 604_800

_FIELD: dict[str, dict[str, Any]] = {
    "quota": {
        "total": "crowd",
        "capacity_s": 360_000,
        "half_life_s": _WEEK_S,
        "s_per_bit": 30,
        "per_person_s": 170,
        "cost_share": 0.25,
        "demand_shares": 1.68,
        "short_look_s": 60,
        "caps_only_when_spare": True,
        "charge_empty_map": False,
    },
    "contribution": {"memory_s": _WEEK_S},
    "map": {"window_s": 4 * _WEEK_S, "max_speed_m_s": 7},
    "review": {"recurring_leaps": True},
}
# The defaults of the same settings, so that either preset undoes the other.
_PAPER = {
    section: {name: getattr(getattr(Settings(), section), name) for name in table}
    for section, table in _FIELD.items()
}
PRESETS = {"paper": _PAPER, "field": _FIELD}


def values_of(name: str) -> dict[str, dict[str, Any]]:
    """By section, in a copy that the caller may add to."""
    if name not in PRESETS:
        nearest = difflib.get_close_matches(name.lower(), PRESETS, n=1)
        raise InputError(
            f"a preset is one of {', '.join(PRESETS)}, got {name!r}"
            + (f"; did you mean {nearest[0]}?" if nearest else "")
        )
    return {section: dict(table) for section, table in PRESETS[name].items()}
