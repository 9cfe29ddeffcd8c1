"""Samples in, one A-weighted level a second out."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hubbub.acoustics.levels import mean_level
from hubbub.acoustics.weighting import AWeighting
from hubbub.errors import InputError

# A row for each frame and a column for each channel, scaled to ±1.
Samples = NDArray[np.floating]

# A channel this far under the loudest (20 dB) has no microphone on it.
_IDLE_SHARE = 0.01
_CLIPPED = 0.999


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
