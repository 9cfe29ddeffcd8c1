"""The crowd for which a study is sized, arms and offers side by side for it, and which to choose.

The crowd is a real campaign's, or that of the researcher's pilot.
"""

from pathlib import Path
from typing import Literal, NamedTuple

import numpy as np
from msgspec import Struct

from hubbub.tables.reading import Layout
from provider.records import export_days
from provider.rules.arrays import Floats, Ints
from provider.rules.formatting import count
from provider.rules.local_days import days_of
from provider.store.study import days as stored_days
from provider.trial.folder import Trial
from testbed.report import power
from testbed.report.offers.power import CAMPAIGN_DAYS, OfferSizing, Openings, campaign_openings
from testbed.report.person_days import Doubt, FollowedPerson, PersonDays
from testbed.report.randomisation import ALPHA
from testbed.report.tables import read_days


class Pilot(NamedTuple):
    """`totals_s` has each person's seconds. `notes` say where the figures come from."""

    totals_s: Floats
    openings: Openings
    notes: list[str]


def campaign() -> Pilot:
    return Pilot(
        power.campaign_crowd(),
        campaign_openings(),
        [
            "The spread is that of the SonoRezé campaign's volunteers, who all measured: a "
            f"standard deviation of {power.CAMPAIGN_LOG_SD} in ln(seconds). Offers are sized on "
            f"their first {CAMPAIGN_DAYS} days. If some of yours never measure, you need more; "
            "--pilot allows for them."
        ],
    )


def from_table(path: Path, layout: Layout, follow_up_days: int | None) -> Pilot:
    table = read_days(path, layout, without_arms=True)
    days = table.days
    totals_s, length, counted, note = _counted(days, follow_up_days)
    rows = (counted[days.person] >= 0) & (days.day < length) & (days.measured_s > 0)
    hours = (
        "A table of days has no hours, so a day of measuring counts as one draw, which understates "
        "what offers can find. Give --pilot the trial's folder to count hours."
    )
    openings = Openings(len(totals_s), counted[days.person[rows]], days.measured_s[rows])
    return Pilot(totals_s, openings, [note, hours, *table.notes])


def from_trial(trial: Trial, follow_up_days: int | None) -> Pilot:
    """Its volunteers and the people of its imports, as `hubbub export days` has them."""
    settings = trial.settings
    with trial.database.read() as connection:
        people = list(export_days.everyone(connection, settings, trial.now()))
        user_id, start, seconds = stored_days.quarters(connection)
    days = PersonDays.of(
        FollowedPerson(each.user.arm, each.measured_s, doubt=Doubt(each.excluded_why))
        for each in people
    )
    totals_s, length, counted, note = _counted(days, follow_up_days)
    number, first_day = np.full((2, 1 + max(*(each.user.id for each in people), *user_id[-1:])), -1)
    for each, its_number in zip(people, counted, strict=True):
        number[each.user.id], first_day[each.user.id] = its_number, each.first_day
    day = days_of(start, settings.clock.time_zone) - first_day[user_id]
    rows = (number[user_id] >= 0) & (day >= 0) & (day < length) & (seconds > 0)
    openings = Openings.of_measuring(
        len(totals_s), number[user_id[rows]], start[rows].astype(np.float64), seconds[rows]
    )
    notes = [note]
    if settings.store.retention_days != "forever":
        notes.append("Hours that retention has deleted give no draws, so offers may do better.")
    return Pilot(totals_s, openings, notes)


def _counted(days: PersonDays, follow_up_days: int | None) -> tuple[Floats, int, Ints, str]:
    """The totals, the days that they cover, each person's place among them or -1, and a note."""
    length = follow_up_days or days.common_days()
    totals = days.totals(length, days.excluded)
    is_counted = days.followed_days >= length
    is_counted[days.excluded] = False
    note = (
        f"The spread is that of the pilot's {len(totals):,} people over {count(length, 'day')}. "
        "A small pilot gives only a rough one."
    )
    return (
        power.pilot_crowd(totals),
        length,
        np.where(is_counted, is_counted.cumsum() - 1, -1),
        note,
    )


class OfferDesign(Struct, frozen=True, kw_only=True):
    """`empty_openings` is the share that lead to no measuring. People are counted in all."""

    chance: float
    empty_openings: float
    people: int
    power: float
    people_needed: int | None


class Designs(Struct, frozen=True, kw_only=True):
    """The JSON of `hubbub power`. Outside `offers`, people are counted in each arm.

    `offers` has the best case, in which every opening leads to measuring, and then the one that
    the choice goes by.
    """

    power: float
    people: int
    effect: float
    arms: int
    alpha: float
    people_needed: int | None
    smallest_effect: float | None
    offers: list[OfferDesign]
    choose: Literal["arms", "offers"]
    advice: str


def compare(
    crowd: Pilot, *, people: int | None, effect: float, arms: int, chance: float, empty: float
) -> Designs:
    """Without `people`, there are as many as arms need."""
    needed = power.people_needed(crowd.totals_s, effect, arms)
    size = people or needed or power.MOST_PEOPLE
    offers = []
    for share in sorted({0, empty}):
        sizing = OfferSizing(crowd.openings.enlarged(share), effect, chance)
        offers.append(
            OfferDesign(
                chance=chance,
                empty_openings=share,
                people=size * arms,
                power=sizing.power(size * arms),
                people_needed=sizing.people_needed(),
            )
        )
    by_arms = power.power(crowd.totals_s, size, effect, arms)
    arms_need, assumed = needed and needed * arms, offers[-1]
    offers_need_fewer = bool(arms_need and (assumed.people_needed or arms_need) < arms_need)
    return Designs(
        power=by_arms,
        people=size,
        effect=effect,
        arms=arms,
        alpha=ALPHA,
        people_needed=needed,
        smallest_effect=power.smallest_effect(crowd.totals_s, size, arms),
        offers=offers,
        choose="offers" if offers_need_fewer and by_arms < power.ENOUGH else "arms",
        advice=_advice(by_arms if people else None, assumed.power, arms_need, offers_need_fewer),
    )


def _advice(
    by_arms: float | None, by_offers: float, arms_need: int | None, offers_need_fewer: bool
) -> str:
    """`by_arms` is None if the number of people is still open."""
    narrower = "Offers show only whether an outing grows longer, not whether the total grows."
    if not arms_need:
        return "So small an effect is out of reach. Plan for a larger --effect."
    if by_arms is None:
        advice = f"Choose arms if you can find {arms_need:,} people, since they show the total."
        if not offers_need_fewer:
            return f"{advice} Offers would need no fewer."
        return f"{advice} With fewer, choose offers. {narrower}"
    if by_arms >= power.ENOUGH:
        return (
            "Choose arms. You have enough people, and arms show whether people measure more in "
            "all. Offers can run beside them."
        )
    short = "Even so the chance is under 80%, so look for more people or a stronger incentive."
    if not offers_need_fewer:
        return f"Choose arms, since offers would need no fewer people. {short}"
    if by_offers >= power.ENOUGH:
        return f"Choose offers, since you have too few people for arms. {narrower}"
    return f"Choose offers, which need fewer people. {short} {narrower}"
