"""The forms that an `[offers.NAME]` section may take. Each error names its setting."""

import difflib
import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from hubbub.errors import InputError
from provider.settings import study
from provider.settings.arms import check_section_name, named_sections
from provider.settings.dates import DAY_MINUTES, minutes_of, moment_of
from provider.settings.sections import OfferSettings, Settings

_MOST_FACTOR = 100


def read_offers(tables: object) -> dict[str, OfferSettings]:
    sections = named_sections("offer", tables, "triple")
    return {name: read_offer(name, table) for name, table in sections.items()}


def read_offer(name: str, table: Mapping[str, object]) -> OfferSettings:
    check_section_name("offer", name)
    values: dict[str, Any] = {}
    for key, value in table.items():
        if key not in _READERS:
            nearest = difflib.get_close_matches(key, _READERS, n=1, cutoff=0)[0]
            raise InputError(
                f"unknown setting 'offers.{name}.{key}'; did you mean offers.{name}.{nearest}?"
            )
        try:
            values[key] = _READERS[key](value)
        except InputError as error:
            raise InputError(f"offers.{name}.{key} {error}, got {value!r}") from None
    if "factor" not in values:
        raise InputError(f"offers.{name}.factor is missing (with 3, points count three times)")
    return OfferSettings(**values)


def check_offer(name: str, offer: OfferSettings, settings: Settings) -> None:
    """Against the rest of the settings."""
    for arm in offer.arms:
        if arm not in settings.arms:
            known = f"the arms are {', '.join(settings.arms)}" if settings.arms else "there is none"
            raise InputError(f"offers.{name}.arms names {arm!r}, which is not an arm; {known}")
    at = partial(moment_of, time_zone=settings.clock.time_zone)
    its, whole = (f"offers.{name}", offer), ("study", settings.study)
    for (first, early), (last, late) in ((its, its), (whole, its), (its, whole)):
        starts, ends = early.starts, late.ends
        if starts and ends and at(ends, is_end=True) <= at(starts, is_end=False):
            raise InputError(f"{last}.ends must be after {first}.starts, {starts}, got {ends}")


def _hours(value: object) -> str:
    is_pair = isinstance(value, list | tuple) and len(value) == 2
    parts = value if isinstance(value, list | tuple) and is_pair else [value]
    first, last = minutes_of("-".join(str(part).removesuffix(":00") for part in parts))
    last -= DAY_MINUTES * (last > DAY_MINUTES)
    return "-".join(f"{each // 60:02}:{each % 60:02}" for each in (first, last))


def _number(least: float, most: float, hint: str, value: object) -> float:
    number = value if isinstance(value, int | float) and not isinstance(value, bool) else math.nan
    if not least <= number <= most:
        raise InputError(f"must be a number from {least} to {most} ({hint})")
    return float(number)


def _arms(value: object) -> list[str]:
    arms = [value] if isinstance(value, str) else value
    if isinstance(arms, list | tuple) and all(isinstance(arm, str) for arm in arms):
        return sorted(set(arms))
    raise InputError('must be a list of arms\' names, as in ["reward"]')


_READERS: dict[str, Callable[[object], object]] = {
    "factor": partial(_number, 1, _MOST_FACTOR, "with 3, points count three times"),
    "chance": partial(_number, 0, 1, "for 50%, write 0.5"),
    "area": study.READERS["study.area"],
    "hours": _hours,
    "starts": study.READERS["study.starts"],
    "ends": study.READERS["study.ends"],
    "arms": _arms,
}
