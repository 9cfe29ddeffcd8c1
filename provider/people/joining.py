"""Enrolling people from an invite, many at a time, so that a crowd costs the broker few reloads.

A device's nonce gives its account's salt. So asking again finds that account, and nothing more
about the person is stored.
"""

import logging
import secrets
from collections.abc import Sequence
from typing import Literal, NamedTuple

from sqlalchemy import Connection

from provider.brokers.logins import refuses_strangers, wait_for_login
from provider.people.enrolment import Login, Roster, find
from provider.people.invites import OWN_ACCOUNTS, state_of
from provider.rules.rewards.cost import Profile
from provider.rules.study.invites import Invite, pseudonym
from provider.store.people import users
from provider.store.people.users import User
from provider.store.study import invites
from provider.trial.assigning import assign
from provider.trial.folder import Trial

log = logging.getLogger(__name__)

Refusal = Literal["unknown", "full", "ended", "withdrawn", "revoked", "reissued", "own_accounts"]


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
