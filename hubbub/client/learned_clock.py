"""The trial clock as a device knows it: from receipts, carried forward on the monotonic clock.

A receipt was stamped before it arrived, so each gives a lower bound, and the best bound is kept.
The device therefore never runs ahead of the provider, however long a receipt was held up.
"""

_DRIFT_ALLOWED_WALL_S = 0.1


class LearnedClock:
    """Every `wall` is a reading of the monotonic clock."""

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
