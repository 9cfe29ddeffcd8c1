"""What every reader of track files returns."""

from dataclasses import dataclass

from hubbub.protocol.messages import Reading


@dataclass(frozen=True)
class Recording:
    """One recording. `recorded_id` is the file's own name for the device, and may be any text.

    `gain_db` is already in the levels. `not_kept` names what else the file held. `pleasantness`
    runs from 0 to 100.
    """

    source: str
    recorded_id: str
    readings: list[Reading]
    gain_db: float = 0.0
    indoor: bool = False
    not_kept: tuple[str, ...] = ()
    tags: tuple[str, ...] = ()
    pleasantness: float | None = None
