"""People who measure, withdraw while a provider is struck, and ask again only once it is done."""

import base64
import http.client
import sqlite3
import threading
import urllib.error
import urllib.request
from collections.abc import Callable
from contextlib import closing, suppress

import psycopg

from provider.people.enrolment import Login, Roster
from provider.rules.rewards.cost import Profile
from provider.trial.folder import Trial
from soak import stored
from soak.checker import Withdrawal
from soak.providers import Provider
from soak.rig import Rig

_BATCHES = 5


def withdraw(rig: Rig, strike: Callable[[Callable[[Provider], None]], Provider]) -> None:
    """`strike` is given the way to ask a provider, and returns the one that it ended."""
    rig.recover()
    name = f"leaver{len(rig.withdrawals):04}"
    with Trial.open(rig.trial_folder) as trial:
        [login] = Roster(trial).enrol({name: Profile()})
    phone = rig.latecomers_phone(login.user, login.password)
    phone.start()
    try:
        rig.wait("a leaver's receipts", lambda: len(phone.diary.receipts) >= _BATCHES)
        rig.wait("a leaver's quota", lambda: phone.diary.quotas)
        user_id = stored.id_of(rig.store, name)
    finally:
        phone.leave()
        phone.join()
    rig.withdrawals.append(withdrawal := Withdrawal(name=name, user_id=user_id))
    ended = strike(lambda at: threading.Thread(target=_ask, args=(at, login), daemon=True).start())
    # Where there is another provider, it must do the work alone.
    down = ended if len(rig.providers) > 1 else None
    rig.wait("an erasure to finish by itself", lambda: _none_is_owed(rig.store), down=down)
    withdrawal.answer = rig.wait("an answer to a leaver", lambda: _ask(ended, login))


def _none_is_owed(store: str) -> bool:
    with suppress(psycopg.Error, sqlite3.Error), closing(stored.connect(store)) as connection:
        return not connection.execute("SELECT 1 FROM erasures").fetchall()
    return False


def _ask(provider: Provider, login: Login) -> int | None:
    """The status, or None if it is worth asking again."""
    secret = base64.b64encode(f"{login.user}:{login.password}".encode()).decode()
    headers = {"Authorization": f"Basic {secret}"}
    request = urllib.request.Request(f"{provider.url}/me/withdraw", b"", headers)
    try:
        with provider.host.inside(), urllib.request.urlopen(request, timeout=60) as response:
            return int(response.status)
    except urllib.error.HTTPError as refusal:
        return None if refusal.code == 503 else refusal.code
    except (OSError, http.client.HTTPException):
        return None
