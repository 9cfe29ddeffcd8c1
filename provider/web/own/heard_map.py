"""`/me/heard-map`: what was heard in each cell, for someone who may see the map now.

It has no counts, since one that rose would show that somebody had just been there.
"""

import asyncio
import time

import msgspec
from aiohttp import web

from provider.store.readings import heard
from provider.trial.folder import Trial
from provider.web.gate import Caller, compressed_json, guarded
from provider.web.operator.kept import Kept
from provider.web.own.routes import has_map_time

_RATING_STEP = 25


def heard_map_route(trial: Trial, caller: Caller) -> web.RouteDef:
    kept = Kept(rest=30, at_most_s=120)

    async def send(request: web.Request) -> web.Response:
        now, user = time.time(), await caller(request)
        if not await asyncio.to_thread(has_map_time, trial, user, now):
            raise web.HTTPForbidden(text="what was heard is part of the map; open that first\n")
        body = await kept.answer(None, lambda: msgspec.json.encode({"cells": _cells(trial)}))
        return compressed_json(body)

    return web.get("/me/heard-map", guarded(send, trial.settings), allow_head=False)


def _cells(trial: Trial) -> dict[str, object]:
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
