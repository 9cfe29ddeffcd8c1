"""The readings that a phone takes on a journey."""

import csv

import numpy as np

from phone_sim.vehicles import fix_errors
from tests.support.in_memory import DEGREES_PER_M, LYON
from tests.support.trials.lived_trials import noisy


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
