"""`/me/…`: a participant agrees, learns their terms, downloads their data, or withdraws."""

import asyncio
import base64
import dataclasses
import time
from collections.abc import Callable, Generator
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial

import msgspec
from aiohttp import web
from sqlalchemy import Connection

from hubbub.protocol.topics import is_user_name
from provider.people import erasure
from provider.people.own import calibration, deletion, terms
from provider.records import export_stations
from provider.records.export_readings import csv_of_user
from provider.store.devices import device_corrections, stations
from provider.store.engine.database import StoreUnavailableError
from provider.store.people import consents, directory, erasures, notices, users
from provider.store.people.users import User
from provider.store.readings import heard
from provider.store.study import draws
from provider.system.threads import in_a_daemon_thread
from provider.trial.folder import Trial
from provider.web.gate import Caller, Gate, compressed_json, guarded, same_secret
from provider.web.operator.kept import Kept
from provider.web.own.routes import has_map_time, route_routes
from provider.web.own.walks import walk_routes
from provider.web.station_plots import render
from provider.web.translations import Lines, read_translations

# Each download holds one of the store's connections for as long as it lasts.
MOST_DOWNLOADS = 4
STALLED_AFTER_S = 20.0
_OF_A_DRAW = ("offer", "time", "drawn", "chance", "factor", "at_limit", "measured_s")
_REFUSAL = "wrong name or password; open your join link again"

_RATING_STEP = 25


def own_data_routes(trial: Trial) -> list[web.RouteDef]:
    own, settings = _OwnData(trial), trial.settings
    return [
        web.get("/me/readings.csv", guarded(own.readings, settings), allow_head=False),
        web.get("/me/data.json", guarded(own.account, settings), allow_head=False),
        web.get("/me/study", guarded(own.study, settings), allow_head=False),
        web.post("/me/consent/{version}", guarded(own.agree, settings)),
        web.get("/me/calibration", guarded(own.calibration, settings), allow_head=False),
        web.post("/me/calibration", guarded(own.calibration, settings)),
        web.post("/me/delete", guarded(own.delete, settings)),
        web.post("/me/phone", guarded(own.phone, settings)),
        web.post("/me/withdraw", guarded(own.withdraw, settings)),
        *walk_routes(trial, own.agreed_caller),
        *route_routes(trial, own.agreed_caller),
        _heard_map_route(trial, own.agreed_caller),
        _station_route(trial, own.agreed_caller),
    ]


