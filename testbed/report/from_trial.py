"""A report's person-days, plan, facts and draws, from a trial's store and settings."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from datetime import datetime
from functools import partial
from itertools import groupby, pairwise
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
from msgspec import to_builtins
from sqlalchemy import Connection

from hubbub.errors import InputError
from provider.records import export_days
from provider.rules.formatting import count
from provider.rules.map.coverage import coverage
from provider.rules.study import study_terms
from provider.settings.arms import WEIGHT, rules_of
from provider.settings.file import shown
from provider.settings.sections import Settings, StudySettings, recorded
from provider.store.ledger import stored_slots
from provider.store.people import users
from provider.store.people.forgetting import is_erased
from provider.store.people.users import User
from provider.store.readings import visits as stored_visits
from provider.store.study import exclusions
from provider.trial.folder import Trial
from testbed.report.model import Absent, AnalysisPlan, ArmGrant, Change, Facts, MappedGround
from testbed.report.offers.draws import DrawRow
from testbed.report.offers.from_trial import gather_offers
from testbed.report.person_days import Doubt, FollowedPerson, PersonDays

_LONGEST_VALUE = 200


def gather(
    trial: Trial, now: float, asked: AnalysisPlan
) -> tuple[PersonDays, AnalysisPlan, Facts, list[DrawRow]]:
    """What `asked` leaves open is taken from the study's settings."""
    settings = trial.settings
    first_contacts: dict[int, float | None] = {}

    def in_arms(connection: Connection) -> Iterator[FollowedPerson]:
        for each in export_days.followed(connection, settings, now):
            if each.user.arm:
                first_contacts[each.user.id] = each.user.first_contact
                doubt = Doubt(each.excluded_why, each.discounted, each.user.revoked)
                yield FollowedPerson(each.user.arm, each.measured_s, each.map_s, doubt)

    with trial.database.read() as connection:
        offered = gather_offers(connection, now, partial(_moment, settings=settings))
        terms = dict.fromkeys(settings.offers, "It has yet to be served.") | offered.terms
        if not settings.arms and not terms:
            raise InputError(
                "this trial has no arms to compare, and no offers; add [arms.NAME] sections to "
                "hubbub.toml before people join, or an [offers.NAME] section, or see what each "
                "person did with `hubbub export days`"
            )
        days = PersonDays.of(in_arms(connection))
        granted = _granted(connection, days, settings)
        everyone, reasons = users.everyone(connection), exclusions.reasons(connection)
        begins = [each or now for each in first_contacts.values()]
        began = min(begins + [row.time for row in offered.rows[:1]], default=None)
        changes = [] if began is None else list(_changes(connection, settings, began))
        covered = _coverage(connection, trial)

    study = settings.study
    planned = None if study.follow_up_days == "unlimited" else study.follow_up_days
    plan = AnalysisPlan(
        arms={arm: rules_of(settings, arm).scheme for arm in settings.arms},
        against=asked.against,
        primary=asked.primary or study.primary,
        follow_up_days=asked.follow_up_days or days.common_days(planned),
    )
    # With an end date, people may join until then.
    contacts = [None] if study.ends else list(first_contacts.values())
    over_at = max((study_terms.follow_up_ends_at(settings, each) for each in contacts), default=now)
    facts = Facts(
        study=settings.trial.title,
        source=f"Made on {_moment(now, settings)}",
        absent=_absent(
            [user for user in everyone if user.id not in first_contacts], settings, reasons
        ),
        outside=sum(not user.arm and not is_erased(user.name) for user in everyone),
        coverage=covered,
        changes=sorted(changes + offered.changes, key=lambda change: change.date),
        unfinished=(bool(settings.arms) and now < over_at < math.inf)
        or (offered.may_draw and now < study_terms.ends_at(settings)),
        notes=[*(_departures(plan, study) if settings.arms else ()), *offered.notes],
        granted=granted,
        offers=terms,
        tasks=offered.tasks,
    )
    return days, plan, facts, offered.rows


