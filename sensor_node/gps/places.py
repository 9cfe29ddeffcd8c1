"""What the node asks of a source of positions, and the simplest source."""

from threading import Event
from typing import NamedTuple, Protocol, Self

from hubbub.errors import InputError
from sensor_node.gps.reports import Fix

# Receivers report every second, so this forgives one lost report and a late one.
FRESH_S = 2.5


class Located(NamedTuple):
    """Only a log knows a `recorded_time`: when, in Unix seconds, the asked moment took place."""

    fix: Fix
    recorded_time: float | None = None


class PositionSource(Protocol):
    def follow(self, stop: Event) -> None:
        """Runs on a thread of its own, until `stop` if there is anything to listen to."""

    def at(self, start: float) -> Located | None:
        """A fresh fix for the second from `start`, on the monotonic clock. Ask in order."""


class FixedPlace:
    def __init__(self, fix: Fix) -> None:
        self._located = Located(fix)

    @classmethod
    def parse(cls, text: str) -> Self:
        try:
            lat, lon = map(float, text.split(","))
            if abs(lat) <= 90 and abs(lon) <= 180 and (lat or lon):
                return cls(Fix(lat, lon))
        except ValueError:
            pass
        raise InputError(
            f"--at is a latitude and a longitude in degrees, as in 45.7578,4.832, got {text!r}"
        )

    def follow(self, stop: Event) -> None:
        pass

    def at(self, start: float) -> Located:
        return self._located
