"""Making and withdrawing invites, and joining from one. No provider need be running.

People join many at a time, so that a crowd costs the broker few reloads. A device's nonce gives its
account's salt. So asking again finds that account, and nothing more about the person is stored.
"""

import logging
import math
import secrets
from collections.abc import Sequence
from datetime import date
from typing import Literal, NamedTuple

from sqlalchemy import Connection

from hubbub.errors import InputError
from provider.brokers.connecting import refuses_strangers, wait_for_login
from provider.people.enrolment import Login, Roster, find
from provider.rules.local_days import date_of, day_of
from provider.rules.rewards.cost import Profile
from provider.rules.study.invites import MOST_PLACES, Invite, State, pseudonym
from provider.rules.study.study_terms import ends_at, has_ended
from provider.store.people import users
from provider.store.people.users import User
from provider.store.study import invites
from provider.trial.assigning import assign
from provider.trial.folder import Trial

OWN_ACCOUNTS = (
    "the broker in broker.url keeps its own accounts, so it refuses the logins that a poster "
    "makes; set broker.password_file or broker.nats_users_file"
)
log = logging.getLogger(__name__)

Refusal = Literal["unknown", "full", "ended", "withdrawn", "revoked", "reissued", "own_accounts"]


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


class Applicant(NamedTuple):
    """`earlier_nonce` is one by which the same device may have joined before."""

    token: str
    nonce: str | None = None
    earlier_nonce: str | None = None


def refusals(trial: Trial, applicants: Sequence[Applicant]) -> list[Refusal | None]:
    """Why each could not join now, if they could not. It keeps no writer waiting."""
    now = trial.now()
    with trial.database.read() as connection:
        door = _Door(trial, connection, applicants, now)
    return [found if isinstance(found := door.judge(each), str) else None for each in applicants]


def join(trial: Trial, applicants: Sequence[Applicant]) -> list[Login | Refusal]:
    """Returns once the broker has the logins. Places are counted under the store's write lock."""
    if refuses_strangers(trial):
        log.warning("nobody can join from a poster: %s", OWN_ACCOUNTS)
        return ["own_accounts"] * len(applicants)
    trial.adopt_design()
    roster, now = Roster(trial), trial.now()
    with roster.changing_logins() as connection:
        door = _Door(trial, connection, applicants, now)
        outcomes = [door.admit(connection, applicant) for applicant in applicants]
        assign(connection, door.newcomers)
    answers = [roster.login(each) if isinstance(each, User) else each for each in outcomes]
    # A broker reads its list whole, so one new login speaks for all.
    admitted = door.newcomers or [each for each in outcomes if isinstance(each, User)]
    if admitted and not wait_for_login(trial, *roster.login(admitted[-1])[:2]):
        log.warning("people have joined, but the broker refuses them until it reloads its logins")
    return answers


class _Door:
    """The invites and the returning applicants, as one transaction sees them."""

    def __init__(
        self, trial: Trial, connection: Connection, applicants: Sequence[Applicant], now: float
    ) -> None:
        self._trial, self._now = trial, now
        self._invites = {trial.keys.invite_token(i.salt): i for i in invites.every(connection)}
        salts = [salt for applicant in applicants for salt in self._salts(applicant)]
        self._known = users.with_salts(connection, salts)
        self._replaced = users.replaced_among(connection, salts)
        self.newcomers: list[User] = []

    def judge(self, applicant: Applicant) -> User | Invite | Refusal:
        """The account that they already have, or the invite that has a place for them."""
        for salt in self._salts(applicant):
            if user := self._known.get(salt):
                return "revoked" if user.revoked else user
            # Whoever has the old phone must get neither the new password nor a second account.
            if salt in self._replaced:
                return "reissued"
        if (invite := self._invites.get(applicant.token)) is None:
            return "unknown"
        state = state_of(self._trial, invite, self._now)
        return invite if state == "open" else state

    def admit(self, connection: Connection, applicant: Applicant) -> User | Refusal:
        if not isinstance(invite := self.judge(applicant), Invite):
            return invite
        keys = self._trial.keys
        salt = keys.joining_salt(applicant.nonce) if applicant.nonce else keys.new_salt()
        name = pseudonym(secrets.choice)
        while users.named(connection, [name]):
            name = pseudonym(secrets.choice)
        users.add(connection, {name: (Profile(), salt)})
        [user] = find(connection, [name])
        if invite.is_test:
            users.mark_as_test(connection, user.id)
        invites.take_place(connection, invite.number)
        self._invites[applicant.token] = invite._replace(taken=invite.taken + 1)
        self._known[salt] = user = user._replace(is_test=invite.is_test)
        self.newcomers.append(user)
        return user

    def _salts(self, applicant: Applicant) -> list[str]:
        nonces = filter(None, (applicant.earlier_nonce, applicant.nonce))
        return list(map(self._trial.keys.joining_salt, nonces))
