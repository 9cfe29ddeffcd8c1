"""The moments that a study's dates stand for."""

from datetime import datetime, timedelta
from functools import lru_cache, partial
from zoneinfo import ZoneInfo

from hubbub.errors import InputError
from provider.settings.sections import Settings


@lru_cache(maxsize=64)
def moment_of(text: str, time_zone: str, *, is_end: bool) -> float:
    moment = datetime.fromisoformat(text)
    if is_end and len(text) == len("2027-03-01"):
        moment += timedelta(days=1)
    return moment.replace(tzinfo=moment.tzinfo or ZoneInfo(time_zone)).timestamp()


def check_dates(settings: Settings) -> None:
    starts, ends = settings.study.starts, settings.study.ends
    at = partial(moment_of, time_zone=settings.clock.time_zone)
    if starts and ends and at(ends, is_end=True) <= at(starts, is_end=False):
        raise InputError(f"study.ends must be after study.starts, which is {starts}, got {ends}")
