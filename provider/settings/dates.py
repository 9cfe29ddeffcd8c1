"""The moments that dates and hours in the settings stand for."""

import re
from datetime import datetime, timedelta
from functools import lru_cache, partial
from zoneinfo import ZoneInfo

from hubbub.errors import InputError
from provider.settings.sections import Settings

DAY_MINUTES = 1440
# Readings are summed by the quarter of an hour, so no finer hours could be paid for.
_STEP_MINUTES = 15
_TIME = r"\s*(\d\d?)(?:[:h.](\d\d)?)?\s*"
_HOURS = re.compile(rf"{_TIME}(?:[-\u2013]|to){_TIME}")


@lru_cache(maxsize=64)
def moment_of(text: str, time_zone: str, *, is_end: bool) -> float:
    moment = datetime.fromisoformat(text)
    if is_end and len(text) == len("2027-03-01"):
        moment += timedelta(days=1)
    return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(time_zone)).timestamp()


def minutes_of(hours: str) -> tuple[int, int]:
    """When the hours begin and end, in minutes from midnight. They may run past the next one."""
    if found := _HOURS.fullmatch(hours):
        times = [(int(found[n]), int(found[n + 1] or 0)) for n in (1, 3)]
        first, last = (60 * hour + minute for hour, minute in times)
        if max(first, last) <= DAY_MINUTES and all(minute < 60 for _, minute in times):
            first %= DAY_MINUTES
            if first % _STEP_MINUTES or last % _STEP_MINUTES:
                raise InputError("must begin and end on a quarter of an hour")
            if first == last:
                raise InputError('must end later than they begin (for all hours, "00:00-24:00")')
            return first, last + DAY_MINUTES * (last < first)
    raise InputError('must be two local times from 00:00 to 24:00, as in "18:00-22:00"')


def check_dates(settings: Settings) -> None:
    starts, ends = settings.study.starts, settings.study.ends
    at = partial(moment_of, time_zone=settings.clock.time_zone)
    if starts and ends and at(ends, is_end=True) <= at(starts, is_end=False):
        raise InputError(f"study.ends must be after study.starts, which is {starts}, got {ends}")
