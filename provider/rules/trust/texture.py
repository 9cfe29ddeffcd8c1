"""Levels drawn at random, one by one.

Real sounds last, so a level is closer to the next one than to one a little later. In white noise
the two are equally far. Long readings outlast the sounds, and so cannot be judged this way.
"""

import numpy as np
from msgspec import Struct

from provider.rules.devices.standing import Discount
from provider.rules.readings.tracks import Track

LONGEST_STEP_MS = 6000
LATER = 8
STRETCH = 32
# The hiss of a quiet room is white too, but its steps are far smaller.
LEAST_STEP_DB = 1.5
LEAST_STEPS = 250
WHITE_RATIO = 0.9


class Steps(Struct, frozen=True, array_like=True):
    """Sums of the changes in level to the next reading, and to one `LATER` readings on."""

    count: float = 0.0
    next_db: float = 0.0
    later_db: float = 0.0


def measure(track: Track) -> Steps:
    time_ms, level = track.time_ms, track.laeq_db
    close = np.flatnonzero(time_ms[LATER:] - time_ms[:-LATER] <= LATER * LONGEST_STEP_MS)
    rows = close[: len(close) // STRETCH * STRETCH].reshape(-1, STRETCH)
    to_next, to_later = (np.abs(level[rows + lag] - level[rows]) for lag in (1, LATER))
    lively = (to_next + to_later > 2 * LEAST_STEP_DB).mean(axis=1) > 0.5
    return Steps(
        float(lively.sum() * STRETCH), float(to_next[lively].sum()), float(to_later[lively].sum())
    )


def discount(steps: Steps) -> Discount | None:
    if steps.count < LEAST_STEPS or steps.next_db < WHITE_RATIO * steps.later_db:
        return None
    return Discount(
        "random",
        0.0,
        f"Your levels leap by about {steps.next_db / steps.count:.0f} dB at random from one "
        "reading to the next, which real sound does not do.",
    )
