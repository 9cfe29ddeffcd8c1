"""When a study runs, and each person's time in it. What is not set is infinitely far off."""

import math
from typing import NamedTuple, Protocol

from provider.rules.local_days import day_of, start_of
from provider.rules.rewards.cost import Profile
from provider.settings.dates import moment_of
from provider.settings.sections import Settings


class Enrolled(Protocol):
    @property
    def is_test(self) -> bool: ...
    @property
    def first_contact(self) -> float | None: ...
    @property
    def profile(self) -> Profile: ...


class Span(NamedTuple):
    """The study's start and end as they bind one account, and its own end, which is no later."""

    starts: float
    ends: float
    own_end: float


def has_dates(settings: Settings) -> bool:
    study = settings.study
    return bool(study.starts or study.ends) or study.follow_up_days != "unlimited"


def span_of(settings: Settings, user: Enrolled) -> Span:
    """A test account works at any time, and a fixed node for the whole study."""
    if user.is_test:
        return Span(starts=-math.inf, ends=math.inf, own_end=math.inf)
    contact = None if user.profile.device == "node" else user.first_contact
    own_end = follow_up_ends_at(settings, contact)
    return Span(starts=starts_at(settings), ends=ends_at(settings), own_end=own_end)


def has_finished(settings: Settings, user: Enrolled, now: float) -> bool:
    return has_dates(settings) and now >= span_of(settings, user).own_end


def starts_at(settings: Settings) -> float:
    text = settings.study.starts
    return moment_of(text, settings.clock.time_zone, is_end=False) if text else -math.inf


def ends_at(settings: Settings) -> float:
    """The first moment that is no longer in the study."""
    text = settings.study.ends
    return moment_of(text, settings.clock.time_zone, is_end=True) if text else math.inf


def has_begun(settings: Settings, now: float) -> bool:
    return now >= starts_at(settings)


def has_ended(settings: Settings, now: float) -> bool:
    return now >= ends_at(settings)


def is_running(settings: Settings, now: float) -> bool:
    return has_begun(settings, now) and not has_ended(settings, now)


def first_day(settings: Settings, first_contact: float) -> int:
    """A person's day 0, as a local day. Contact before the start counts from the start."""
    return day_of(max(first_contact, starts_at(settings)), settings.clock.time_zone)


def follow_up_ends_at(settings: Settings, first_contact: float | None) -> float:
    """The midnight after a person's last day, or the study's end if that is sooner."""
    days = settings.study.follow_up_days
    if days == "unlimited" or first_contact is None:
        return ends_at(settings)
    own = start_of(first_day(settings, first_contact) + days, settings.clock.time_zone)
    return min(own, ends_at(settings))


def earliest_contact_followed(settings: Settings, now: float) -> float:
    """`follow_up_ends_at` is after `now` for a first contact from this moment on."""
    days, zone = settings.study.follow_up_days, settings.clock.time_zone
    if has_ended(settings, now):
        return math.inf
    if days == "unlimited":
        return -math.inf
    earliest = start_of(day_of(now, zone) + 1 - days, zone)
    return -math.inf if earliest <= starts_at(settings) else earliest


def contacts_followed_on(settings: Settings, day: int) -> tuple[float, float]:
    """A local day is one of a person's if their first contact was from one time up to the other."""
    start, end = (start_of(each, settings.clock.time_zone) for each in (day, day + 1))
    return earliest_contact_followed(settings, start), end if starts_at(
        settings
    ) < end else -math.inf
