"""The trial clock: UTC in the field, faster in a demo, in the past for a replay."""

import time
from dataclasses import dataclass

from hubbub.units import WEEK_S

# A GPS receiver counts weeks in ten bits, so its date can be early by this much.
GPS_ROLLOVER_S = 1024 * WEEK_S

_DRIFT_ALLOWED_WALL_S = 0.1


@dataclass(frozen=True)
class Clock:
    """Reads `anchor` at the wall time `anchor_wall`, and runs `speed` times as fast as the wall."""

    anchor: float = 0.0
    anchor_wall: float = 0.0
    speed: float = 1.0

    def now(self) -> float:
        return self.at(time.time())

    def at(self, wall: float) -> float:
        return self.anchor + (wall - self.anchor_wall) * self.speed

    def wall_s_until(self, trial_time: float) -> float:
        """Real seconds left until the clock reads `trial_time`, or 0 once it has."""
        return max(0.0, (trial_time - self.now()) / self.speed)


def slot_start(trial_time: float, slot_s: int) -> int:
    """The start of the slot that holds `trial_time`. Slots are aligned to the epoch."""
    return int(trial_time // slot_s) * slot_s


class LearnedClock:
    """The trial clock as a device knows it: from receipts, carried forward on the monotonic clock.

    A receipt was stamped before it arrived, so each gives a lower bound, and the best is kept.
    The device therefore never runs ahead of the provider, however long a receipt was held up.
    Every `wall` is a reading of the monotonic clock.
    """

    def __init__(self) -> None:
        self.speed = 1.0
        self.known = False
        self._anchor = 0.0
        self._anchor_wall = 0.0

    def at(self, wall: float) -> float:
        return self._anchor + (wall - self._anchor_wall) * self.speed

    def set_speed(self, speed: float, wall: float) -> None:
        if speed != self.speed:
            self._anchor, self._anchor_wall, self.speed = self.at(wall), wall, speed

    def observe(self, trial_time: float, *, received: float, asked: float | None = None) -> None:
        """Learn from a stamp. Only `asked`, when its ping first left, can prove us ahead."""
        ahead = asked is not None and self.at(asked - _DRIFT_ALLOWED_WALL_S) > trial_time
        if not self.known or ahead or trial_time > self.at(received):
            self._anchor, self._anchor_wall, self.known = trial_time, received, True
