"""A message as it comes from the broker, and as it goes to it."""

from typing import NamedTuple

from hubbub.protocol import topics


class Incoming(NamedTuple):
    topic: str
    payload: bytes | bytearray

    @property
    def has_readings(self) -> bool:
        return topics.split_up(self.topic)[1] in ("readings", "sensor-logger")


class Outgoing(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False
