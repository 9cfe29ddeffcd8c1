"""From the monotonic clock to the trial clock. A Pi's own date is stale at boot, and never used."""

import secrets
from pathlib import Path
from typing import NamedTuple

from msgspec.structs import replace

from hubbub.protocol.messages import MAX_DURATION_S, Reading

# The learned clock moves a little with each receipt, which is not worth a write to the card.
_SLACK_WALL_S = 0.25


def boot_id() -> str:
    """Names the stretch of time in which the monotonic clock's readings can be compared."""
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip().replace("-", "")
    except OSError:
        return secrets.token_hex(16)


class Stamp(NamedTuple):
    """For one boot: trial time = `origin` + `speed` × monotonic time."""

    origin: float
    speed: float

    def apply(self, reading: Reading) -> Reading:
        duration_s = reading.duration_s
        if self.speed != 1:
            duration_s = min((duration_s or 1) * self.speed, MAX_DURATION_S)
        time = round(self.origin + self.speed * reading.time, 3)
        return replace(reading, time=time, duration_s=duration_s)

    def is_near(self, other: "Stamp") -> bool:
        slack_s = _SLACK_WALL_S * self.speed
        return self.speed == other.speed and abs(self.origin - other.origin) <= slack_s
