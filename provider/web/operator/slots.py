"""The trial's slots, newest first: whole, or as one arm's market."""

from typing import Annotated, Any

from msgspec import Meta, Struct
from sqlalchemy import Connection

from hubbub.errors import InputError
from provider.explanation import tanks_image
from provider.explanation.tanks import nameless_tanks
from provider.settings.arms import OUTSIDE
from provider.store.ledger import slot_pages, stored_slots
from provider.store.ledger.stored_slots import Slot
from provider.trial.folder import Trial
from provider.web.operator.paging import PageNumber, Paging

SLOTS_PER_PAGE = 8


class SlotsWanted(Struct):
    """Without an `arm`, each slot is the sum of its markets."""

    page: PageNumber = 1
    arm: str | None = None


class TanksWanted(Struct):
    start: Annotated[int, Meta(ge=0, le=10**11)]
    arm: str = OUTSIDE


def listing(trial: Trial, wanted: SlotsWanted) -> dict[str, Any]:
    _check_arm(trial, wanted.arm)
    with trial.database.read() as connection:
        page, pages, rows = Paging.of(slot_pages.count(connection), wanted.page, SLOTS_PER_PAGE)
        shown = [figures(connection, s, wanted.arm) for s in slot_pages.newest(connection, rows)]
    return {"page": page, "pages": pages, "slots": shown}


def tanks(trial: Trial, wanted: TanksWanted) -> str:
    _check_arm(trial, wanted.arm)
    with trial.database.read() as connection:
        if (slot := slot_pages.starting_at(connection, wanted.start)) is None:
            raise InputError(f"no slot starts at {wanted.start}")
        market, granted = slot_pages.market_with_quotas(connection, slot, wanted.arm)
    return tanks_image.draw(nameless_tanks(market, granted)).svg()


def figures(connection: Connection, slot: Slot, arm: str | None = None) -> dict[str, Any]:
    market, turnout = lived = slot_pages.with_turnout(connection, slot, arm)
    return {
        **{name: value for name, value in market._asdict().items() if name != "settings"},
        **turnout._asdict(),
        "fairness": lived.fairness,
        "is_free": lived.is_free,
        "qos_scales_costs": stored_slots.settings_of(market).quota.cost_share != "off",
    }


def _check_arm(trial: Trial, arm: str | None) -> None:
    if arm and arm not in trial.settings.arms:
        raise InputError(f"no arm is named {arm!r}")
