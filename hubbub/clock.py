"""The trial clock: UTC in the field, faster in a demo, in the past for a replay."""

import time
from dataclasses import dataclass

from hubbub.units import WEEK_S

# A GPS receiver counts weeks in ten bits, so its date can be early by this much.
GPS_ROLLOVER_S = 1024 * WEEK_S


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
