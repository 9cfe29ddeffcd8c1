"""Travel that no car or tram could make. Ingest has already refused anything above 100 m/s."""

import numpy as np
from msgspec import Struct
from scipy.ndimage import median_filter

from hubbub.units import HOUR_S
from provider.rules.devices.standing import Discount
from provider.rules.readings.tracks import Track, distance_m

TOP_SPEED_M_S = 50
# A receiver that finds the sky again corrects itself by less than this.
LEAST_LEAP_M = 300
LEAST_LEAPS, LEAPS_PER_HOUR = 5, 1.5
# One bad spell of a receiver can count as four leaps, but seldom recurs. So three leaps in two
# outings are enough, and these are a half less because evidence fades.
LEAST_RECURRING_LEAPS, LEAST_OUTINGS = 2.5, 1.5
# A slot in which this share of readings was refused as jumps counts as so many leaps.
JUMPY_SHARE, LEAST_JUMPS, JUMPY_LEAPS = 0.25, 10, 2
SPAN_MS = 60_000
LEAST_SPEEDING_S, SPEEDING_SHARE = 300, 0.25


class Moves(Struct, frozen=True, array_like=True):
    """`leaping_outings` counts the slots with a leap, under `review.recurring_leaps` alone."""

    seconds: float = 0.0
    leaps: float = 0.0
    speeding_s: float = 0.0
    leaping_outings: float = 0.0


def measure(track: Track, jumps: int) -> Moves:
    """`jumps` counts the readings that ingest refused beside these."""
    time_ms, count = track.time_ms, len(track.time_ms)
    jumpy = jumps >= max(LEAST_JUMPS, JUMPY_SHARE * (jumps + count))
    leaps = JUMPY_LEAPS * jumpy
    if count < 2:
        return Moves(float(track.duration_ms.sum()) / 1000, leaps)
    # A stray fix or two is the receiver's doing.
    lat, lon = (median_filter(column, 5, mode="nearest") for column in (track.lat, track.lon))
    step_m = distance_m(lat[:-1], lon[:-1], lat[1:], lon[1:])
    leap = step_m > np.maximum(LEAST_LEAP_M, np.diff(time_ms) * (TOP_SPEED_M_S / 1000))
    # Fast travel in long readings is one leap after another, and counts as speeding instead.
    leaps += int(np.count_nonzero(leap[1:] & ~leap[:-1]) + leap[0])

    then = np.minimum(np.searchsorted(time_ms, time_ms + SPAN_MS), count - 1)
    span_ms = np.maximum(time_ms[then] - time_ms, SPAN_MS)
    speeding = distance_m(lat, lon, lat[then], lon[then]) > span_ms * (TOP_SPEED_M_S / 1000)
    duration_s = track.duration_ms / 1000
    return Moves(float(duration_s.sum()), leaps, float(duration_s[speeding].sum()))


def discount(moves: Moves) -> Discount | None:
    top = f"{TOP_SPEED_M_S * 3.6:.0f} km/h"
    least_leaps = LEAST_RECURRING_LEAPS if moves.leaping_outings >= LEAST_OUTINGS else LEAST_LEAPS
    if moves.speeding_s >= max(LEAST_SPEEDING_S, SPEEDING_SHARE * moves.seconds):
        minutes = moves.speeding_s / 60
        reason = f"Your position moved faster than {top} for about {minutes:.0f} minutes lately."
    elif moves.leaps >= max(least_leaps, LEAPS_PER_HOUR * moves.seconds / HOUR_S):
        reason = f"Your position keeps leaping from place to place at more than {top}."
    else:
        return None
    return Discount("travel", 0.0, reason)
