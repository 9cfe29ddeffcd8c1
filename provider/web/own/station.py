"""`/me/station`: a node's figures for its owner. They spend no map time."""

import asyncio

import msgspec
from aiohttp import web

from provider.store.devices import stations
from provider.store.people.users import User
from provider.trial.folder import Trial
from provider.web.gate import Caller, compressed_json, guarded
from provider.web.station_plots import render
from provider.web.translations import Lines, read_translations


def station_routes(trial: Trial, caller: Caller) -> list[web.RouteDef]:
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

    return [web.get("/me/station", guarded(answer, trial.settings), allow_head=False)]
