"""Enrolling and revoking users. It works whether or not a provider is running."""

import dataclasses
import logging
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import urlencode

from sqlalchemy import Connection

from hubbub.errors import HubbubError, InputError
from hubbub.protocol.topics import check_user_name, is_user_name
from provider.brokers.accounts import Accounts
from provider.brokers.mosquitto import wait_for_reload, write_password_file
from provider.brokers.nats_config import write_users_file
from provider.rules.devices.standing import Standing, check_rulings
from provider.rules.rewards.cost import Profile
from provider.store.devices import device_corrections
from provider.store.imports import imported_names
from provider.store.ledger import state
from provider.store.people import crowd, users
from provider.store.people.forgetting import is_erased
from provider.store.people.users import User
from provider.store.readings import blocks, refusals
from provider.store.study import exclusions
from provider.system.network import is_loopback
from provider.trial.assigning import assign
from provider.trial.folder import Trial

log = logging.getLogger(__name__)

_BROKER_PATIENCE_S = 30
LONGEST_REASON = 500


class AlreadyEnrolledError(InputError):
    def __init__(self, name: str) -> None:
        super().__init__(
            f"{name} is already enrolled; for a new password, run "
            f"`hubbub user set {name} --reissue`"
        )
        self.name = name


class Login(NamedTuple):
    user: str
    password: str
    broker_url: str
    join_url: str


