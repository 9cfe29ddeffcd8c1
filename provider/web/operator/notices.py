"""The operator's answers about notices."""

import msgspec

from provider.people import notices
from provider.trial.folder import Trial


class NewNotice(msgspec.Struct):
    text: str
    arm: str | None = None
    quiet_days: int | None = None


class NoticeWanted(msgspec.Struct):
    id: int


def listing(trial: Trial, _: object) -> dict[str, object]:
    return {
        "notices": notices.listing(trial),
        "arms": list(trial.settings.arms),
        "most_characters": notices.MOST_CHARACTERS,
        "time_zone": trial.settings.clock.time_zone,
    }


def send(trial: Trial, wanted: NewNotice) -> dict[str, object]:
    return notices.described(notices.send(trial, wanted.text, wanted.arm, wanted.quiet_days))


def withdraw(trial: Trial, wanted: NoticeWanted) -> None:
    notices.withdraw(trial, wanted.id)
