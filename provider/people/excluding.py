"""Leaving accounts out of a study's answer. They keep their logins, quotas and place on the map."""

from collections.abc import Iterable

from hubbub.errors import InputError
from provider.people.enrolment import find
from provider.store.study import exclusions
from provider.trial.folder import Trial

MOST_CHARACTERS = 500


def exclude(trial: Trial, names: Iterable[str], why: str) -> None:
    """All of them or none. A later reason replaces an earlier one."""
    why = " ".join(why.split())
    if not why:
        raise InputError('give the reason that the report will print, as in --why "one person"')
    if len(why) > MOST_CHARACTERS or not why.isprintable():
        raise InputError(f"--why must be plain text of at most {MOST_CHARACTERS} characters")
    _put(trial, names, why)


def include(trial: Trial, names: Iterable[str]) -> None:
    _put(trial, names, None)


def _put(trial: Trial, names: Iterable[str], why: str | None) -> None:
    with trial.database.write() as connection:
        found = find(connection, dict.fromkeys(names))
        exclusions.put(connection, [user.id for user in found], why)
