"""Calendar days in the trial's time zone, numbered from 1 January 1970."""

from datetime import date, datetime, time, timedelta
from zoneinfo import ZoneInfo

import numpy as np

from provider.rules.arrays import Ints

_FIRST = date(1970, 1, 1)


def day_of(moment: float, time_zone: str) -> int:
    return (datetime.fromtimestamp(moment, ZoneInfo(time_zone)).date() - _FIRST).days


def days_of(moments: Ints, time_zone: str) -> Ints:
    distinct, row = np.unique(moments, return_inverse=True)
    return np.array([day_of(each, time_zone) for each in distinct.tolist()], np.int64)[row]


def date_of(day: int) -> date:
    return _FIRST + timedelta(day)


def start_of(day: int, time_zone: str) -> float:
    return datetime.combine(date_of(day), time(), ZoneInfo(time_zone)).timestamp()
