"""The routes of a participant's own walks. They spend no map time."""

import asyncio
import math
from collections.abc import Callable
from typing import Annotated, TypeVar

import msgspec
from aiohttp import web

from hubbub.errors import InputError
from hubbub.units import DAY_S
from provider.people.own import walk_marks
from provider.people.own.walks import OwnWalks
from provider.rules.readings.walks import WalkSpan
from provider.store.people.users import User
from provider.trial.folder import Trial
from provider.web.gate import Caller, compressed_json, guarded

LONGEST_SPAN_S = DAY_S
# The rest wait their turn, so that long histories leave worker threads for the other routes.
_AT_ONCE = 2
_LATEST = 2**35
_Time = Annotated[float, msgspec.Meta(ge=0, le=_LATEST)]


class _Walk(msgspec.Struct):
    start: _Time
    end: _Time


class _Mark(_Walk):
    off_map: bool


class _Tags(_Walk):
    tags: Annotated[
        list[Annotated[str, msgspec.Meta(pattern=r"\A\w{1,40}\Z")]], msgspec.Meta(max_length=40)
    ]
    pleasantness: Annotated[float, msgspec.Meta(ge=0, le=100)] | None = None


_Body = TypeVar("_Body", bound=_Walk)


def walk_routes(trial: Trial, caller: Caller) -> list[web.RouteDef]:
    """No route takes a name, so nobody can ask for another's walks."""
    own, settings = _WalkRoutes(trial, caller), trial.settings
    return [
        web.get("/me/walks", guarded(own.page, settings), allow_head=False),
        web.get("/me/walk", guarded(own.walk, settings), allow_head=False),
        web.get("/me/cells", guarded(own.cells, settings), allow_head=False),
        web.post("/me/walk", guarded(own.note, settings)),
        web.post("/me/mark", guarded(own.mark, settings)),
        web.post("/me/heard", guarded(own.tag, settings)),
    ]


class _WalkRoutes:
    def __init__(self, trial: Trial, caller: Caller) -> None:
        self._trial, self._caller = trial, caller
        self._turn = asyncio.Semaphore(_AT_ONCE)

    async def page(self, request: web.Request) -> web.Response:
        user = await self._caller(request)
        before = _time(request, "before") if "before" in request.query else math.inf
        return await self._answer(user, lambda walks: walks.page(before))

    async def walk(self, request: web.Request) -> web.Response:
        user = await self._caller(request)
        span = _span(_time(request, "start"), _time(request, "end"))
        return await self._answer(user, lambda walks: walks.walk(span))

    async def cells(self, request: web.Request) -> web.Response:
        return await self._answer(await self._caller(request), OwnWalks.cells)

    async def note(self, request: web.Request) -> web.Response:
        user = await self._caller(request)
        walk = await _read(request, _Walk, "a walk is JSON with start and end")
        span = _span(walk.start, walk.end)
        async with self._turn:
            await asyncio.to_thread(walk_marks.note_walk, self._trial, user, span)
        return web.json_response(span._asdict())

    async def mark(self, request: web.Request) -> web.Response:
        user = await self._caller(request)
        mark = await _read(request, _Mark, "a mark is JSON with start, end and off_map")
        span = _span(mark.start, mark.end)
        async with self._turn:
            await asyncio.to_thread(walk_marks.mark, self._trial, user, span, off_map=mark.off_map)
        return web.json_response({"off_map": mark.off_map})

    async def tag(self, request: web.Request) -> web.Response:
        user = await self._caller(request)
        said = await _read(request, _Tags, "send JSON with start, end, tags and pleasantness")
        span = _span(said.start, said.end)
        async with self._turn:
            await asyncio.to_thread(
                walk_marks.tag, self._trial, user, span, said.tags, said.pleasantness
            )
        return web.json_response(span._asdict())

    async def _answer(self, user: User, question: Callable[[OwnWalks], object]) -> web.Response:
        def read() -> object:
            with self._trial.database.read() as connection:
                return question(OwnWalks(connection, user, self._trial.settings))

        async with self._turn:
            answer = await asyncio.to_thread(read)
        if answer is None:
            raise web.HTTPNotFound(text="you have no stored readings between those times\n")
        return compressed_json(msgspec.json.encode(answer))


async def _read(request: web.Request, kind: type[_Body], rule: str) -> _Body:
    try:
        return msgspec.json.decode(await request.read(), type=kind)
    except (msgspec.DecodeError, UnicodeDecodeError, RecursionError) as error:
        raise InputError(f"{rule}: {error}") from None


def _time(request: web.Request, name: str) -> float:
    given = request.query.get(name, "")
    try:
        time: float = msgspec.convert(given, _Time, strict=False)
    except msgspec.ValidationError:
        raise InputError(f"{name} must be seconds since 1970, got {given[:40]!r}") from None
    return time


def _span(start: float, end: float) -> WalkSpan:
    start_ms, end_ms = WalkSpan(start, end).ms
    if not 0 < end_ms - start_ms <= LONGEST_SPAN_S * 1000:
        raise InputError(f"a walk's end must be after its start, by at most {LONGEST_SPAN_S} s")
    return WalkSpan(start, end)