class _OwnData:
    def __init__(self, trial: Trial) -> None:
        self._trial = trial
        self._gate = Gate(trial.settings)
        self._downloading: set[int] = set()
        self._erasing = asyncio.Lock()

    async def readings(self, request: web.Request) -> web.StreamResponse:
        user = await self._caller(request)
        if user.id in self._downloading or len(self._downloading) >= MOST_DOWNLOADS:
            raise web.HTTPTooManyRequests(
                text=f"a user may run 1 download at a time, and all users together "
                f"{MOST_DOWNLOADS}; try again in 10 s\n",
                headers={"Retry-After": "10"},
            )
        self._downloading.add(user.id)
        # One thread, so that the closing cannot overtake a part that is still being made.
        thread, parts = ThreadPoolExecutor(1), self._csv(user)
        try:
            return await _stream(request, thread, parts, f"{user.name}-readings.csv")
        finally:
            thread.submit(parts.close)
            thread.shutdown(wait=False)
            self._downloading.remove(user.id)

    async def account(self, request: web.Request) -> web.Response:
        user = await self._caller(request)
        return web.Response(
            body=await asyncio.to_thread(self._document, user),
            content_type="application/json",
            headers=_saved_as(f"{user.name}-data.json"),
        )

    async def study(self, request: web.Request) -> web.Response:
        user = await self._caller(request)
        return web.json_response(await asyncio.to_thread(terms.terms_of, self._trial, user))

    async def agree(self, request: web.Request) -> web.Response:
        user, version = await self._caller(request), request.match_info["version"]
        await asyncio.to_thread(terms.agree, self._trial, user, version)
        return web.json_response({"agreed": version})

    async def calibration(self, request: web.Request) -> web.Response:
        user, trial = await self.agreed_caller(request), self._trial
        if request.method == "POST":
            await asyncio.to_thread(calibration.hand_in, trial, user, await request.read())
        return web.json_response(await asyncio.to_thread(calibration.status, trial, user))

    async def delete(self, request: web.Request) -> web.Response:
        user, spans_ms = await self._caller(request), deletion.spans_in(await request.read())
        async with self._erasing:
            deleted = await asyncio.to_thread(deletion.delete, self._trial, user, spans_ms)
        return web.json_response({"deleted": deleted})

    async def phone(self, request: web.Request) -> web.Response:
        user, trial = await self.agreed_caller(request), self._trial
        await asyncio.to_thread(calibration.tell_of_phone, trial, user, await request.read())
        return web.json_response(await asyncio.to_thread(calibration.status, trial, user))

    async def withdraw(self, request: web.Request) -> web.Response:
        """A revoked login may ask too, and an erased one gets the same answer as it did first."""
        self._gate.check_open(request)
        name, password = _credentials(request.headers.get("Authorization", ""))
        digest = self._trial.keys.login_digest(name, password)
        user = await self._owner(name, password)
        # Read after the account, whose salt goes only once this is stored.
        has_asked = await asyncio.to_thread(self._ask_store, erasures.was_asked_for, digest)
        self._gate.judge(request, right=bool(user) or has_asked, refusal=_REFUSAL)
        if user:
            await asyncio.to_thread(erasure.begin, self._trial, [user])
        # An erasure waits on the broker, and many at once would take every worker thread.
        async with self._erasing:
            if await asyncio.to_thread(self._ask_store, erasures.is_under_way, digest):
                # A provider that is told to stop must not wait for it, since the next one goes on.
                finish = partial(erasure.finish_withdrawals, self._trial)
                await asyncio.wrap_future(in_a_daemon_thread("withdrawal", finish))
        return web.json_response({"erased": True})

    async def agreed_caller(self, request: web.Request) -> User:
        """Under terms that they have yet to agree to, a person may read but tell nothing new."""
        user, tells = await self._caller(request), request.method == "POST"
        if tells and await asyncio.to_thread(terms.must_agree_again, self._trial, user):
            wait = {"Retry-After": str(terms.RETRY_S)}
            raise web.HTTPConflict(text=f"{terms.CHANGED}\n", headers=wait)
        return user

    async def _caller(self, request: web.Request) -> User:
        """An unknown name, a revoked one and a wrong password take the same steps."""
        self._gate.check_open(request)
        name, password = _credentials(request.headers.get("Authorization", ""))
        user = await self._owner(name, password)
        self._gate.judge(request, right=user is not None and not user.revoked, refusal=_REFUSAL)
        assert user is not None
        return user

    async def _owner(self, name: str, password: str) -> User | None:
        user = await asyncio.to_thread(self._find, name) if is_user_name(name) else None
        salt = user.salt if user else None
        matches = same_secret(password, self._trial.keys.user_password(salt or ""))
        return user if matches and salt else None

    def _ask_store(self, question: Callable[[Connection, str], bool], login_digest: str) -> bool:
        with self._trial.database.read() as connection:
            return question(connection, login_digest)

    def _find(self, name: str) -> User | None:
        with self._trial.database.read() as connection:
            return users.named(connection, [name]).get(name)

    def _csv(self, user: User) -> Generator[str, None, None]:
        with self._trial.database.read() as connection:
            yield from csv_of_user(connection, user)

    def _document(self, user: User) -> bytes:
        with self._trial.database.read() as connection:
            document = {
                "user": user.name,
                "profile": dataclasses.asdict(user.profile),
                "demand": {"demand_s": user.demand_s, "standing": user.standing},
                "welcome_used_s": user.welcome_used_s,
                "standing": device_corrections.of(connection, user.id).summary(),
                "consents": [each._asdict() for each in consents.read(connection, user.id)],
                "notices": notices.addressed_to(connection, user, withdrawn_too=True),
                "calibration_take": calibration.records_of(connection, user.id),
                "draws": [
                    {name: getattr(each, name) for name in _OF_A_DRAW}
                    for each in draws.records(connection, user.id)
                ],
                "station": export_stations.records_of(
                    connection, user.id, self._trial.settings.clock.time_zone
                ),
                **directory.records_of(connection, user.id),
            }
        return msgspec.json.format(msgspec.json.encode(document))


