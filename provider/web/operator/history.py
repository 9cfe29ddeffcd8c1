"""The trial's past, newest first: its slots, and what the volunteers did on each local day."""

from typing import Annotated, Any

from msgspec import Meta, Struct
from sqlalchemy import Connection

from hubbub.errors import InputError
from provider.explanation import tank_pictures
from provider.explanation.tanks import nameless_tanks
from provider.rules.local_days import date_of, day_of
from provider.settings.arms import OUTSIDE
from provider.store.ledger import slot_pages, stored_slots
from provider.store.ledger.stored_slots import Slot
from provider.store.people import crowd
from provider.trial.folder import Trial
from provider.web.operator.paging import PageNumber, Paging

SLOTS_PER_PAGE = 8

DAYS_PER_PAGE = 28


class SlotsWanted(Struct):
    """Without an `arm`, each slot is the sum of its markets."""

    page: PageNumber = 1
    arm: str | None = None


class TanksWanted(Struct):
    start: Annotated[int, Meta(ge=0, le=10**11)]
    arm: str = OUTSIDE


def list_slots(trial: Trial, wanted: SlotsWanted) -> dict[str, Any]:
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
    return tank_pictures.draw(nameless_tanks(market, granted)).svg()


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


class DaysWanted(Struct):
    page: PageNumber = 1


def list_days(trial: Trial, wanted: DaysWanted) -> dict[str, Any]:
    """A series for each arm, with a value for each date. The last date of page 1 is today."""
    now, zone = trial.now(), trial.settings.clock.time_zone
    today = day_of(now, zone)
    with trial.database.read() as connection:
        first = min(today, day_of(slot_pages.first_start(connection) or now, zone))
        page, pages, back = Paging.of(today + 1 - first, wanted.page, DAYS_PER_PAGE)
        span = range(max(first, today + 1 - back.stop), today + 1 - back.start)
        lived = {
            (each.arm, each.day): each for each in crowd.daily(connection, span, trial.settings)
        }
        joins = crowd.daily_joins(connection, span, zone)
    arms = sorted({*trial.settings.arms, *(arm for arm, _ in (*lived, *joins))}) or [OUTSIDE]
    series = [
        {
            "arm": arm,
            "joined": [joins.get((arm, day), 0) for day in span],
            **{
                name: [getattr(lived.get((arm, day)), name, 0) for day in span]
                for name in ("measuring", "measured_s", "map_s")
            },
        }
        for arm in arms
    ]
    dates = list(map(date_of, span))
    return {"page": page, "pages": pages, "time_zone": zone, "dates": dates, "series": series}
