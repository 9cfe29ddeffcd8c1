"""Samples in, one A-weighted level a second out, and the calibration that makes it dB SPL.

A microphone's sensitivity is as data sheets give it: the dBFS of a sine at 94 dB SPL.
"""

import math
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hubbub.acoustics.levels import energy_mean, mean_level
from hubbub.acoustics.weighting import AWeighting
from hubbub.errors import HubbubError, InputError

# A row for each frame and a column for each channel, scaled to ±1.
Samples = NDArray[np.floating]

# A channel this far under the loudest (20 dB) has no microphone on it.
_IDLE_SHARE = 0.01
_CLIPPED = 0.999

MEMS_DBFS = -26.0
LEAST_DBFS, MOST_DBFS = -70.0, 20.0
LISTEN_S = 5
_STEADY_DB = 1.0
# 0 dBFS is a full-scale sine, whose RMS is 3.01 dB under 1.
_REFERENCE_DB = 94 + 10 * math.log10(2)


class Second(NamedTuple):
    """`start` is on the monotonic clock. `level_db` is relative to an RMS of 1; -inf if muted."""

    start: float
    level_db: float
    clipped: bool = False


class LevelMeter:
    """With no `channel` (counted from 1), it takes the energy mean of those that carry sound."""

    def __init__(self, rate_hz: int, channels: int, channel: int | None = None) -> None:
        if channel is not None and channel > channels:
            raise InputError(f"--channel must be from 1 to {channels} here, got {channel}")
        self._rate_hz = rate_hz
        self._columns = list(range(channels)) if channel is None else [channel - 1]
        self._filters = [AWeighting(rate_hz) for _ in self._columns]
        self._second = np.empty((len(self._columns), rate_hz))
        self._filled = 0

    def restart(self) -> None:
        """Samples were lost, so the second under way is given up."""
        self._filled = 0
        for weighting in self._filters:
            weighting.restart()

    def feed(self, block: Samples, end: float) -> Iterator[Second]:
        """The seconds that this block completes. `end` is when its last frame was heard."""
        while len(block):
            part, block = np.split(block, [self._rate_hz - self._filled])
            for row, column in zip(self._second, self._columns, strict=True):
                row[self._filled : self._filled + len(part)] = part[:, column]
            self._filled += len(part)
            if self._filled == self._rate_hz:
                self._filled = 0
                yield self._measure(end - len(block) / self._rate_hz - 1)

    def _measure(self, start: float) -> Second:
        heard = []
        for samples, weighting in zip(self._second, self._filters, strict=True):
            low, high = samples.min(), samples.max()
            if -math.inf < low < high < math.inf:
                power = float(np.square(weighting(samples)).mean())
                heard.append((power, bool(max(-low, high) >= _CLIPPED)))
            else:
                weighting.restart()
        loudest = max((power for power, _ in heard), default=0)
        if not loudest > 0:
            return Second(start, -math.inf)
        powers, clipped = zip(
            *(one for one in heard if one[0] >= _IDLE_SHARE * loudest), strict=True
        )
        return Second(start, float(mean_level(sum(powers), len(powers))), any(clipped))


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
