"""Each user's rate: an allowance of messages and one of bytes, which fill again with time.

A full allowance takes any hour's backlog at once, even sent as a message for each reading.
"""

from dataclasses import dataclass

from provider.settings.sections import LimitSettings

# Telling a flooder costs more than ignoring them, so notices have an allowance too.
_BURST_NOTICES = 100
_NOTICES_PER_S = 5
_TIDY_EVERY_S = 60
# A refused message costs this much of one, up to a second's debt. So someone who keeps to ten times
# the rate gets nothing through, and then costs the others no commits.
_REFUSAL_COST = 0.1


@dataclass(slots=True)
class _Allowance:
    at: float
    messages: float
    size: float
    notices: float


class Throttle:
    """`now` is in seconds, on a clock that runs as fast as the devices send."""

    def __init__(self, limits: LimitSettings) -> None:
        self._limits = limits
        self._by_user: dict[str, _Allowance] = {}
        self._tidied = 0.0

    def admits(self, user: str, size: int, now: float) -> bool:
        """Charge a message if anything is left. The last may overdraw, so no size is shut out."""
        left = self._by_user.get(user)
        if left is None:
            left = self._by_user[user] = _Allowance(
                at=now,
                messages=self._limits.burst_messages,
                size=self._limits.burst_bytes,
                notices=_BURST_NOTICES,
            )
        elif left.at != now:
            self._refill(left, now)
        if left.messages < 1 or left.size <= 0:
            left.messages = max(left.messages - _REFUSAL_COST, -self._limits.messages_per_s)
            return False
        left.messages -= 1
        left.size -= size
        return True

    def charge(self, user: str, size: float, messages: int = 0) -> None:
        """For work that shows only after a message is admitted. Negative amounts give back."""
        left = self._by_user[user]
        left.size -= size
        left.messages -= messages

    def is_overdrawn(self, user: str) -> bool:
        return self._by_user[user].size <= 0

    def notice(self, user: str) -> float | None:
        """How long a refused user should wait, or None if they have been told often enough."""
        left, limits = self._by_user[user], self._limits
        if left.notices < 1:
            return None
        left.notices -= 1
        return 1 + max(
            0, (1 - left.messages) / limits.messages_per_s, -left.size / limits.bytes_per_s
        )

    def tidy(self, now: float) -> None:
        """Forget those whose allowance is full, which is the same as never having seen them."""
        if abs(now - self._tidied) < _TIDY_EVERY_S:
            return
        self._tidied, limits = now, self._limits
        for user, left in list(self._by_user.items()):
            self._refill(left, now)
            if left.messages >= limits.burst_messages and left.size >= limits.burst_bytes:
                del self._by_user[user]

    def _refill(self, left: _Allowance, now: float) -> None:
        passed_s, limits = max(0.0, now - left.at), self._limits
        left.at = now
        left.messages = min(limits.burst_messages, left.messages + passed_s * limits.messages_per_s)
        left.size = min(limits.burst_bytes, left.size + passed_s * limits.bytes_per_s)
        left.notices = min(_BURST_NOTICES, left.notices + passed_s * _NOTICES_PER_S)
