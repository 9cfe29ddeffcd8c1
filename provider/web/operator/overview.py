"""The trial at a glance: who takes part, and whether anything is wrong."""

from collections.abc import Callable, Sequence
from typing import Any

from msgspec import Struct

from provider.doctor.problems import Found
from provider.settings.arms import rules_of
from provider.store.ledger import slot_pages
from provider.store.map import streets
from provider.store.people import crowd, directory
from provider.store.people.crowd import Headcount
from provider.store.readings import visits as stored_visits
from provider.trial.folder import Trial
from provider.web.operator import problems, slots

# Up to this many visits are summed in a moment, so the page opens on the whole trial's map.
_FEW_VISITS = 5000


class Nothing(Struct):
    pass


def summary(
    trial: Trial, _: Nothing, is_ready: Callable[[], bool], lost: Callable[[], Found] = dict
) -> dict[str, Any]:
    settings, now = trial.settings, trial.now()
    found = problems.of_the_trial(trial, is_ready=is_ready(), lost=lost())
    with trial.database.read() as connection:
        counted = crowd.headcounts(connection, now, settings=settings)
        slot = next(iter(slot_pages.newest(connection, range(1))), None)
        return {
            "title": settings.trial.title,
            "now": now,
            "time_zone": settings.clock.time_zone,
            "speed": settings.clock.speed,
            "lately_s": crowd.LATELY_S,
            "people": _people(counted),
            "arms": [
                {
                    "arm": arm,
                    "scheme": rules_of(settings, arm).scheme,
                    "people": _people([each for each in counted if each.arm == arm]),
                }
                for arm in sorted(settings.arms)
            ],
            "slot": slot and slots.figures(connection, slot),
            "map": {
                "window_s": settings.map.window_s,
                "has_area": trial.area is not None,
                "is_small": not stored_visits.has_more_than(connection, _FEW_VISITS),
                "streets_version": streets.version(connection),
            },
            "problems": found,
        }


def _people(counted: Sequence[Headcount]) -> dict[str, int]:
    """Those who `joined` include those who have `left` since, by revocation or erasure."""
    gone = [each for each in counted if each.status in ("revoked", "erased")]
    return {
        **{str(group): people for group, people in directory.counts(counted).items()},
        "joined": crowd.by_status(counted)["joined"],
        "left": crowd.by_status(gone)["joined"],
    }
