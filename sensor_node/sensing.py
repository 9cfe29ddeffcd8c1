"""Joins each second of sound to a fresh position, or counts why it makes no reading."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from threading import Event, Thread
from typing import NamedTuple, Protocol

from hubbub.protocol.messages import Reading
from sensor_node.gps.places import PositionSource
from sensor_node.meter import Second, sound_level_db
from sensor_node.troubles import Troubles

MUTED = "seconds muted"
NO_FIX = "seconds without a fix"
CLIPPED = "seconds clipped"
TOO_LOUD = "seconds over 140 dB"

_LEAST_DB, _MOST_DB = 10, 140


class Sound(Protocol):
    def seconds(self, stop: Event) -> Iterator[Second | None]:
        """None, at least every few seconds, while there is nothing to hear."""


class Measured(NamedTuple):
    """The reading's time is on the monotonic clock. `recorded_time` is a GPS log's."""

    reading: Reading
    recorded_time: float | None = None


@dataclass(frozen=True)
class Sensors:
    """With no `places`, readings have no position, which is good only for looking at."""

    sound: Sound
    places: PositionSource | None
    sensitivity_dbfs: float
    troubles: Troubles

    def measure(self, stop: Event) -> Iterator[Measured | None]:
        """Blocks between items. It ends with the sound or on `stop`, which it then sets."""
        if self.places:
            Thread(target=self.places.follow, args=(stop,), name="gps", daemon=True).start()
        try:
            for second in self.sound.seconds(stop):
                yield self._join(second) if second else None
        finally:
            stop.set()

    def dated_readings(self) -> Iterator[Reading]:
        """Readings for `--print`, on the GPS log's clock, or else the system's."""
        began = time.time() - time.monotonic()
        for measured in filter(None, self.measure(Event())):
            reading, recorded_time = measured
            reading.time = round(recorded_time or began + reading.time, 3)
            reading.duration_s = 1
            yield reading

    def _join(self, second: Second) -> Measured | None:
        troubles = self.troubles
        # Asked first, so that a log keeps in step with sound that starts muted.
        located = self.places.at(second.start) if self.places else None
        level_db = sound_level_db(second, self.sensitivity_dbfs)
        if not level_db >= _LEAST_DB:
            troubles.note(MUTED, "the microphone is silent: unmute it, or check its wiring")
            return None
        troubles.over(MUTED, "the microphone hears again")
        if level_db > _MOST_DB:
            troubles.note(
                TOO_LOUD, f"a level of {level_db:.0f} dB cannot be right: calibrate again"
            )
            return None
        if second.clipped:
            troubles.note(CLIPPED, "the sound clips and reads low: lower the gain and calibrate")
        reading = Reading(time=round(second.start, 6), laeq_db=round(level_db, 2))
        if not self.places:
            return Measured(reading)
        if not located:
            troubles.note(
                NO_FIX,
                "no fresh GPS fix, so no readings: give the antenna a view of the sky, "
                "or name a fixed place with --at LAT,LON",
            )
            return None
        troubles.over(NO_FIX, "the GPS has a fix")
        lat, lon, accuracy_m = located.fix
        reading.lat, reading.lon = round(lat, 7), round(lon, 7)
        reading.accuracy_m = None if accuracy_m is None else round(accuracy_m, 1)
        return Measured(reading, located.recorded_time)
