"""Sending and withdrawing notices. Phone pages fetch them, so no provider need be running."""

import re

from hubbub.errors import InputError
from hubbub.units import DAY_S
from provider.settings.sections import Settings
from provider.store.people import notices
from provider.store.people.crowd import Quiet
from provider.store.people.notices import Notice
from provider.trial.folder import Trial

MOST_CHARACTERS = 1000
_MOST_QUIET_DAYS = 3650


def send(trial: Trial, text: str, arm: str | None = None, quiet_days: int | None = None) -> Notice:
    """Those who join later see it too, unless it is for the quiet, who are chosen now."""
    text, now = "\n".join(text.strip().splitlines()), trial.now()
    _check(trial.settings, text, arm, quiet_days)
    quiet = Quiet.of(trial.settings, now, quiet_days * DAY_S) if quiet_days else None
    with trial.database.write() as connection:
        people = notices.count(connection, arm, quiet)
        if quiet and not people:
            raise InputError("nobody has been quiet for that long, so nothing was sent")
        notice = Notice(
            id=notices.next_id(connection),
            text=text,
            sent_at=now,
            arm=arm,
            quiet_days=quiet_days,
            people=people,
            withdrawn_at=None,
        )
        notices.add(connection, notice, quiet)
    return notice


def withdraw(trial: Trial, notice_id: int) -> None:
    now = trial.now()
    with trial.database.write() as connection:
        if not 0 < notice_id < notices.next_id(connection):
            raise InputError(f"there is no notice {notice_id}; `hubbub notice --list` shows them")
        notices.withdraw(connection, notice_id, now)


def listing(trial: Trial) -> list[dict[str, object]]:
    with trial.database.read() as connection:
        return list(map(described, notices.all_notices(connection)))


def described(notice: Notice) -> dict[str, object]:
    return notice._asdict() | {"audience": notice.audience}


def _check(settings: Settings, text: str, arm: str | None, quiet_days: int | None) -> None:
    if not 0 < len(text) <= MOST_CHARACTERS:
        raise InputError(f"a notice has 1 to {MOST_CHARACTERS} characters, got {len(text)}")
    if re.search("[\0-\x08\x0e-\x1f\x7f\ud800-\udfff]", text):
        raise InputError("a notice must be plain UTF-8 text, with no control characters")
    if arm is not None and quiet_days is not None:
        raise InputError("a notice goes to an arm or to those gone quiet; choose one")
    if arm is not None and arm not in settings.arms:
        known = (
            f"the arms are {', '.join(settings.arms)}" if settings.arms else "the trial has none"
        )
        raise InputError(f"there is no arm {arm!r}; {known}")
    if quiet_days is not None and not 1 <= quiet_days <= _MOST_QUIET_DAYS:
        raise InputError(f"the quiet days must be from 1 to {_MOST_QUIET_DAYS}, got {quiet_days}")
