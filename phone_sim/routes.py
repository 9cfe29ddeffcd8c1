"""Paths through the city, and how far along one a traveller is. Places are (east, north) in metres.

A longer trip begins with the shorter one, so that walking more never changes what came first.
"""

import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from phone_sim import draws
from phone_sim.person import Floats

Place = tuple[float, float]
Travel = Literal["walk", "car", "still"]

WALK_M_PER_S = 1.3
_CRUISE_M_PER_S, _SPEEDING_UP_S = 13.0, 6.0
_DRIVING_S, _AT_A_LIGHT_S = (30, 90), (10, 40)
_STREET_M = {"walk": (60, 200), "still": (60, 200), "car": (250, 700)}
_TURN_RAD = 0.8


def gone_m(owner: str, travel: Travel, elapsed_s: Floats) -> Floats:
    """The distance covered. A car keeps to a town's speed limit, and stops at lights."""
    if travel != "car":
        return elapsed_s * (WALK_M_PER_S if travel == "walk" else 0.0)
    second = np.arange(math.ceil(elapsed_s.max(initial=0)) + 1, dtype=np.float64)
    count = len(second) // _DRIVING_S[0] + 1
    driving_s = _between(owner, "driving", count, *_DRIVING_S)
    cycle_s = driving_s + _between(owner, "light", count, *_AT_A_LIGHT_S)
    green = np.cumsum(cycle_s) - cycle_s
    cycle = np.searchsorted(green, second, side="right") - 1
    since_s = second - green[cycle]
    throttle = np.minimum(since_s, driving_s[cycle] - since_s) / _SPEEDING_UP_S
    return np.asarray(
        np.interp(elapsed_s, second, np.cumsum(_CRUISE_M_PER_S * throttle.clip(0, 1)))
    )


def along(
    owner: str, travel: Travel, start: Place, targets: Sequence[Place], distance_m: Floats
) -> tuple[Floats, Floats]:
    """Places on the way from `start` through each target, and then on by `owner`'s own streets."""
    shortest_m, longest_m = _STREET_M[travel]
    count = int(distance_m.max(initial=0) // shortest_m) + 1
    heading = 2 * np.pi * draws.uniform(owner, "heading", 0) + np.cumsum(
        _TURN_RAD * draws.normal(owner, "turn", np.arange(count))
    )
    streets = _between(owner, "street", count, shortest_m, longest_m) * np.exp(1j * heading)
    aimed = np.array([complex(*place) for place in (start, *targets)])
    corners = np.concatenate([aimed, aimed[-1] + np.cumsum(streets)])
    corner_m = np.cumsum(np.abs(np.diff(corners, prepend=corners[0])))
    path = np.interp(distance_m, corner_m, corners)
    return path.real, path.imag


def nearest_first(
    start: Place, targets: Sequence[Place], reach_m: float
) -> tuple[list[Place], int]:
    """The order of a walk that always makes for the nearest target, and how many it reaches."""
    left, order, reached = list(targets), [start], 0
    while left:
        step_m, nearest = min((math.dist(order[-1], place), place) for place in left)
        left.remove(nearest)
        order.append(nearest)
        reach_m -= step_m
        reached += reach_m >= 0
    return order[1:], reached


def _between(owner: str, purpose: str, count: int, least: float, most: float) -> Floats:
    return least + (most - least) * draws.uniform(owner, purpose, np.arange(count))
