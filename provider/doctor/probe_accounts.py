"""Two throw-away accounts on the trial's broker, gone from the store when the checks end."""

import re
import secrets
import time
from collections.abc import Iterator
from contextlib import contextmanager

from provider.people.enrolment import Login, Roster
from provider.rules.rewards.cost import Profile
from provider.store.people import forgetting, users
from provider.trial.folder import Trial

_NAME = re.compile(r"hubbub-doctor-(\d{10})-[0-9a-f]{8}")
# Older accounts are those of a doctor that was killed, and not of one that runs beside this one.
_STALE_S = 600


@contextmanager
def probe_accounts(trial: Trial) -> Iterator[list[Login]]:
    began = int(time.time())
    names = [f"hubbub-doctor-{began:010d}-{secrets.token_hex(4)}" for _ in range(2)]
    try:
        yield Roster(trial).enrol(dict.fromkeys(names, Profile()), as_tests=True)
    finally:
        with trial.database.read() as connection:
            gone = {
                user.name: user.id
                for user in users.everyone(connection)
                if (match := _NAME.fullmatch(user.name))
                and (user.name in names or int(match[1]) < began - _STALE_S)
            }
        try:
            Roster(trial).revoke(gone)
        finally:
            # They sent only pings, so no slot has valued them and no quota is theirs.
            with trial.database.write() as connection:
                forgetting.drop_unvalued_users(connection, list(gone.values()))
