"""The operator's invites, and their posters."""

import asyncio
from typing import Any

import msgspec
from aiohttp import web

from provider.people import invites
from provider.trial.folder import Trial
from provider.web import printing


class NewInvite(msgspec.Struct, forbid_unknown_fields=True):
    places: int
    ends: str | None = None
    test: bool = False


class Numbered(msgspec.Struct):
    id: int


def listing(trial: Trial, _: object = None) -> dict[str, Any]:
    rows = [invite._asdict() for invite in invites.listing(trial)]
    return {"invites": rows, "warning": invites.warning(trial)}


def make(trial: Trial, wanted: NewInvite) -> dict[str, Any]:
    return invites.make(trial, **msgspec.structs.asdict(wanted))._asdict()


def withdraw(trial: Trial, wanted: Numbered) -> dict[str, Any]:
    return invites.withdraw(trial, wanted.id)._asdict()


async def poster(trial: Trial, wanted: Numbered) -> web.Response:
    html = await asyncio.to_thread(
        lambda: printing.poster(trial, invites.numbered(trial, wanted.id))
    )
    headers = {"Content-Security-Policy": f"{printing.POLICY}; frame-ancestors 'none'"}
    return web.Response(text=html, content_type="text/html", headers=headers)
