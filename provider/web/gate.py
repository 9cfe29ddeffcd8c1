"""What routes behind a password share: rates, no other site's requests, and plain answers."""

import hashlib
import hmac
import logging
import math
import time
from collections import OrderedDict
from collections.abc import Awaitable, Callable
from urllib.parse import urlsplit

from aiohttp import web
from aiohttp.typedefs import Handler

from hubbub.errors import HubbubError, InputError
from provider.settings.sections import Settings
from provider.store.engine.database import StoreUnavailableError
from provider.store.people.users import User
from provider.web.connections.addresses import client_address

log = logging.getLogger(__name__)

FREE_GUESSES = 10
GUESS_EVERY_S = 30
MOST_ADDRESSES = 10_000

# Gives the user whose login a request bears.
Caller = Callable[[web.Request], Awaitable[User]]


def same_secret(given: str, expected: str) -> bool:
    """Digests are compared, so the time depends on neither a common prefix nor the length."""
    one, other = (
        hashlib.sha256(text.encode(errors="surrogatepass")).digest() for text in (given, expected)
    )
    return hmac.compare_digest(one, other)


class Rate:
    """Each key may have `at_once` turns together, and gets one back in every `every_s`."""

    def __init__(self, at_once: int, every_s: float) -> None:
        self._ahead_s, self._every_s = (at_once - 1) * every_s, every_s
        # When each key has all its turns back. The longest silent comes first.
        self._whole_at: OrderedDict[object, float] = OrderedDict()

    def __len__(self) -> int:
        return len(self._whole_at)

    def wait_s(self, key: object, now: float) -> int:
        return max(0, math.ceil(self._whole_at.get(key, now) - now - self._ahead_s))

    def take(self, key: object, now: float) -> None:
        self._whole_at[key] = max(now, self._whole_at.pop(key, now)) + self._every_s
        if len(self._whole_at) > MOST_ADDRESSES:
            self._whole_at.popitem(last=False)


class Gate:
    """Counts wrong guesses by address. A right one earns nothing back, or it could hide others."""

    def __init__(self, settings: Settings, clock: Callable[[], float] = time.monotonic) -> None:
        self._settings, self._clock = settings, clock
        self._guesses = Rate(FREE_GUESSES, GUESS_EVERY_S)

    def __len__(self) -> int:
        return len(self._guesses)

    def wait_s(self, request: web.Request) -> int:
        """How long until this address may guess again; 0 if it may now."""
        return self._guesses.wait_s(client_address(request, self._settings), self._clock())

    def check_open(self, request: web.Request) -> None:
        if wait_s := self.wait_s(request):
            raise web.HTTPTooManyRequests(
                text=f"too many wrong tries from this address; try again in {wait_s} s\n",
                headers={"Retry-After": str(wait_s)},
            )

    def judge(self, request: web.Request, *, right: bool, refusal: str) -> None:
        """While an address is limited, a right guess gets the same answer as a wrong one."""
        self.check_open(request)
        if right:
            return
        self.count_wrong(request)
        # Without WWW-Authenticate a browser shows no prompt, and keeps no password to resend.
        raise web.HTTPUnauthorized(text=f"{refusal}\n")

    def count_wrong(self, request: web.Request) -> None:
        self._guesses.take(client_address(request, self._settings), self._clock())


def is_https(request: web.Request, settings: Settings) -> bool:
    # Behind a proxy the last hop is plain. A false claim only makes a cookie safer.
    claims = (request.headers.get(name, "") for name in ("X-Forwarded-Proto", "Origin"))
    return (
        request.secure
        or any(claim.startswith("https") for claim in claims)
        or settings.http.public_url.rstrip("/") == f"https://{request.host}"
    )


def refuse_other_sites(request: web.Request, settings: Settings) -> None:
    """A browser says where a request comes from. A script says nothing, and is nobody's dupe."""
    if (relation := request.headers.get("Sec-Fetch-Site")) is not None:
        own = relation == "same-origin"
    elif (origin := request.headers.get("Origin")) is not None:
        hosts = {request.host, urlsplit(settings.http.public_url).netloc} - {""}
        own = origin.partition("://")[2] in hosts
    else:
        own = True
    if not own:
        raise web.HTTPForbidden(text="this request came from another site; use the trial's page\n")


def guarded(handler: Handler, settings: Settings) -> Handler:
    """Refuses changes asked for by other sites, and turns our errors into plain answers."""

    async def handle(request: web.Request) -> web.StreamResponse:
        if request.method not in ("GET", "HEAD"):
            refuse_other_sites(request, settings)
        try:
            return await handler(request)
        except InputError as error:
            raise web.HTTPBadRequest(text=f"{error}\n") from None
        except HubbubError as error:
            # The cause may name a path or a host, so it goes to the log alone.
            log.warning("a page's request failed: %s", error)
            away = isinstance(error, StoreUnavailableError)
            cause = "the store is away" if away else "the provider could not finish; see its log"
            raise web.HTTPServiceUnavailable(
                text=f"{cause}; try again in a moment\n", headers={"Retry-After": "5"}
            ) from None

    return handle


def compressed_json(body: bytes) -> web.Response:
    response = web.Response(body=body, content_type="application/json")
    response.enable_compression()
    return response
