"""The trial at a glance, and its slots, newest first."""

from typing import Any

from msgspec import Struct
from sqlalchemy import Connection

from hubbub.errors import InputError
from provider.explanation import tanks_image
from provider.store import directory, ledger
from provider.store.ledger import Slot
from provider.trial.folder import Trial
from provider.web.operator.paging import PageNumber, Paging

SLOTS_PER_PAGE = 8


class Nothing(Struct):
    pass


class SlotsWanted(Struct):
    page: PageNumber = 1


class TanksWanted(Struct):
    start: int


def overview(trial: Trial, _: Nothing) -> dict[str, Any]:
    settings, now = trial.settings, trial.now()
    with trial.database.read() as connection:
        slots = ledger.all_slots(connection)
        people = directory.counts(connection, now - settings.clock.slot_s)
        latest = _figures(connection, slots[-1]) if slots else None
    return {
        "title": settings.trial.title,
        "now": now,
        "speed": settings.clock.speed,
        "people": people,
        "slot": latest,
    }


def listing(trial: Trial, wanted: SlotsWanted) -> dict[str, Any]:
    slots = trial.slots()[::-1]
    page, pages, rows = Paging.of(len(slots), wanted.page, SLOTS_PER_PAGE)
    with trial.database.read() as connection:
        shown = [_figures(connection, slot) for slot in slots[rows.start : rows.stop]]
    return {"page": page, "pages": pages, "slots": shown}


def tanks(trial: Trial, wanted: TanksWanted) -> str:
    with trial.database.read() as connection:
        for slot in ledger.all_slots(connection):
            if slot.start == wanted.start:
                return tanks_image.svg(slot, ledger.entries(connection, slot.start))
    raise InputError(f"no slot starts at {wanted.start}")


def _figures(connection: Connection, slot: Slot) -> dict[str, Any]:
    return {name: value for name, value in slot._asdict().items() if name != "settings"} | {
        "declared_s": ledger.declared_in(connection, slot.start),
        "qos_scales_costs": ledger.settings_of(slot).quota.cost_share != "off",
    }
