"""Readings that repeat earlier ones: a replay, or one stream sent from several accounts.

A fingerprint is the signs of the cosine transform of the levels around a peak. It says nothing of
place, and an offset or a shift in time leaves it alone. It only finds candidates: whether a stretch
is a copy is decided on the readings themselves.
"""

from typing import NamedTuple

import numpy as np
from msgspec import Struct
from scipy.fft import dct
from scipy.ndimage import maximum_filter1d

from provider.rules.arrays import Flags, Floats, Ints
from provider.rules.devices.standing import Discount
from provider.rules.readings.tracks import Track

HASH_BITS = 36
HALF_WINDOW, PEAK_REACH = 20, 8
MOST_PRINTS, READINGS_PER_PRINT = 8, 16
# Jitter flips the bits that were nearest to a tie, so a search tries those both ways.
DOUBTFUL_BITS = 4
STRETCH = 40
LEAST_STEP_DB = 0.3
# Two microphones side by side differ by more than both of these.
MOST_JITTER_DB, MOST_JITTER_SHARE = 0.7, 0.4
IGNORED_SHARE, DAMNING_SHARE = 0.05, 0.3

_BIT_VALUES = 1 << np.arange(HASH_BITS)
_FLIPS = np.arange(1 << DOUBTFUL_BITS)[:, None] >> np.arange(DOUBTFUL_BITS) & 1


class Prints(NamedTuple):
    """A row for each peak. Its own hash is first in `hashes`, then those that jitter could give."""

    row: Ints
    hashes: Ints


class Repeats(Struct, frozen=True, array_like=True):
    """Seconds of readings: in all, those that repeat the user's own, and another account's."""

    seconds: float = 0.0
    own_s: float = 0.0
    others_s: float = 0.0


def fingerprint(level_db: Floats) -> Prints:
    peaks = np.flatnonzero(level_db == maximum_filter1d(level_db, 2 * PEAK_REACH + 1))
    peaks = peaks[(peaks >= HALF_WINDOW) & (peaks < len(level_db) - HALF_WINDOW)]
    peaks = peaks[np.argsort(-level_db[peaks], kind="stable")]
    peaks = peaks[: min(MOST_PRINTS, len(level_db) // READINGS_PER_PRINT)]
    windows = level_db[peaks[:, None] + np.arange(-HALF_WINDOW, HALF_WINDOW + 1)]
    lively = _usual_step_db(windows) >= LEAST_STEP_DB
    waves = dct(windows[lively])[:, 1 : HASH_BITS + 1]
    doubtful = _BIT_VALUES[np.argsort(np.abs(waves))[:, :DOUBTFUL_BITS]]
    hashes = (waves > 0).astype(np.int64) @ _BIT_VALUES
    flips: Ints = doubtful @ _FLIPS.T
    return Prints(peaks[lively], np.bitwise_xor(hashes[:, None], flips))


def repeated(track: Track, source: Track, shift_ms: int) -> Flags:
    """Which readings of `track` are those of `source`, `shift_ms` later."""
    copied = np.zeros(len(track.time_ms), bool)
    if len(source.time_ms) < STRETCH:
        return copied
    wanted_ms = track.time_ms - shift_ms
    twin = np.searchsorted((source.time_ms[:-1] + source.time_ms[1:]) // 2, wanted_ms)
    paired = np.flatnonzero(np.abs(source.time_ms[twin] - wanted_ms) <= track.duration_ms / 2)
    if len(paired) < STRETCH:
        return copied
    starts = np.append(np.arange(0, len(paired) - STRETCH, STRETCH), len(paired) - STRETCH)
    rows = paired[starts[:, None] + np.arange(STRETCH)]
    level = track.laeq_db[rows]
    difference, step_db = level - source.laeq_db[twin[rows]], _usual_step_db(level)
    same = (
        (step_db >= LEAST_STEP_DB)
        & (difference.std(axis=1) <= MOST_JITTER_DB)
        & (_usual_step_db(difference) <= MOST_JITTER_SHARE * step_db)
    )
    copied[rows[same]] = True
    return copied


def discount(repeats: Repeats) -> Discount | None:
    copied_s = repeats.own_s + repeats.others_s
    if copied_s <= IGNORED_SHARE * repeats.seconds:
        return None
    share = copied_s / repeats.seconds
    factor = round(max(0.0, (DAMNING_SHARE - share) / (DAMNING_SHARE - IGNORED_SHARE)), 2)
    lately = f"About {share:.0%} of your recent readings repeat levels that"
    if repeats.own_s > repeats.others_s:
        return Discount("replay", factor, f"{lately} you had already sent.")
    return Discount("copy", factor, f"{lately} another account had sent first.")


def _usual_step_db(levels: Floats) -> Floats:
    """Each row's mean change, less the largest, so that one chime cannot make two hours alike."""
    steps = np.sort(np.abs(np.diff(levels)))
    return np.asarray(steps[:, : steps.shape[1] * 4 // 5].mean(axis=1))
