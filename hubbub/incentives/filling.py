"""The one routine behind every scheme: raise a water level over tanks until the total is used.

At level L, tank i holds clip((L − floor_i) · area_i, 0, cap_i). The volume held by all tanks rises
with L, and is linear between breakpoints: the floors and the lids (floor + cap / area).

Every quota rises with L too, so the quotas' errors add up to the amount by which their sum misses
the total. `fill` uses that to check its own answer. The rest keeps rounding from giving away more
than there is, or moving a tank's floor.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hubbub.incentives.arguments import Floats

_BLOCK = 1 << 14  # Tanks handled at a time, so that temporaries stay in the processor's cache.
_FEW = 1024  # With no more tanks than this, sorting every breakpoint beats sampling them.
_SAMPLE = 256
_PIVOTS = 15
_PASSES = 4

EPSILON = math.ulp(1.0)

_FSUM_UP_TO = 512


@dataclass(frozen=True)
class Tanks:
    """One tank per user. Every area is positive; a user who can get nothing has a cap of 0."""

    floor: Floats
    area: Floats
    cap: Floats
    floor_error: Callable[[NDArray[np.intp]], Floats] | None = None
    """What rounding took from the floors at these indices, where that is enough to matter."""

    @property
    def lid(self) -> Floats:
        """The level at which each tank is full."""
        return self.floor + self.cap / self.area


class Filling(NamedTuple):
    """What each tank holds, and the water level: the highest lid when every tank is full."""

    quota: Floats
    level: float


# Water that overflows a float is above every cap or below every floor, and is clipped as such.
@np.errstate(over="ignore")
def fill(tanks: Tanks, total: float) -> Filling:
    """Pour `total` into the tanks, in expected linear time.

    No quota exceeds its cap, and their sum by `math.fsum` or `numpy.sum` never exceeds `total`.
    """
    floor, area, cap = tanks.floor, tanks.area, tanks.cap
    room = float(cap.sum())
    if room == 0:
        return Filling(np.zeros(cap.size), 0.0)
    if total == 0:
        return Filling(np.zeros(cap.size), float(floor[cap > 0].min()))
    if room <= total:
        quota = cap + 0.0  # A copy, with no negative zeros.
        trim(quota, cap, total)
        return Filling(quota, float(tanks.lid[cap > 0].max()))

    # One float cannot place the level inside a shallow tank on a high floor. So each pass moves
    # the origin to the level it found, and the next finds the remainder with all its digits.
    level = _find_level(floor, area, cap, total)
    depth = level - floor
    nearby = 16 * math.ulp(level)
    if tanks.floor_error is not None:
        near = np.flatnonzero((depth > -nearby) & ((depth - nearby) * area < cap))
        for block in _blocks(near.size):
            depth[near[block]] -= tanks.floor_error(near[block])
    quota = np.empty(cap.size)
    for _ in range(_PASSES):
        np.multiply(depth, area, out=quota)
        _clip(quota, cap)
        if abs(quota.sum() - total) <= 4 * EPSILON * total:
            break
        step = _find_level(-depth, area, cap, total, first=np.array([-nearby, nearby]))
        depth += step
        level += step
        nearby = 16 * math.ulp(step)
    trim(quota, cap, total)
    return Filling(quota, level)


def _find_level(
    floor: Floats, area: Floats, cap: Floats, total: float, first: Floats | None = None
) -> float:
    """Select the level without a full sort, trying the levels in `first` before any others.

    Each round brackets the level between two pivots and sets aside the tanks with no breakpoint
    inside the bracket: dry ones, full ones, and those that fill steadily all the way across.
    """
    low, high = -math.inf, math.inf
    left = total  # What the tanks set aside do not hold at `low`.
    slope = 0.0  # Their area inside the bracket. It only grows, so nothing cancels.

    def volume(level: float) -> float:
        held = slope * (level - low) if slope else 0.0
        for block in _blocks(floor.size):
            water = level - floor[block]
            water *= area[block]
            held += float(_clip(water, cap[block]).sum())
        return held

    while floor.size:
        pivots = (_pivots(floor, area, cap, low, high) if first is None else first).tolist()
        first = None
        below = bisect_right(pivots, left, key=volume)
        if below:
            left -= slope * (pivots[below - 1] - low) if slope else 0.0
            low = pivots[below - 1]
        if below < len(pivots):
            high = pivots[below]

        held, kept = [], []
        for block in _blocks(floor.size):
            floors, areas, caps = floor[block], area[block], cap[block]
            lids = floors + caps / areas
            wet, full = floors <= low, lids <= low
            steady = wet & (lids >= high)
            held.append((caps * full).sum())
            if steady.any():
                steady_areas = areas * steady
                slope += float(steady_areas.sum())
                held.append(((low - floors) * steady_areas).sum())
            undecided = np.flatnonzero((floors < high) & ~(full | steady))
            kept.append((floors[undecided], areas[undecided], caps[undecided]))
        left -= math.fsum(held)
        floor, area, cap = (np.concatenate(parts) for parts in zip(*kept, strict=True))

    if low == -math.inf:
        return high
    return min(low + max(left, 0.0) / slope, high) if slope else low


def _pivots(floor: Floats, area: Floats, cap: Floats, low: float, high: float) -> Floats:
    """Sorted breakpoints strictly inside the bracket. Every tank still in play has one."""
    few = floor.size <= _FEW
    sample = slice(None, None, 1 if few else floor.size // _SAMPLE | 1)
    points = np.concatenate((floor[sample], floor[sample] + cap[sample] / area[sample]))
    points = points[(points > low) & (points < high)]
    points.sort()
    return points if few else points[np.arange(1, _PIVOTS + 1) * points.size // (_PIVOTS + 1)]


def _clip(water: Floats, cap: Floats) -> Floats:
    np.minimum(water, cap, out=water)
    return np.maximum(water, 0.0, out=water)


def _blocks(size: int) -> list[slice]:
    return [slice(start, start + _BLOCK) for start in range(0, size, _BLOCK)]


def trim(quota: Floats, cap: Floats, total: float) -> None:
    """Nudge quotas down, in place, until neither `math.fsum` nor `numpy.sum` exceeds the total.

    The partly filled tanks give up the excess in proportion, so that a demand met in full stays
    exact and equal users stay equal. Full tanks give only when the others hold too little.
    """
    boldness = 1.0
    while (excess := _excess(quota, total)) > 0:
        giving = quota * (quota < cap)
        if giving.sum() <= excess:
            giving = quota.copy()
        giving *= min(1.0, boldness * max(excess / float(giving.sum()), EPSILON / 2))
        quota -= giving
        boldness *= 2


def _excess(quota: Floats, total: float) -> float:
    """Positive if either way of adding up the quotas exceeds the total, by about that much."""
    excess = float(quota.sum()) - total
    if excess > 0 or excess < -quota.size * EPSILON * total:
        return excess
    if quota.size <= _FSUM_UP_TO:
        return math.fsum(quota.tolist()) - total
    # As good as fsum and far quicker: parts rounded to one coarse grid add up with no error,
    # and what is left of each is too small for its error to count.
    shift = math.ldexp(2.0, math.frexp(total)[1])
    parts = quota + shift
    parts -= shift
    excess = float(parts.sum()) - total
    excess += float(np.subtract(quota, parts, out=parts).sum())
    return excess if excess > 0.499 * math.ulp(total) else 0.0


def product_error(left: Floats, right: Floats | float) -> Floats:
    """The true product less the rounded one, exactly (Dekker's method)."""
    left_high, left_low = _halves(left)
    right_high, right_low = _halves(np.asarray(right))
    error = left_high * right_high - left * right
    return error + left_high * right_low + left_low * right_high + left_low * right_low


def _halves(values: Floats) -> tuple[Floats, Floats]:
    scaled = values * (2.0**27 + 1)
    high = scaled - (scaled - values)
    return high, values - high