class Roster:
    """A method that changes a login returns once a running broker has the change."""

    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self.kept_apart: dict[str, str] = {}

    def enrol(
        self,
        profiles: Mapping[str, Profile],
        *,
        exist_ok: bool = False,
        as_tests: bool = False,
        same_person: bool = False,
    ) -> list[Login]:
        """All of them or none. With `exist_ok`, a known name keeps an unrevoked password.

        An imported device of the same name gets a new one, in `kept_apart`, unless `same_person`.
        """
        for name in profiles:
            check_user_name(name)
        self._trial.adopt_design()
        new_salt = self._trial.keys.new_salt
        with self.changing_logins() as connection:
            if not same_person:
                holders = users.named(connection, profiles).values()
                self.kept_apart = imported_names.rename_clashing(connection, holders)
            known = users.named(connection, profiles)
            for user in known.values():
                if user.salt and not exist_ok:
                    raise AlreadyEnrolledError(user.name)
                users.set_profile(connection, user.id, profiles[user.name])
                kept = None if user.revoked else user.salt
                users.set_salt(connection, user.id, kept or new_salt())
            newcomers = (name for name in profiles if name not in known)
            users.add(connection, {name: (profiles[name], new_salt()) for name in newcomers})
            for user in find(connection, profiles) if as_tests else ():
                if not user.arm:
                    users.mark_as_test(connection, user.id)
            assign(connection, enrolled := find(connection, profiles))
            return [self.login(user) for user in enrolled]

    def reissue(self, names: Iterable[str]) -> list[Login]:
        """New passwords, which also let revoked users back in."""
        names = list(names)
        self._trial.adopt_design()
        with self.changing_logins() as connection:
            for user in find(connection, names):
                users.set_salt(connection, user.id, self._trial.keys.new_salt())
            assign(connection, enrolled := find(connection, names))
            return [self.login(user) for user in enrolled]

    def revoke(self, names: Iterable[str]) -> None:
        with self.changing_logins() as connection:
            for user in find(connection, names):
                users.revoke(connection, user.id)

    def change_profiles(self, names: Iterable[str], changes: Mapping[str, Any]) -> None:
        with self._trial.database.write() as connection:
            for user in find(connection, names):
                users.set_profile(connection, user.id, dataclasses.replace(user.profile, **changes))

    def overrule(self, names: Iterable[str], **rulings: float | None) -> None:
        """Set `known_offset_db` or `set_trust`. None goes back to what is learned."""
        check_rulings(**rulings)
        with self._trial.database.write() as connection:
            for user in find(connection, names):
                device_corrections.overrule(connection, user.id, rulings)
            state.note_reviewed(connection, None)

    def listing(self) -> list[dict[str, Any]]:
        now = self._trial.now()
        with self._trial.database.read() as connection:
            everyone = [user for user in users.everyone(connection) if not is_erased(user.name)]
            tails = blocks.read_tails(connection, [user.id for user in everyone])
            known = device_corrections.everyone(connection)
            excluded = exclusions.reasons(connection)
            statuses = crowd.statuses(connection, now, self._trial.settings)
            refused = refusals.by_user(connection)
        return [
            {
                "user": user.name,
                "arm": user.arm or None,
                "status": statuses[user.id],
                "test": user.is_test,
                "revoked": user.revoked,
                "excluded": user.id in excluded,
                "excluded_why": excluded.get(user.id),
                **dataclasses.asdict(user.profile),
                "demand_s": user.demand_s,
                "standing": user.standing,
                "last_seen": (tails[user.id][1] or None) if user.id in tails else None,
                "refusals": refused.get(user.id, []),
                **known.get(user.id, Standing()).summary(),
            }
            for user in everyone
        ]

    def login(self, user: User) -> Login:
        password = self._trial.keys.user_password(user.salt or "")
        trial, site = self._trial, self._trial.site
        # A browser keeps the fragment out of its requests, so no log or Referer holds the secret.
        fragment = urlencode({"user": user.name, "password": password})
        if site.pin:
            fragment += f"&pin={site.pin}"
        broker_url = trial.device_broker_url
        broker = trial.settings.broker
        # From elsewhere, a broker on loopback is reached through the relay.
        if not site.is_local and not broker.public_url and is_loopback(trial.broker_address.host):
            broker_url = site.relay_url
        return Login(
            user=user.name,
            password=password,
            broker_url=broker_url,
            join_url=f"{site.url}/#{fragment}",
        )

    def logins(self, names: Iterable[str]) -> list[Login]:
        """The logins that these users already have."""
        with self._trial.database.read() as connection:
            found = find(connection, names)
        for user in found:
            if user.revoked or not user.salt:
                raise InputError(
                    f"{user.name} {'is revoked' if user.revoked else 'has no login'}; for a new "
                    f"one, run `hubbub user set {user.name} --reissue`"
                )
        return [self.login(user) for user in found]

    def accounts(self, connection: Connection) -> Accounts:
        keys = self._trial.keys
        passwords = {name: keys.user_password(salt) for name, salt in users.salts(connection)}
        return Accounts(keys.provider_password, passwords)

    def write_password_file(self, connection: Connection) -> None:
        """Call inside a write transaction, so that an older list cannot replace a newer one."""
        if path := self._write_account_files(connection):
            wait_for_reload(path)

    def _write_account_files(self, connection: Connection) -> Path | None:
        """Returns Mosquitto's password file, if the trial keeps one."""
        folder, broker = self._trial.folder, self._trial.settings.broker
        if broker.nats_users_file:
            write_users_file(folder / broker.nats_users_file, self.accounts(connection))
        if not broker.password_file:
            return None
        write_password_file(folder / broker.password_file, self.accounts(connection))
        return folder / broker.password_file

    @contextmanager
    def changing_logins(self) -> Iterator[Connection]:
        """A write that ends once a running broker has the logins as it leaves them."""
        with self._trial.database.write() as connection:
            yield connection
            state.note_accounts_changed(connection)
            version = state.read(connection).accounts_version
            path = self._write_account_files(connection)
        # Outside the transaction, so that readings are stored meanwhile.
        if path and not wait_for_reload(path):
            log.warning(
                "No running Mosquitto follows %s. It takes the change when it starts, or on "
                "`systemctl reload mosquitto`; docs/scaling.md shows how to make that automatic.",
                path,
            )
        deadline = time.monotonic() + _BROKER_PATIENCE_S
        while self._trial.is_served():
            with self._trial.database.read() as connection:
                if state.read(connection).accounts_in_force >= version:
                    return
            if time.monotonic() > deadline:
                raise HubbubError(
                    "the change is stored, but the provider has not passed it to the broker; "
                    "see the log of `hubbub serve`"
                )
            if self._trial.stopped.wait(0.02):
                raise HubbubError("the change is stored, but the provider has stopped; try again")


def find(connection: Connection, names: Iterable[str]) -> list[User]:
    """The users of these names, in this order."""
    names = list(names)
    known = users.named(connection, filter(is_user_name, names))
    for name in names:
        if name not in known:
            raise InputError(f"no user is named {name!r}; `hubbub user list` shows who is enrolled")
    return [known[name] for name in names]


def exclude(trial: Trial, names: Iterable[str], why: str) -> None:
    """Leave all of them, or none, out of a study's answer. A later reason replaces an earlier one.

    They keep their logins, quotas and place on the map.
    """
    why = " ".join(why.split())
    if not why:
        raise InputError('give the reason that the report will print, as in --why "one person"')
    if len(why) > LONGEST_REASON or not why.isprintable():
        raise InputError(f"--why must be plain text of at most {LONGEST_REASON} characters")
    _put_exclusions(trial, names, why)


def include(trial: Trial, names: Iterable[str]) -> None:
    _put_exclusions(trial, names, None)


def _put_exclusions(trial: Trial, names: Iterable[str], why: str | None) -> None:
    with trial.database.write() as connection:
        found = find(connection, dict.fromkeys(names))
        exclusions.put(connection, [user.id for user in found], why)
