"""A microphone's sensitivity, as data sheets give it: the dBFS of a sine at 94 dB SPL."""

import math
from collections.abc import Iterable
from itertools import islice

from hubbub.acoustics.levels import energy_mean
from hubbub.errors import HubbubError
from sensor_node.meter import Second

MEMS_DBFS = -26.0
LEAST_DBFS, MOST_DBFS = -70.0, 20.0
LISTEN_S = 5
_STEADY_DB = 1.0
# 0 dBFS is a full-scale sine, whose RMS is 3.01 dB under 1.
_REFERENCE_DB = 94 + 10 * math.log10(2)


def sound_level_db(second: Second, sensitivity_dbfs: float) -> float:
    return second.level_db + _REFERENCE_DB - sensitivity_dbfs


def measure_sensitivity(seconds: Iterable[Second | None], known_db: float) -> float:
    """Listen to a steady sound whose A-weighted level is known."""
    heard = [second for second in islice(seconds, LISTEN_S) if second]
    levels = [second.level_db for second in heard]
    if not levels or -math.inf in levels:
        raise HubbubError("not calibrated: the microphone is silent, so check and unmute it")
    if any(second.clipped for second in heard):
        raise HubbubError("not calibrated: the sound clips, so lower the input gain or the level")
    if max(levels) - min(levels) > _STEADY_DB:
        raise HubbubError(
            f"not calibrated: the level moved by {max(levels) - min(levels):.1f} dB, so start the "
            f"sound first and hold it within {_STEADY_DB:g} dB"
        )
    sensitivity_dbfs = round(float(energy_mean(levels)) + _REFERENCE_DB - known_db, 2)
    if not LEAST_DBFS <= sensitivity_dbfs <= MOST_DBFS:
        raise HubbubError(
            f"not calibrated: a sensitivity of {sensitivity_dbfs:.0f} dBFS is not believable, so "
            f"check that the sound is on and is {known_db:g} dB at the microphone"
        )
    return sensitivity_dbfs
