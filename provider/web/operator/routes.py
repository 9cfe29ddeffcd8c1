"""`/operator`: the page, which holds no data, and the answers behind its login."""

import asyncio
import gzip
from collections.abc import Callable
from functools import partial
from typing import TypeVar

import msgspec
from aiohttp import web
from aiohttp.typedefs import Handler

from hubbub.errors import InputError
from provider.doctor.problems import Found
from provider.people.offer_desk import TypedOffer
from provider.trial import apart
from provider.trial.folder import Trial
from provider.web.gate import guarded
from provider.web.operator import announcements, history, overview, people
from provider.web.operator.questions import Questions
from provider.web.operator.sessions import PATH, Sessions
from provider.web.operator.street_map import LevelsWanted, StreetMap
from provider.web.operator.whole_map import Period, WholeMap
from provider.web.pages import STATIC, page_headers

Wanted = TypeVar("Wanted")
_JSON = "application/json"


class _Password(msgspec.Struct):
    password: str


def operator_routes(
    trial: Trial, is_ready: Callable[[], bool] = lambda: True, lost: Callable[[], Found] = dict
) -> list[web.RouteDef]:
    settings, sessions, whole_map = trial.settings, Sessions(trial), WholeMap(trial)
    street_map, questions = StreetMap(trial), Questions(trial)
    summary = partial(overview.summary, is_ready=is_ready, lost=lost)
    # Each values a whole slot again.
    explaining = asyncio.Lock()
    html = (STATIC / "operator" / "index.html").read_text(encoding="utf-8")

    async def page(request: web.Request) -> web.Response:
        headers = page_headers(settings.http, request)
        return web.Response(text=html, content_type="text/html", headers=headers)

    async def log_in(request: web.Request) -> web.Response:
        return sessions.log_in(request, (await _wanted(request, _Password)).password)

    async def log_out(_: web.Request) -> web.Response:
        return sessions.log_out()

    async def pulse(_: web.Request) -> web.Response:
        # In no thread, since every one of them may be waiting for the store.
        found = overview.problems_without_the_store(trial, lost())
        return web.Response(body=msgspec.json.encode(found), content_type=_JSON)

    async def cells(request: web.Request) -> web.Response:
        return _gzipped(request, await whole_map.gzipped_json(await _wanted(request, Period)))

    async def shapes(request: web.Request) -> web.Response:
        return _gzipped(request, await street_map.gzipped_shapes())

    async def street_levels(request: web.Request) -> web.Response:
        wanted = await _wanted(request, LevelsWanted)
        return _gzipped(request, await street_map.gzipped_levels(wanted))

    async def covered(_: web.Request) -> web.Response:
        return web.Response(body=await whole_map.coverage_json(), content_type=_JSON)

    async def wild(_: web.Request) -> web.Response:
        return web.Response(body=await whole_map.wild_levels_json(), content_type=_JSON)

    async def asked(_: web.Request) -> web.Response:
        return web.Response(body=await questions.json(), content_type=_JSON)

    async def outline(_: web.Request) -> web.Response:
        polygons = trial.area.polygons if trial.area else []
        return web.Response(body=msgspec.json.encode({"polygons": polygons}), content_type=_JSON)

    async def tanks(request: web.Request) -> web.Response:
        wanted = await _wanted(request, history.TanksWanted)
        svg = await asyncio.to_thread(history.tanks, trial, wanted)
        return web.Response(text=svg, content_type="image/svg+xml")

    async def poster(request: web.Request) -> web.Response:
        return await announcements.poster(trial, await _wanted(request, announcements.Numbered))

    async def explanation(request: web.Request) -> web.Response:
        wanted = await _wanted(request, people.InSlot)
        async with explaining:
            document = await asyncio.to_thread(apart.if_large, people.explanation, trial, wanted)
        return web.Response(body=msgspec.json.encode(document), content_type=_JSON)

    def answer(work: Callable[[Trial, Wanted], object], kind: type[Wanted]) -> Handler:
        async def handle(request: web.Request) -> web.Response:
            document = await asyncio.to_thread(work, trial, await _wanted(request, kind))
            return web.Response(body=msgspec.json.encode(document), content_type=_JSON)

        return handle

    def private(method: str, name: str, handler: Handler) -> web.RouteDef:
        async def handle(request: web.Request) -> web.StreamResponse:
            sessions.check(request)
            return await handler(request)

        return web.route(method, f"{PATH}/api/{name}", guarded(handle, settings))

    return [
        web.get(PATH, page),
        web.get(f"{PATH}/", page),
        web.post(f"{PATH}/login", guarded(log_in, settings)),
        web.post(f"{PATH}/logout", guarded(log_out, settings)),
        private("GET", "overview", answer(summary, overview.Nothing)),
        private("GET", "pulse", pulse),
        private("GET", "days", answer(history.list_days, history.DaysWanted)),
        private("GET", "map", cells),
        private("GET", "streets", shapes),
        private("GET", "street-levels", street_levels),
        private("GET", "coverage", covered),
        private("GET", "wild-levels", wild),
        private("GET", "questions", asked),
        private("GET", "area", outline),
        private("GET", "slots", answer(history.list_slots, history.SlotsWanted)),
        private("GET", "tanks.svg", tanks),
        private("GET", "notices", answer(announcements.list_notices, overview.Nothing)),
        private("POST", "new-notice", answer(announcements.send_notice, announcements.NewNotice)),
        private(
            "POST", "withdraw-notice", answer(announcements.withdraw_notice, announcements.Numbered)
        ),
        private("GET", "offers", answer(announcements.list_offers, overview.Nothing)),
        private("POST", "new-offer", answer(announcements.add_offer, TypedOffer)),
        private("POST", "end-offer", answer(announcements.end_offer, announcements.OfferWanted)),
        private("GET", "stations", answer(people.list_stations, overview.Nothing)),
        # What names a person is posted, so that no proxy's log of addresses holds the name.
        private("POST", "people", answer(people.listing, people.PeopleWanted)),
        private("POST", "person", answer(people.details, people.Named)),
        private("POST", "station", answer(people.station, people.Named)),
        private("POST", "public-station", answer(people.mark_station, people.PublicMark)),
        private("POST", "explanation", explanation),
        private("POST", "invitation", answer(people.invitation, people.Named)),
        private("POST", "enrol", answer(people.enrol, people.Newcomer)),
        private("POST", "reissue", answer(people.reissue, people.Named)),
        private("POST", "revoke", answer(people.revoke, people.Named)),
        private("POST", "overrule", answer(people.overrule, people.Ruling)),
        private("GET", "posters", answer(announcements.list_invites, overview.Nothing)),
        private("GET", "poster.html", poster),
        private("POST", "new-poster", answer(announcements.make_invite, announcements.NewInvite)),
        private(
            "POST", "withdraw-poster", answer(announcements.withdraw_invite, announcements.Numbered)
        ),
    ]


def _gzipped(request: web.Request, body: bytes) -> web.Response:
    if "gzip" in request.headers.get("Accept-Encoding", ""):
        return web.Response(body=body, content_type=_JSON, headers={"Content-Encoding": "gzip"})
    return web.Response(body=gzip.decompress(body), content_type=_JSON)


async def _wanted(request: web.Request, kind: type[Wanted]) -> Wanted:
    try:
        if request.method == "GET":
            return msgspec.convert(dict(request.query), kind, strict=False)
        # No form can send this type, and another site's script may not.
        if request.content_type != _JSON:
            raise web.HTTPUnsupportedMediaType(text=f"send {_JSON}\n")
        return msgspec.json.decode(await request.read(), type=kind)
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise InputError(str(error)) from None
