"""People who scan a poster while the faults strike, measure for a moment, and go."""

import http.client
import json
import secrets
import sqlite3
import threading
import urllib.error
import urllib.request
from collections.abc import Callable, Sequence
from contextlib import closing, suppress

import psycopg

from soak import stored
from soak.checker import Poster
from soak.phones import SoakPhone
from soak.providers import Provider

_BATCHES = 5


class Guest(threading.Thread):
    """Asks each provider in turn, with one nonce, until it is refused or has two answers."""

    def __init__(
        self,
        poster: Poster,
        providers: Sequence[Provider],
        store: str,
        new_phone: Callable[[str, str], SoakPhone],
    ) -> None:
        super().__init__(daemon=True)
        self.phone: SoakPhone | None = None
        self.is_done = False
        self._poster, self._providers, self._store = poster, providers, store
        self._new_phone = new_phone
        self._nonce = secrets.token_hex(16)
        self._leaving = threading.Event()

    def leave(self) -> None:
        self._leaving.set()

    def run(self) -> None:
        answers: list[str] = []
        self._poster.answers.append(answers)
        turn = 0
        while len(answers) < 2 and not self._leaving.wait(0.2):
            turn += 1
            try:
                login = self._ask(self._providers[turn % len(self._providers)])
                answers.append(login["user"])
            except urllib.error.HTTPError as refusal:
                if refusal.code != 503:
                    answers.append(refusal.headers.get("Hubbub-Refusal", f"HTTP {refusal.code}"))
                    self.is_done = True
                    return
            except (OSError, http.client.HTTPException):
                pass
        if len(answers) == 2:
            self._measure(self._new_phone(login["user"], login["password"]))

    def _ask(self, provider: Provider) -> dict[str, str]:
        body = json.dumps({"invite": self._poster.token, "nonce": self._nonce}).encode()
        request = urllib.request.Request(
            f"{provider.url}/join", body, {"Content-Type": "application/json"}
        )
        with provider.host.inside(), urllib.request.urlopen(request, timeout=20) as response:
            return dict(json.load(response))

    def _measure(self, phone: SoakPhone) -> None:
        while not self.phone and not self._leaving.wait(0.1):
            with suppress(psycopg.Error, sqlite3.Error), closing(stored.connect(self._store)) as db:
                phone.diary.arm = dict(db.execute("SELECT name, arm FROM users").fetchall())[
                    phone.user
                ]
                self.phone = phone
        phone.start()
        while (phone.sensing or phone.waiting) and not self._leaving.wait(0.1):
            phone.sensing = len(phone.diary.batches) < _BATCHES
        phone.leave()
        phone.join()
        self.is_done = True
