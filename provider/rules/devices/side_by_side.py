"""A device's offset from a minute or two of varying sound that a reference beside it heard too.

Both are summed into windows of three seconds, a second apart, so that it matters little where each
device's seconds begin. The clock error is the shift at which the two rise and fall together best.
"""

import math
from typing import Literal, NamedTuple

import numpy as np

from hubbub.acoustics.levels import to_energy, to_level
from provider.rules.arrays import Floats
from provider.rules.devices.standing import MAX_OFFSET_DB

LEAST_S = 50
CLOCK_ERROR_S = 30
# Two microphones a hand apart, with different responses, never hear quite the same.
PLACEMENT_SD_DB = 0.5

_WINDOW_S = 3
_LONGEST_READING_S = 2
# A device's own hiss adds to the quietest windows, so these do not count towards its offset.
_QUIET_SHARE = 0.3
_LEAST_RANGE_DB, _FLAT_DB = 6, 3
_LEAST_CORRELATION, _MOST_SCATTER_DB = 0.7, 2
# How far the difference between the two may move from soft sounds to loud ones.
_MOST_DRIFT_DB, _MOST_DRIFT_SHARE = 2, 0.1

Reason = Literal[
    "nothing", "short", "coarse", "steady", "apart", "other_sound", "compressed", "stretched", "far"
]
ADVICE: dict[Reason, str] = {
    "nothing": "It sent no levels: have it listen on the page, or give --since for its readings.",
    "short": f"Under {LEAST_S} s could be compared: leave both measuring for two minutes.",
    "coarse": f"A reading lasts over {_LONGEST_READING_S} s: set both to log every second.",
    "steady": "The sound was too quiet or steady: talk or play music, by turns loud and soft.",
    "apart": "The reference has no levels of that time: wait for them, or check its clock.",
    "other_sound": "The two did not hear the same sound: lay them a hand apart, uncovered.",
    "compressed": "It clips or flattens loud sounds: play more softly, with automatic gain off.",
    "stretched": "Its levels swing more than the reference's: turn noise suppression off, and "
    "see that the reference does not clip.",
    "far": f"It is over {MAX_OFFSET_DB} dB from the reference: see that both give dB(A).",
}


class LevelSeries(NamedTuple):
    """A device's levels, in order of time."""

    time: Floats
    duration_s: Floats
    laeq_db: Floats


class Match(NamedTuple):
    """The device reads `difference_db` above the reference, and its clock is `ahead_s` ahead."""

    difference_db: float
    sd_db: float
    ahead_s: float
    seconds: int


def flaw(sound: LevelSeries) -> Reason | None:
    """What rules a device's levels out, whatever the reference heard."""
    if not len(sound.time):
        return "nothing"
    if np.median(sound.duration_s) > _LONGEST_READING_S:
        return "coarse"
    heard = _windows(sound, _starts(sound))
    if len(heard := heard[~np.isnan(heard)]) < LEAST_S:
        return "short"
    return "steady" if _range_db(heard) < _FLAT_DB else None


def match(
    device: LevelSeries, reference: LevelSeries, clock_error_s: float = CLOCK_ERROR_S
) -> Match | Reason:
    if reason := flaw(device):
        return reason
    if not len(reference.time):
        return "apart"
    if np.median(reference.duration_s) > _LONGEST_READING_S:
        return "coarse"
    starts = _starts(device)
    own = _windows(device, starts)
    shifts = np.arange(-round(clock_error_s * 4), round(clock_error_s * 4) + 1) / 4
    # A row for each shift, with NaN where either heard nothing.
    theirs = _windows(reference, starts - shifts[:, None]) + 0 * own
    shared = np.sum(~np.isnan(theirs), axis=1)
    if shared.max() < LEAST_S:
        return "short" if shared[len(shifts) // 2] else "apart"
    likeness = [
        _likeness(own, row) if count >= LEAST_S else -math.inf
        for row, count in zip(theirs, shared, strict=True)
    ]
    best = int(np.argmax(likeness))
    both = ~np.isnan(theirs[best])
    if _range_db(theirs[best, both]) < _LEAST_RANGE_DB:
        return "steady"
    if likeness[best] < _LEAST_CORRELATION:
        return "other_sound"
    return _compare(own[both], theirs[best, both], float(shifts[best]))


def _compare(own: Floats, theirs: Floats, ahead_s: float) -> Match | Reason:
    seconds = len(own)
    # Sorted by one of them alone, its noise would pass for a drift.
    louder = np.argsort(own + theirs)[int(seconds * _QUIET_SHARE) :]
    level, difference = theirs[louder], (own - theirs)[louder]
    if (range_db := _range_db(level)) < _LEAST_RANGE_DB:
        return "steady"
    steps = [float(np.median(part)) for part in np.array_split(difference, 4)]
    drift_db = steps[-1] - steps[0]
    if abs(drift_db) > max(_MOST_DRIFT_DB, _MOST_DRIFT_SHARE * range_db):
        return "compressed" if drift_db < 0 else "stretched"
    difference_db = float(np.median(difference))
    scatter_db = 1.48 * float(np.median(np.abs(difference - difference_db)))
    if scatter_db > _MOST_SCATTER_DB:
        return "other_sound"
    # A median's error is 1.25 times a mean's, and overlapping windows repeat each other.
    error_db = 1.25 * scatter_db / math.sqrt(len(difference) / _WINDOW_S)
    return Match(
        difference_db=difference_db,
        sd_db=math.hypot(PLACEMENT_SD_DB, error_db, float(np.std(steps))),
        ahead_s=ahead_s,
        seconds=seconds,
    )


def _likeness(one: Floats, other: Floats) -> float:
    """The correlation of their changes. Levels themselves would agree on any slow swell."""
    a, b = (each[_WINDOW_S:] - each[:-_WINDOW_S] for each in (one, other))
    a, b = a[both := ~np.isnan(a + b)], b[both]
    return float(a @ b / math.sqrt((a @ a) * (b @ b) + 1e-9))


def _starts(sound: LevelSeries) -> Floats:
    """Off its own seconds, so that a loud one leaks into a device's windows as into the other's."""
    return np.arange(sound.time.item(0) + 0.2, sound.time.item(-1), dtype=np.float64)


def _windows(sound: LevelSeries, starts: Floats) -> Floats:
    """The LAeq of each, or NaN where readings cover too little of it."""
    ends = np.minimum(sound.time + sound.duration_s, np.append(sound.time[1:], np.inf))
    edges, length_s = np.column_stack([sound.time, ends]).ravel(), ends - sound.time

    def within(amounts: Floats) -> Floats:
        so_far = np.repeat(np.append(0, np.cumsum(amounts)), 2)[1:-1]
        return np.asarray(
            np.interp(starts + _WINDOW_S, edges, so_far) - np.interp(starts, edges, so_far)
        )

    covered_s, energy = within(length_s), within(length_s * to_energy(sound.laeq_db))
    covered_s[(covered_s < 0.8 * _WINDOW_S) | (energy <= 0)] = np.nan
    return to_level(energy / covered_s)


def _range_db(levels: Floats) -> float:
    low, high = np.percentile(levels, [5, 95])
    return float(high - low)
