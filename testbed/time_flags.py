"""A moment, as `--since` and `--until` take it."""

import re
from datetime import datetime
from zoneinfo import ZoneInfo

from hubbub.errors import InputError

WHEN = "a date or time in the trial's zone, as in 2025-03-21T07:00, or Unix seconds"


def time_of(flag: str, text: str | None, zone: str) -> float | None:
    if text is None:
        return None
    # Nine digits or more, so that 2025 and 20250321 are not taken for moments in 1970.
    if re.fullmatch(r"0|\d{9,11}(\.\d+)?", text):
        return float(text)
    try:
        moment = datetime.fromisoformat(text)
        return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(zone)).timestamp()
    except (ValueError, OverflowError):
        raise InputError(f"{flag} must be {WHEN}, got {text!r}") from None
