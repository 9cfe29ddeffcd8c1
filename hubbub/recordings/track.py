"""What every reader of track files returns."""

from dataclasses import dataclass

from hubbub.protocol.messages import Reading


@dataclass(frozen=True)
class Recording:
    """One recording. `recorded_id` is the file's own name for the device, and may be any text."""

    source: str
    recorded_id: str
    readings: list[Reading]
