"""The operator's login. A session is a signed cookie, so any provider of the trial honours it."""

import logging
import time

from aiohttp import web

from hubbub.units import HOUR_S
from provider.rules.formatting import iso
from provider.trial.folder import Trial
from provider.web.connections.addresses import client_address
from provider.web.gate import Gate, is_https, same_secret

log = logging.getLogger(__name__)

PATH = "/operator"
# Real seconds: a hurried trial clock must not end a session.
SESSION_S = 12 * HOUR_S
_FAR_AHEAD_S = 3600
_LOG_IN = "log in first"


def page_address(trial: Trial) -> str:
    return trial.page_url + PATH


def login_link(trial: Trial) -> str:
    """A browser keeps the fragment out of its requests, so no server's log holds the secret."""
    return f"{page_address(trial)}#password={trial.keys.operator_password}"


class Sessions:
    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        # Apart, so that someone guessing from the operator's network does not end their session.
        self._passwords, self._tokens = Gate(trial.settings), Gate(trial.settings)
        # Cookies ignore ports, and one machine may serve several trials.
        self._cookie = f"hubbub-{trial.keys.fingerprint}"

    def log_in(self, request: web.Request, password: str) -> web.Response:
        right = same_secret(password.strip(), self._trial.keys.operator_password)
        self._passwords.judge(
            request, right=right, refusal="wrong password; `hubbub operator` shows it"
        )
        log.info("the operator logged in from %s", client_address(request, self._trial.settings))
        until = str(int(time.time()) + SESSION_S)
        response = web.Response(status=204)
        response.set_cookie(
            self._cookie,
            f"{until}.{self._trial.keys.operator_signature(until)}",
            max_age=SESSION_S,
            path=PATH,
            httponly=True,
            samesite="Strict",
            secure=is_https(request, self._trial.settings),
        )
        return response

    def log_out(self) -> web.Response:
        response = web.Response(status=204)
        response.del_cookie(self._cookie, path=PATH)
        return response

    def check(self, request: web.Request) -> None:
        token = request.cookies.get(self._cookie)
        if not token:
            raise web.HTTPUnauthorized(text=f"{_LOG_IN}\n")
        until, _, signature = token.partition(".")
        right = until.isascii() and same_secret(
            signature, self._trial.keys.operator_signature(until)
        )
        try:
            self._tokens.judge(request, right=right, refusal=_LOG_IN)
        except web.HTTPUnauthorized as refusal:
            # Or a page left open would use up its tries after a change of password.
            refusal.del_cookie(self._cookie, path=PATH)
            raise
        # A browser drops the cookie on time, by its own clock.
        if (late_s := time.time() - int(until)) > _FAR_AHEAD_S:
            raise web.HTTPUnauthorized(
                text="the session has ended, and it seems that the server's clock has jumped "
                f"ahead, to {iso(int(time.time()))}; log in again for the cure\n"
            )
        if late_s >= 0:
            raise web.HTTPUnauthorized(text="the session has ended; log in again\n")
