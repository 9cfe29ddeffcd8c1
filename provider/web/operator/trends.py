"""What the volunteers did on each local day, four weeks at a time, newest first."""

from typing import Any

from msgspec import Struct

from provider.rules.local_days import date_of, day_of
from provider.settings.arms import OUTSIDE
from provider.store.ledger import slot_pages
from provider.store.people import crowd
from provider.trial.folder import Trial
from provider.web.operator.paging import PageNumber, Paging

DAYS_PER_PAGE = 28


class DaysWanted(Struct):
    page: PageNumber = 1


def listing(trial: Trial, wanted: DaysWanted) -> dict[str, Any]:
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
