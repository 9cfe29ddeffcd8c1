"""A study's settings, played in memory on the simulated volunteers, with a planted effect."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice

import numpy as np
from msgspec import structs

from hubbub.clock import slot_start
from hubbub.errors import InputError
from phone_sim.diary import DAY_S
from phone_sim.reactions import Model
from phone_sim.volunteers import Volunteer, recruit
from provider.rules.assignment import arms_in_order
from provider.settings.arms import rules_of, weights_of
from provider.settings.sections import Settings, StudySettings
from testbed.compare.comparison import set_scenario
from testbed.report.analysis import control_of
from testbed.report.model import AnalysisPlan, Facts, MappedGround, Simulated
from testbed.report.person_days import FollowedPerson, PersonDays
from testbed.simulation.crowd import MOST_PERSON_SLOTS, Crowd
from testbed.simulation.playing import Played, play

USUAL_DAYS = 30
_START = datetime(2025, 6, 2, tzinfo=UTC).timestamp()
_JOINING_DAYS = 2
_MOST_SLOTS = 20_000
_NOTE = (
    "The rules decided who got the map, but the simulated people do not respond to it: their "
    "effort changes only by the planted effect, which lengthens each outing and adds none. They "
    "live in an invented town, so the study's area and dates were not applied."
)

Watch = Callable[[Iterator[Played], int], Iterable[Played]]


def plan_of(settings: Settings, against: str | None, days: int | None) -> AnalysisPlan:
    if len(settings.arms) < 2:
        raise InputError(
            "a rehearsal needs two arms or more; add [arms.NAME] sections to hubbub.toml, as in "
            "the example at its end"
        )
    planned = settings.study.follow_up_days
    plan = AnalysisPlan(
        arms={arm: rules_of(settings, arm).scheme for arm in settings.arms},
        against=against,
        primary=settings.study.primary,
        follow_up_days=days or (USUAL_DAYS if planned == "unlimited" else planned),
    )
    return structs.replace(plan, against=control_of(sorted(plan.arms), plan)[0])


def rehearse(
    settings: Settings,
    plan: AnalysisPlan,
    planted: Mapping[str, float],
    *,
    people: int,
    seed: int,
    watch: Watch = lambda slots, _: slots,
) -> tuple[PersonDays, Facts]:
    """`people` is the number in all. The arms are drawn from `seed`, never from the study's own."""
    days, slot_s = plan.follow_up_days or USUAL_DAYS, settings.clock.slot_s
    # A slot's readings are valued as the one after it is played.
    starts = range(
        slot_start(_START, slot_s), int(_START + (_JOINING_DAYS + days) * DAY_S) + slot_s, slot_s
    )
    if len(starts) > _MOST_SLOTS or people * len(starts) > MOST_PERSON_SLOTS:
        raise InputError(
            f"{people:,} people for {len(starts):,} slots are too many to play (at most "
            f"{_MOST_SLOTS:,} slots, and {MOST_PERSON_SLOTS:,} for everyone together); lower "
            "--people or --follow-up-days, or lengthen clock.slot_s"
        )
    arms = list(islice(arms_in_order(f"rehearsal {seed}", weights_of(settings), 1), people))
    volunteers = recruit(people, seed, _START, joining_days=_JOINING_DAYS)
    first_day = [int((each.diary.joins_at - _START) // DAY_S) for each in volunteers]
    volunteers = [
        _until(replace(each, effort=planted.get(arm, 1)), _START + (first + days) * DAY_S)
        for each, arm, first in zip(volunteers, arms, first_day, strict=True)
    ]
    # The town keeps UTC's hours.
    clock = structs.replace(settings.clock, time_zone="UTC")
    settings = structs.replace(settings, clock=clock, study=StudySettings())
    crowd = Crowd("an invented crowd of volunteers", volunteers, starts)
    scenario = set_scenario(crowd, Model({"honest": 1}), seed, settings)

    measured_s, map_s = np.zeros((2, people, _JOINING_DAYS + days + 2))
    cells: set[int] = set()
    for slot in watch(play(scenario, settings, arms), len(starts) - 1):
        fresh = slot.opened.evidence.take(slot.opened.evidence.earning)
        day = (fresh.start - int(_START)) // DAY_S
        np.add.at(measured_s, (fresh.user, day), fresh.covered_s)
        map_s[:, int(max(0, slot.start - _START) // DAY_S)] += slot.spending.leased_s
        cells.update(fresh.cell.tolist())

    followed = (slice(first, first + days) for first in first_day)
    table = PersonDays.of(
        FollowedPerson(arm, measured_s[number, own], map_s[number, own])
        for number, (arm, own) in enumerate(zip(arms, followed, strict=True))
    )
    facts = Facts(
        study=settings.trial.title,
        source=f"a rehearsal with seed {seed}",
        coverage=MappedGround(cells=len(cells)),
        changes=[],
        simulated=Simulated(planted=dict(planted)),
        notes=[_NOTE],
    )
    return table, facts


def _until(person: Volunteer, end: float) -> Volunteer:
    """Their follow-up ends then."""
    outings = tuple(outing for outing in person.diary.outings if outing.start < end)
    looks = tuple(look for look in person.diary.looks if look.start < end)
    return replace(person, diary=replace(person.diary, outings=outings, looks=looks))
