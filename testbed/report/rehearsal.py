"""A study's settings, played in memory on the simulated volunteers, with a planted effect."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from itertools import islice
from typing import NamedTuple

import numpy as np
from msgspec import structs

from hubbub.clock import slot_start
from hubbub.errors import InputError
from hubbub.units import DAY_S
from phone_sim.volunteers import Volunteer, recruit
from provider.rules.arrays import Floats
from provider.rules.rewards.offers import offer_of
from provider.rules.study.assignment import arms_in_order
from provider.settings.arms import rules_of, weights_of
from provider.settings.sections import Settings
from testbed.report.analysis import control_of
from testbed.report.model import AnalysisPlan, ArmGrant, Facts, MappedGround, Simulated
from testbed.report.offers.draws import DrawRow
from testbed.report.offers.from_trial import in_words
from testbed.report.person_days import FollowedPerson, PersonDays
from testbed.simulation import Tables
from testbed.simulation.crowd import START, Crowd
from testbed.simulation.experiment import HONEST, check_size, in_town
from testbed.simulation.offering import anywhere
from testbed.simulation.playing import Played, set_scenario
from testbed.simulation.tables import run

USUAL_DAYS = 30
_JOINING_DAYS = 2
_NOTE = (
    "The rules decided who got the map, but the simulated people do not respond to it: their "
    "effort changes only by the planted effect, which lengthens each outing and adds none. They "
    "live in an invented town, so the study's area and dates were not applied."
)
_OFFERS_NOTE = (
    "Offers kept their hours, but not their areas or dates, so yours may have fewer draws. Those "
    "who already earned the most map time that one account can have were shown no offer, which "
    "pulls its ratio towards 1."
)

Watch = Callable[[Iterator[Played], int], Iterable[Played]]


class Rehearsed(NamedTuple):
    days: PersonDays
    facts: Facts
    draws: list[DrawRow]


def drawn_offers(settings: Settings) -> list[str]:
    """Those left to chance. A task holds for everyone, so there is nothing to compare it with."""
    return [name for name, offer in settings.offers.items() if 0 < offer.chance < 1]


def plan_of(settings: Settings, against: str | None, days: int | None) -> AnalysisPlan:
    if len(settings.arms) < 2 and not drawn_offers(settings):
        raise InputError(
            "a rehearsal needs two arms or more, or an offer with a chance between 0 and 1; add "
            "[arms.NAME] or [offers.NAME] sections to hubbub.toml, as in the examples at its end"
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
    simulated: Simulated,
    *,
    people: int,
    seed: int,
    watch: Watch = lambda slots, _: slots,
) -> Rehearsed:
    """`people` is the number in all. The arms are drawn from `seed`, never from the study's own."""
    days, slot_s = plan.follow_up_days or USUAL_DAYS, settings.clock.slot_s
    # A slot's readings are valued as the one after it is played.
    starts = range(
        slot_start(START, slot_s), int(START + (_JOINING_DAYS + days) * DAY_S) + slot_s, slot_s
    )
    check_size(people, len(starts), "lower --people or --follow-up-days")
    order = arms_in_order(f"rehearsal {seed}", weights_of(settings), 1) if settings.arms else ()
    arms = list(islice(order, people))
    volunteers = recruit(people, seed, START, joining_days=_JOINING_DAYS)
    first_day = [int((each.diary.joins_at - START) // DAY_S) for each in volunteers]
    efforts = [simulated.planted.get(arm, 1) for arm in arms] or [1] * people
    volunteers = [
        _until(replace(each, effort=effort), START + (first + days) * DAY_S)
        for each, effort, first in zip(volunteers, efforts, first_day, strict=True)
    ]
    settings = anywhere(in_town(settings))
    crowd = Crowd("an invented crowd of volunteers", volunteers, starts)
    scenario = set_scenario(crowd, HONEST, seed, settings, planted=simulated.planted_by_offer)
    tables = run(scenario, settings, arms, lambda slots: watch(slots, len(starts) - 1))

    measured_s, map_s = (_by_day(tables, name, days) for name in ("measured_s", "map_s"))
    followed = [slice(first, first + days) for first in first_day]
    table = PersonDays.of(
        FollowedPerson(arm, measured_s[number, followed[number]], map_s[number, followed[number]])
        for number, arm in enumerate(arms)
    )
    facts = Facts(
        study=settings.trial.title,
        source=f"a rehearsal with seed {seed}",
        coverage=MappedGround(cells=tables.runs["cells"].item()),
        changes=[],
        simulated=simulated,
        notes=[_NOTE, *[_OFFERS_NOTE] * bool(drawn_offers(settings))],
        granted={arm: _granted(tables, arm) for arm in settings.arms},
        offers={
            name: in_words(offer_of(name, its, settings), str)
            for name, its in settings.offers.items()
        },
        tasks=[name for name, its in settings.offers.items() if its.chance == 1],
    )
    columns = (tables.draws[name].tolist() for name in DrawRow._fields if name != "excluded")
    draws = [DrawRow(str(user), *rest) for user, *rest in zip(*columns, strict=True)]
    return Rehearsed(table, facts, draws)


def _by_day(tables: Tables, name: str, days: int) -> Floats:
    """A row for each person, and a column for each day of the run."""
    rows = tables.person_slots
    day = (np.maximum(0, rows["slot_start"] - START) // DAY_S).astype(np.int64)
    summed = np.zeros((len(tables.people["person"]), _JOINING_DAYS + days + 2))
    np.add.at(summed, (rows["person"], day), rows[name])
    return summed


def _granted(tables: Tables, arm: str) -> ArmGrant:
    theirs = tables.person_slots["arm"] == arm
    quota_s, used_s, map_s, measured_s = (
        tables.person_slots[name][theirs].sum().item()
        for name in ("quota_s", "used_s", "map_s", "measured_s")
    )
    return ArmGrant(quota_s=quota_s, used_s=used_s, other_s=map_s - used_s, measured_s=measured_s)


def _until(person: Volunteer, end: float) -> Volunteer:
    """Their follow-up ends then."""
    outings = tuple(outing for outing in person.diary.outings if outing.start < end)
    looks = tuple(look for look in person.diary.looks if look.start < end)
    return replace(person, diary=replace(person.diary, outings=outings, looks=looks))
