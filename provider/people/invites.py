"""Making, listing and withdrawing invites. It works whether or not a provider is running."""

import math
from datetime import date
from typing import NamedTuple

from sqlalchemy import Connection

from hubbub.errors import InputError
from provider.brokers.logins import refuses_strangers
from provider.rules.local_days import date_of, day_of
from provider.rules.study.invites import MOST_PLACES, Invite, State
from provider.rules.study.study_terms import ends_at, has_ended
from provider.store.study import invites
from provider.trial.folder import Trial

OWN_ACCOUNTS = (
    "the broker in broker.url keeps its own accounts, so it refuses the logins that a poster "
    "makes; set broker.password_file or broker.nats_users_file"
)


class Invitation(NamedTuple):
    """An invite as the operator sees it. `ends` is its last day, or the study's if sooner."""

    id: int
    url: str
    token: str
    places: int
    taken: int
    ends: date | None
    test: bool
    state: State


def make(trial: Trial, *, places: int, ends: str | None = None, test: bool = False) -> Invitation:
    if not 1 <= places <= MOST_PLACES:
        raise InputError(f"places must be from 1 to {MOST_PLACES}, got {places}")
    now = trial.now()
    last_day = None if ends is None else _last_day(trial, ends, now)
    if refuses_strangers(trial):
        raise InputError(OWN_ACCOUNTS)
    with trial.database.write() as connection:
        invite = Invite(
            number=len(invites.every(connection)) + 1,
            salt=trial.keys.new_salt(),
            places=places,
            taken=0,
            last_day=last_day,
            is_test=test,
            withdrawn=False,
        )
        if state_of(trial, invite, now) == "ended":
            raise InputError("the study has ended, so nobody could join; change study.ends")
        invites.add(connection, invite)
    return _shown(trial, invite, now)


def listing(trial: Trial) -> list[Invitation]:
    now = trial.now()
    with trial.database.read() as connection:
        return [_shown(trial, invite, now) for invite in invites.every(connection)]


def numbered(trial: Trial, number: int) -> Invitation:
    now = trial.now()
    with trial.database.read() as connection:
        return _shown(trial, _find(connection, number), now)


def withdraw(trial: Trial, number: int) -> Invitation:
    """Those who have joined stay."""
    with trial.database.write() as connection:
        invites.withdraw(connection, _find(connection, number).number)
    return numbered(trial, number)


def state_of(trial: Trial, invite: Invite, now: float) -> State:
    today = day_of(now, trial.settings.clock.time_zone)
    return invite.state(today=today, study_is_over=has_ended(trial.settings, now))


def warning(trial: Trial) -> str:
    """Why a poster that is printed now might not work."""
    site = trial.site
    if site.is_local:
        return (
            "The link works on this computer only. Before you print it, set http.public_url "
            "or run `hubbub serve --lan`."
        )
    if not site.warning and not trial.keeps_accounts:
        return "The broker keeps its own accounts, so people can join only if it takes any login."
    return site.warning


def _find(connection: Connection, number: int) -> Invite:
    for invite in invites.every(connection):
        if invite.number == number:
            return invite
    raise InputError(f"there is no invite {number}; `hubbub invite list` shows them")


def _last_day(trial: Trial, ends: str, now: float) -> int:
    try:
        last = date.fromisoformat(ends.strip())
    except ValueError:
        raise InputError(f"ends must be a date, as in 2031-05-30, got {ends!r}") from None
    if last < (today := date_of(day_of(now, trial.settings.clock.time_zone))):
        raise InputError(f"ends must be today ({today} on the trial's clock) or later, got {last}")
    return (last - date_of(0)).days


def _shown(trial: Trial, invite: Invite, now: float) -> Invitation:
    token = trial.keys.invite_token(invite.salt)
    last_days = [] if invite.last_day is None else [invite.last_day]
    if math.isfinite(end := ends_at(trial.settings)):
        last_days.append(day_of(end - 1, trial.settings.clock.time_zone))
    return Invitation(
        id=invite.number,
        # In the fragment, no log or Referer holds it.
        url=f"{trial.page_url}/#invite={token}",
        token=token,
        places=invite.places,
        taken=invite.taken,
        ends=date_of(min(last_days)) if last_days else None,
        test=invite.is_test,
        state=state_of(trial, invite, now),
    )