async def _stream(
    request: web.Request, thread: ThreadPoolExecutor, parts: Generator[str, None, None], name: str
) -> web.StreamResponse:
    def next_part() -> "asyncio.Future[str]":
        return asyncio.wrap_future(thread.submit(lambda: next(parts, "")))

    # Made before the headers go, so that a store that is away still gives a 503.
    part = await next_part()
    response = web.StreamResponse(headers=_saved_as(name))
    response.content_type, response.charset = "text/csv", "utf-8"
    try:
        await response.prepare(request)
        while part:
            await asyncio.wait_for(response.write(part.encode()), STALLED_AFTER_S)
            part = await next_part()
    except (StoreUnavailableError, TimeoutError, ConnectionError):
        # A broken connection tells the browser that the file is not whole.
        if request.transport:
            request.transport.abort()
    return response


def _credentials(header: str) -> tuple[str, str]:
    scheme, _, encoded = header.partition(" ")
    if scheme.lower() == "basic":
        with suppress(ValueError):
            name, _, password = base64.b64decode(encoded, validate=True).decode().partition(":")
            return name, password
    return "", ""


def _saved_as(name: str) -> dict[str, str]:
    """The rule for user names leaves nothing in one that a header would need escaped."""
    return {"Content-Disposition": f'attachment; filename="{name}"'}


def _heard_map_route(trial: Trial, caller: Caller) -> web.RouteDef:
    """What was heard in each cell, for someone who may see the map now.

    It has no counts, since one that rose would show that somebody had just been there.
    """
    kept = Kept(rest=30, at_most_s=120)

    async def send(request: web.Request) -> web.Response:
        now, user = time.time(), await caller(request)
        if not await asyncio.to_thread(has_map_time, trial, user, now):
            raise web.HTTPForbidden(text="what was heard is part of the map; open that first\n")
        body = await kept.answer(None, lambda: msgspec.json.encode({"cells": _heard_cells(trial)}))
        return compressed_json(body)

    return web.get("/me/heard-map", guarded(send, trial.settings), allow_head=False)


def _heard_cells(trial: Trial) -> dict[str, object]:
    now, rules = trial.now(), trial.settings.map
    until = None if rules.delay_s == "never" or not rules.delay_s else now - rules.delay_s
    with trial.database.read() as connection:
        found = heard.summary(
            connection,
            trial.settings,
            rules.min_contributors,
            since=now - rules.window_s,
            until=until,
        )
    return {
        f"{cell:x}": {"sources": list(its.sources), "pleasantness": _in_steps(its.pleasantness)}
        for cell, its in found.cells.items()
    }


def _in_steps(pleasantness: float | None) -> int | None:
    return None if pleasantness is None else round(pleasantness / _RATING_STEP) * _RATING_STEP


def _station_route(trial: Trial, caller: Caller) -> web.RouteDef:
    """A node's figures for its owner. They spend no map time."""
    languages, one_at_a_time = read_translations(trial.folder).languages, asyncio.Lock()

    def read(user: User, lines: Lines) -> dict[str, object]:
        with trial.database.scan() as connection:
            station = stations.of(connection, user.id)
        if station is None:
            return {"html": None, "is_public": False}
        figures = station.figures(trial.settings.clock.time_zone)
        return {"html": str(render(figures, lines)), "is_public": station.is_public}

    async def answer(request: web.Request) -> web.Response:
        user, lines = await caller(request), dict(languages["en"])
        for tag in request.query.get("languages", "").split(","):
            lines.update(languages.get(tag, {}))
        async with one_at_a_time:
            return compressed_json(msgspec.json.encode(await asyncio.to_thread(read, user, lines)))

    return web.get("/me/station", guarded(answer, trial.settings), allow_head=False)
