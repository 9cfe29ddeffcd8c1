"""A microphone that reports one level whatever happens.

A quiet room is steady too, so steadiness alone counts only after most of a day. A level that does
not move at all above the floor of a microphone, or that holds from street to street, counts sooner.
"""

import numpy as np
from msgspec import Struct

from hubbub.units import HOUR_S
from provider.rules.devices.standing import Discount
from provider.rules.readings.tracks import Track, distance_m

STEADY_DB = 0.5
FROZEN_DB = 0.05
# Below this, a working microphone may be hearing only its own constant hiss.
HISS_DB = 40
FROZEN_S = 600
CARRIED_M, CARRIED_S = 300, 120
UNBROKEN_S = 18 * HOUR_S
LEAST_READINGS = 10


class Spell(Struct, frozen=True, array_like=True):
    """The latest run of slots whose levels, but for a few, lay between `low_db` and `high_db`."""

    low_db: float = 0.0
    high_db: float = 0.0
    readings: int = 0
    seconds: float = 0.0
    carried_m: float = 0.0
    # Since the last of those few: one sound is enough to show that a quiet room is heard.
    unbroken_s: float = 0.0


def extend(spell: Spell, track: Track) -> Spell:
    level, count = np.sort(track.laeq_db), len(track.laeq_db)
    few = count // 10
    low_db, high_db = float(level[few]), float(level[-1 - few])
    if not _steady(low_db, high_db):
        return Spell()
    if not _steady(min(low_db, spell.low_db), max(high_db, spell.high_db)):
        spell = Spell(low_db, high_db)
    seconds = float(track.duration_ms.sum()) / 1000
    from_middle_m = distance_m(np.median(track.lat), np.median(track.lon), track.lat, track.lon)
    # Twice the median is about the reach of a walk, and next to nothing for a wandering fix.
    reach_m = 2 * float(np.median(from_middle_m))
    return Spell(
        low_db=min(low_db, spell.low_db),
        high_db=max(high_db, spell.high_db),
        readings=spell.readings + count,
        seconds=spell.seconds + seconds,
        carried_m=spell.carried_m + (reach_m if reach_m > CARRIED_M / 3 else 0),
        unbroken_s=spell.unbroken_s + seconds if level[-1] - level[0] <= 2 * STEADY_DB else 0.0,
    )


def discount(spell: Spell) -> Discount | None:
    frozen = spell.high_db - spell.low_db <= FROZEN_DB and spell.low_db >= HISS_DB
    if spell.readings < LEAST_READINGS or not (
        (frozen and spell.seconds >= FROZEN_S)
        or (spell.carried_m >= CARRIED_M and spell.seconds >= CARRIED_S)
        or spell.unbroken_s >= UNBROKEN_S
    ):
        return None
    minutes = spell.seconds / 60
    length = f"{minutes:.0f} minutes" if minutes < 120 else f"{minutes / 60:.0f} hours"
    return Discount(
        "stuck",
        0.0,
        f"Your microphone has reported about {spell.low_db:.0f} dB for {length} of readings, so it "
        "seems to be broken or covered; you will earn again once its level moves.",
    )


def _steady(low_db: float, high_db: float) -> bool:
    return round(high_db - low_db, 2) <= STEADY_DB
