"""What the operator puts before volunteers: posters with their invites, offers and notices."""

import asyncio
from typing import Any

import msgspec
from aiohttp import web

from provider.people import invites, notices, offer_desk
from provider.people.offer_desk import TypedOffer
from provider.trial.folder import Trial
from provider.web import printing


class NewInvite(msgspec.Struct, forbid_unknown_fields=True):
    places: int
    ends: str | None = None
    test: bool = False


class Numbered(msgspec.Struct):
    id: int


def list_invites(trial: Trial, _: object = None) -> dict[str, Any]:
    rows = [invite._asdict() for invite in invites.listing(trial)]
    return {"invites": rows, "warning": invites.warning(trial)}


def make_invite(trial: Trial, wanted: NewInvite) -> dict[str, Any]:
    return invites.make(trial, **msgspec.structs.asdict(wanted))._asdict()


def withdraw_invite(trial: Trial, wanted: Numbered) -> dict[str, Any]:
    return invites.withdraw(trial, wanted.id)._asdict()


async def poster(trial: Trial, wanted: Numbered) -> web.Response:
    html = await asyncio.to_thread(
        lambda: printing.poster(trial, invites.numbered(trial, wanted.id))
    )
    headers = {"Content-Security-Policy": f"{printing.POLICY}; frame-ancestors 'none'"}
    return web.Response(text=html, content_type="text/html", headers=headers)


class OfferWanted(msgspec.Struct):
    name: str


def list_offers(trial: Trial, _: object) -> dict[str, object]:
    return {
        "offers": [offer._asdict() for offer in offer_desk.listing(trial)],
        "arms": list(trial.settings.arms),
        "consent_warning": offer_desk.consent_warning(trial),
        "hours": offer_desk.USUAL_HOURS,
        "time_zone": trial.settings.clock.time_zone,
    }


def add_offer(trial: Trial, typed: TypedOffer) -> dict[str, object]:
    return offer_desk.add(trial, typed)._asdict()


def end_offer(trial: Trial, wanted: OfferWanted) -> dict[str, object]:
    return offer_desk.end(trial, wanted.name)._asdict()


class NewNotice(msgspec.Struct):
    text: str
    arm: str | None = None
    quiet_days: int | None = None


def list_notices(trial: Trial, _: object) -> dict[str, object]:
    return {
        "notices": notices.listing(trial),
        "arms": list(trial.settings.arms),
        "most_characters": notices.MOST_CHARACTERS,
        "time_zone": trial.settings.clock.time_zone,
    }


def send_notice(trial: Trial, wanted: NewNotice) -> dict[str, object]:
    return notices.described(notices.send(trial, wanted.text, wanted.arm, wanted.quiet_days))


def withdraw_notice(trial: Trial, wanted: Numbered) -> None:
    notices.withdraw(trial, wanted.id)