def _granted(connection: Connection, days: PersonDays, settings: Settings) -> dict[str, ArmGrant]:
    by_arm = stored_slots.spending_by_arm(connection)
    own_s = np.bincount(days.person, days.measured_s, len(days.arm))
    granted = {}
    for arm in settings.arms:
        quota_s, used_s, other_s = by_arm.get(arm, (0, 0, 0))
        measured_s = float(own_s[np.array(days.arm, object) == arm].sum().round(3))
        granted[arm] = ArmGrant(
            quota_s=quota_s, used_s=used_s, other_s=other_s, measured_s=measured_s
        )
    return granted


def _absent(
    absent: Sequence[User], settings: Settings, reasons: dict[int, str]
) -> dict[str, Absent]:
    """An erasure that has yet to drop the name has already set first contact to 0."""
    gone = Counter(
        (user.arm, is_erased(user.name) or user.first_contact == 0)
        for user in absent
        if user.id not in reasons
    )
    return {
        arm: Absent(
            never_came=gone[arm, False],
            erased=gone[arm, True],
            excluded=[
                reasons[user.id] for user in absent if user.arm == arm and user.id in reasons
            ],
        )
        for arm in settings.arms
    }


def _departures(plan: AnalysisPlan, study: StudySettings) -> Iterator[str]:
    primary, planned = study.primary, study.follow_up_days
    if plan.primary != primary:
        yield f"The study named {primary} as its primary outcome; this report uses {plan.primary}."
    if planned == "unlimited" and not study.ends:
        yield (
            "Neither study.ends nor study.follow_up_days says when the study is over. Decide that "
            "before you look: stopping when a look shows an effect finds false ones."
        )
    if planned != "unlimited" and plan.follow_up_days != planned:
        yield (
            f"The study planned {count(planned, 'day')} for each person, and this report covers "
            f"{plan.follow_up_days}."
        )


def _coverage(connection: Connection, trial: Trial) -> MappedGround:
    cells = stored_visits.measured_cells(connection)
    found = coverage(cells, trial.area, trial.settings.map.resolution)
    return MappedGround(cells=found.measured, area_cells=found.area_cells)


def _changes(connection: Connection, settings: Settings, began: float) -> Iterator[Change]:
    """Since the first person came. The last step is to the file, which no slot may have met yet."""
    slots = (slot for slot in stored_slots.all_slots(connection) if slot.end > began)
    firsts = (next(same) for _, same in groupby(slots, lambda slot: slot.settings))
    steps = [(_moment(slot.start, settings), stored_slots.settings_of(slot)) for slot in firsts]
    steps = [
        step
        for step in (*steps, ("after the last close", settings))
        if step[1].arms or not settings.arms
    ]
    for (_, earlier), (date, later) in pairwise(steps):
        before, after = _values(earlier, later), _values(later, earlier)
        for key in after | before:
            if before.get(key) != after.get(key):
                yield Change(
                    date=date, setting=key, before=_said(before, key), after=_said(after, key)
                )


def _values(settings: Settings, other: Settings) -> dict[str, Any]:
    """Each recorded setting. An arm has those that it names in either, at their value in force."""
    sections = {"study": Settings().study} | recorded(settings)
    sections.pop("arms", None)
    values = {
        f"{section}.{key}": value
        for section, table in to_builtins(sections).items()
        for key, value in table.items()
    }
    for arm, own in settings.arms.items():
        in_force = to_builtins(rules_of(settings, arm)) | {WEIGHT: own.get(WEIGHT, 1)}
        named = ("scheme", *own, *other.arms.get(arm, ()))
        values |= {f"arms.{arm}.{key}": in_force[key] for key in named}
    return values


def _said(values: dict[str, Any], key: str) -> str:
    text = shown(values[key]) if key in values else "none"
    return text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "…"


def _moment(time: float, settings: Settings) -> str:
    return f"{datetime.fromtimestamp(time, ZoneInfo(settings.clock.time_zone)):%F %R %Z}"
