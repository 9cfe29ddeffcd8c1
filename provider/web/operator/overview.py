"""The trial at a glance: who takes part, and whether anything is wrong."""

from collections.abc import Callable, Sequence
from typing import Any, Literal

from msgspec import Struct

from provider.doctor.findings import Finding
from provider.doctor.problems import OF_THE_MACHINE, QUICK, Found, find, find_slowly
from provider.settings.arms import rules_of
from provider.store.ledger import slot_pages
from provider.store.map import streets
from provider.store.people import crowd, directory
from provider.store.people.crowd import Headcount
from provider.store.readings import visits as stored_visits
from provider.trial import apart
from provider.trial.folder import Trial
from provider.web.operator import history

# Up to this many visits are summed in a moment, so the page opens on the whole trial's map.
_FEW_VISITS = 5000

_NOT_READY = Finding(
    "failed", "this provider takes no readings just now", "if it lasts, run `hubbub doctor`"
)


class Nothing(Struct):
    pass


def summary(
    trial: Trial, _: Nothing, is_ready: Callable[[], bool], lost: Callable[[], Found] = dict
) -> dict[str, Any]:
    settings, now = trial.settings, trial.now()
    found = problems_of(trial, is_ready=is_ready(), lost=lost())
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
            "slot": slot and history.figures(connection, slot),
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


class Problem(Struct):
    """A fault stops the trial or spoils its quotas. A warning may have an innocent cause."""

    level: Literal["fault", "warning"]
    what: str
    cure: str
    check: str


def problems_of(trial: Trial, *, is_ready: bool, lost: Found) -> list[Problem]:
    """`lost` is what the provider's loop says of its broker and its store."""
    found = _listed(lost | find(trial, QUICK))
    if is_ready or any(each.level == "fault" for each in found):
        return found
    return _listed({"provider": [_NOT_READY]}) + found


def problems_without_the_store(trial: Trial, lost: Found) -> list[Problem]:
    return _listed(lost | find(trial, OF_THE_MACHINE))


def slow_to_find(trial: Trial) -> list[Problem]:
    return _listed(apart.if_large(find_slowly, trial, None, sums_visits=True))


def _listed(found: Found) -> list[Problem]:
    """The doctor's findings as the page shows them: gravest first, and in whole sentences."""
    problems = [
        Problem(
            level=each.level, what=_sentence(each.detail), cure=_sentence(each.cure), check=name
        )
        for name, findings in found.items()
        for each in findings
    ]
    return sorted(problems, key=lambda problem: problem.level != "fault")


def _sentence(clause: str) -> str:
    return f"{clause[0].upper()}{clause[1:].removesuffix('.')}."
