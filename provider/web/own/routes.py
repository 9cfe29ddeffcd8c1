"""`/me/route` and `/me/loop`. They come by HTTP, since a broker would store where people go.

Nothing here may keep or log a place, so no error's own text is passed on.
"""

import asyncio
import time
import traceback
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Annotated, TypeVar

import msgspec
from aiohttp import web

from hubbub.errors import HubbubError
from provider.noisemap.routing import Router
from provider.rules.map.routes import NoRouteError, Period
from provider.rules.study import study_terms
from provider.settings.arms import rules_of
from provider.spend.offering import promised
from provider.store.people.users import User
from provider.trial import plugins
from provider.trial.folder import Trial
from provider.web.gate import Caller, Rate, compressed_json, guarded

# So many requests may come at once, and after that one in so many seconds.
EACH_USER = 10, 3.0
EVERYONE = 100, 0.2
MOST_WAITING = 16
_STATUS = {"no_streets": 404, "no_time": 403}
_Place = tuple[
    Annotated[float, msgspec.Meta(ge=-90, le=90)], Annotated[float, msgspec.Meta(ge=-180, le=180)]
]


class _Loop(msgspec.Struct):
    start: _Place = msgspec.field(name="from")


class _Trip(_Loop):
    to: _Place
    period: Period = "all"


_Asked = TypeVar("_Asked", bound=_Loop)


def route_routes(trial: Trial, caller: Caller) -> list[web.RouteDef]:
    own = _OwnRoutes(trial, caller)
    return [
        web.post("/me/route", guarded(own.route, trial.settings)),
        web.post("/me/loop", guarded(own.loop, trial.settings)),
    ]


def has_map_time(trial: Trial, user: User, now: float) -> bool:
    settings = trial.settings
    is_free = plugins.named(rules_of(settings, user.arm).scheme).is_free
    return now < user.lease_until or (is_free and not study_terms.has_finished(settings, user, now))


class _OwnRoutes:
    def __init__(self, trial: Trial, caller: Caller) -> None:
        self._trial, self._caller = trial, caller
        self._router = Router(trial.database, trial.settings)
        # A thread of their own, so that routes never take one that the rest is waiting for.
        self._thread = ThreadPoolExecutor(1, "routes")
        self._waiting = 0
        self._everyone, self._each = Rate(*EVERYONE), Rate(*EACH_USER)

    async def route(self, request: web.Request) -> web.Response:
        def find(user: User, trip: _Trip, now: float) -> object:
            has_time = has_map_time(self._trial, user, now)
            return self._router.route(
                user, trip.start, trip.to, trip.period, now, has_time=has_time
            )

        shape = '{"from": [lat, lon], "to": [lat, lon], "period": "all|day|evening|night"}'
        return await self._answer(request, _Trip, shape, find)

    async def loop(self, request: web.Request) -> web.Response:
        def find(user: User, asked: _Loop, now: float) -> object:
            with self._trial.database.read() as connection:
                held = promised(connection, [user], now, self._trial.settings).get(user.id, [])
            return self._router.loop(user, asked.start, self._trial.area, now, held)

        return await self._answer(request, _Loop, '{"from": [lat, lon]}', find)

    async def _answer(
        self,
        request: web.Request,
        kind: type[_Asked],
        shape: str,
        find: Callable[[User, _Asked, float], object],
    ) -> web.Response:
        # A lease that was running when the request came counts, however long the queue.
        now, user = time.time(), await self._caller(request)
        try:
            asked = msgspec.json.decode(await request.read(), type=kind)
        except (msgspec.DecodeError, UnicodeDecodeError, RecursionError):
            return _refusal(400, "malformed", f"Send JSON of the form {shape}, in degrees.")
        if wait_s := self._admit(user):
            refusal = _refusal(429, "too_often", f"Too many routes; ask again in {wait_s} s.")
            refusal.headers["Retry-After"] = str(wait_s)
            return refusal
        self._waiting += 1
        try:
            found = await asyncio.wrap_future(self._thread.submit(find, user, asked, now))
        except NoRouteError as error:
            return _refusal(_STATUS.get(error.reason, 422), error.reason, str(error))
        except HubbubError:
            raise
        except Exception as error:
            # A library's message may quote its arguments. The lines of code cannot.
            lines = "".join(traceback.format_tb(error.__traceback__))
            raise HubbubError(f"a route failed with {type(error).__name__}\n{lines}") from None
        finally:
            self._waiting -= 1
        return compressed_json(msgspec.json.encode(found))

    def _admit(self, user: User) -> int:
        """The seconds to wait, or 0 if the request is counted and may go ahead."""
        now, rates = time.monotonic(), ((self._each, user.id), (self._everyone, None))
        is_full = int(self._waiting >= MOST_WAITING)
        if not (wait_s := max(is_full, *(rate.wait_s(key, now) for rate, key in rates))):
            for rate, key in rates:
                rate.take(key, now)
        return wait_s


def _refusal(status: int, reason: str, detail: str) -> web.Response:
    return web.json_response({"reason": reason, "detail": detail}, status=status)
