"""A message as it comes from the broker, and as it goes to it."""

from typing import NamedTuple


class Incoming(NamedTuple):
    topic: str
    payload: bytes | bytearray


class Outgoing(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False
