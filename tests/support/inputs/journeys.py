"""Journeys on foot and by car, tram and train, and the readings that a phone takes on them."""

import csv
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tests.support.in_memory import DEGREES_PER_M, LYON
from tests.support.trials.lived_trials import noisy

Floats = NDArray[np.float64]
Range = tuple[float, float]


class Vehicle(NamedTuple):
    """It goes from junction to junction. At each it stops, or slows to turn, or goes straight on.

    In a jam, which lasts for `JAM_S`, it creeps a few lengths at a time.
    """

    cruise_m_s: Range
    stretch_m: Range
    stop_s: Range
    stop_share: float
    turn_share: float
    jam_share: float = 0.0
    acceleration_m_s2: float = 1.2


VEHICLES = {
    "car in town": Vehicle((8, 14), (100, 500), (10, 90), 0.5, 0.4, jam_share=0.04),
    "car at rush hour": Vehicle((6, 12), (80, 350), (20, 120), 0.6, 0.4, jam_share=0.15),
    "tram": Vehicle((9, 15), (300, 600), (20, 50), 1.0, 0.15, acceleration_m_s2=1.0),
    "train": Vehicle((22, 40), (2000, 8000), (45, 180), 1.0, 0.0, acceleration_m_s2=0.7),
}
ON_FOOT = Vehicle((1.2, 1.6), (60, 300), (5, 40), 0.25, 0.4)
JAM_S, CREEP_M_S, CREEP_M, JAM_STOP_S = (90, 420), (1, 4), (8, 50), (5, 40)
TURN_M_S = 3.0
# A receiver's error drifts, and forgets itself in about this time.
_ERROR_LASTS_S = 20


def journey(vehicle: Vehicle, seconds: int, rng: np.random.Generator) -> Floats:
    """Metres east and north of the start, a row for each second. It starts from rest."""
    steps: list[complex] = []
    speed, heading, change = 0.0, np.exp(2j * np.pi * rng.random()), vehicle.acceleration_m_s2
    for left_m, cruise, stop_s, turn in _stretches(vehicle, rng):
        final = 0.0 if stop_s else min(TURN_M_S, cruise) if turn != 1 else cruise
        while left_m > 0:
            speed = min(speed + change, cruise, (final**2 + 2 * change * left_m) ** 0.5)
            left_m -= speed
            steps.append(speed * heading)
        steps += [0j] * round(stop_s)
        speed, heading = final, heading * turn
        if len(steps) >= seconds:
            break
    path = np.cumsum(steps[:seconds])
    return np.column_stack((path.real, path.imag))


def fix_errors(seconds: int, error_m: float, rng: np.random.Generator) -> Floats:
    """East and north, each with a standard deviation of `error_m`."""
    kept = np.exp(-1 / _ERROR_LASTS_S)
    errors = rng.normal(0, error_m, (seconds, 2))
    for second in range(1, seconds):
        errors[second] = kept * errors[second - 1] + (1 - kept**2) ** 0.5 * errors[second]
    return errors


def _stretches(
    vehicle: Vehicle, rng: np.random.Generator
) -> Iterator[tuple[float, float, float, complex]]:
    """Each one's length and speed, and the wait and the turn at its end."""
    while True:
        stop_s = rng.uniform(*vehicle.stop_s) * (rng.random() < vehicle.stop_share)
        turn = (1j if rng.random() < 0.5 else -1j) if rng.random() < vehicle.turn_share else 1
        yield rng.uniform(*vehicle.stretch_m), rng.uniform(*vehicle.cruise_m_s), stop_s, turn
        jam_s = rng.uniform(*JAM_S) * (rng.random() < vehicle.jam_share)
        while jam_s > 0:
            length_m, speed, stop_s = (rng.uniform(*r) for r in (CREEP_M, CREEP_M_S, JAM_STOP_S))
            jam_s -= length_m / speed + stop_s
            yield length_m, speed, stop_s, 1


def northward(*parts):
    """A path of (seconds, metres a second), a row for each second."""
    north = np.cumsum(np.repeat([speed for _, speed in parts], [seconds for seconds, _ in parts]))
    return np.column_stack((np.zeros(len(north)), north))


def readings_along(path, start, seed=0, every_s=1, error_m=3):
    """`path` is metres east and north of the middle of Lyon, a row for each second."""
    east, north = (path + fix_errors(len(path), error_m, np.random.default_rng(seed))).T
    lat = LYON[0] + north * DEGREES_PER_M
    lon = LYON[1] + east * DEGREES_PER_M / np.cos(np.radians(LYON[0]))
    # Phones give the radius that holds 68% of fixes.
    same = {"accuracy_m": 1.5 * error_m, "duration_s": every_s}
    seconds = range(0, len(path), every_s)
    return noisy([{"time": start + s, "lat": lat[s], "lon": lon[s], **same} for s in seconds], seed)


def write_table(path, readings):
    with path.open("w") as file:
        writer = csv.DictWriter(file, readings[0])
        writer.writeheader()
        writer.writerows(readings)
