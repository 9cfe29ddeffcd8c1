"""Participants and stations as the operator sees them, and what the operator may do about them."""

import dataclasses
from itertools import islice
from typing import Annotated, Any

from msgspec import UNSET, Meta, Struct, UnsetType, structs
from sqlalchemy import Connection

from hubbub.errors import HubbubError, InputError
from provider.explanation import gathering, tank_pictures, wording
from provider.people.enrolment import Roster, find
from provider.records.export_days import is_followed
from provider.rules.local_days import date_of, day_of
from provider.rules.rewards.cost import Profile
from provider.rules.rewards.schemes import OPEN
from provider.rules.study.study_terms import contacts_followed_on, first_day
from provider.settings.arms import rules_of
from provider.store.devices import device_corrections, stations
from provider.store.engine.database import StoreUnavailableError
from provider.store.people import crowd, directory
from provider.store.people.users import User
from provider.store.readings import refusals
from provider.store.study import days, exclusions
from provider.trial.folder import Trial
from provider.web.operator.paging import PageNumber, Paging
from provider.web.printing import qr_svg
from provider.web.station_plots import render
from provider.web.translations import built_in

PEOPLE_PER_PAGE = 25
DAYS_IN_A_ROW = 14

MOST_STATIONS = 200


class PeopleWanted(Struct):
    search: Annotated[str, Meta(max_length=200)] = ""
    group: directory.Group = "all"
    order: directory.Order = "name"
    arm: str | None = None
    page: PageNumber = 1


class Named(Struct, forbid_unknown_fields=True):
    user: str


class InSlot(Named):
    slot: int | None = None


class Newcomer(Named):
    profile: Profile = Profile()


class Ruling(Named):
    """A field that is left out stays as it is, and null goes back to what is learned."""

    set_trust: float | UnsetType | None = UNSET
    known_offset_db: float | UnsetType | None = UNSET


def listing(trial: Trial, wanted: PeopleWanted) -> dict[str, Any]:
    if not (wanted.search + (wanted.arm or "")).isprintable():
        raise InputError("a search may hold only printable characters")
    now, zone = trial.now(), trial.settings.clock.time_zone
    choice = directory.Choice(
        search=wanted.search.strip(), group=wanted.group, arm=wanted.arm, order=wanted.order
    )
    today = day_of(now, zone)
    span = range(today + 1 - DAYS_IN_A_ROW, today + 1)
    with trial.database.read() as connection:
        counted = crowd.headcounts(connection, now, choice.search, trial.settings)
        counts = directory.counts([each for each in counted if wanted.arm in (None, each.arm)])
        page, pages, rows = Paging.of(counts[wanted.group], wanted.page, PEOPLE_PER_PAGE)
        found = directory.page(connection, now, choice, rows, trial.settings)
        seconds = crowd.measured_by_day(
            connection, [each.id for each in found], span, trial.settings
        )
        excluded = exclusions.reasons(connection)
        people = [
            _row(connection, trial, each)
            | {
                "daily_s": [seconds.get((each.id, day), 0) for day in span],
                "excluded_why": excluded.get(each.id),
            }
            for each in found
        ]
    return {
        "now": now,
        "page": page,
        "pages": pages,
        "counts": counts,
        "dates": list(map(date_of, span)),
        "people": people,
    }


def details(trial: Trial, wanted: Named) -> dict[str, Any]:
    now, zone = trial.now(), trial.settings.clock.time_zone
    with trial.database.read() as connection:
        (user,) = find(connection, [wanted.user])
        own = days.read(connection, zone, user.id)
        listed = directory.person(connection, user.id, now, trial.settings)
        return _row(connection, trial, listed) | {
            **_account(trial, user),
            "refusals": refusals.records_of(connection, user.id),
            "today": date_of(day_of(now, zone)),
            "day_0": date_of(first_day(trial.settings, user.first_contact))
            if user.first_contact
            else None,
            "excluded_why": exclusions.reasons(connection).get(user.id),
            "days": [
                {
                    "date": date_of(day),
                    "measured_s": measured,
                    "in_vehicle_s": rode,
                    "map_s": looked,
                }
                for day, measured, rode, looked in zip(*(c.tolist() for c in own[1:]), strict=True)
                if _is_theirs(trial, user, day)
            ],
            "profile": dataclasses.asdict(user.profile),
            "has_login": bool(user.salt) and not user.revoked,
        }


def explanation(trial: Trial, wanted: InSlot) -> dict[str, Any]:
    try:
        with trial.database.read() as connection:
            facts, tanks = gathering.explain(connection, wanted.user, wanted.slot)
    except (InputError, StoreUnavailableError):
        raise
    except HubbubError as error:
        sections = [wording.Section("Nothing to explain", [str(error)])]
        return {"tanks_svg": None, "sections": [section._asdict() for section in sections]}
    return {
        "tanks_svg": tank_pictures.draw(tanks, wanted.user).svg() if facts.account else None,
        "sections": [section._asdict() for section in wording.sections(facts)],
    }


def invitation(trial: Trial, wanted: Named) -> dict[str, Any]:
    (login,) = Roster(trial).logins([wanted.user])
    with trial.database.read() as connection:
        (user,) = find(connection, [wanted.user])
    return {
        **login._asdict(),
        **_account(trial, user),
        "qr_svg": qr_svg(login.join_url),
        "warning": trial.site.warning,
    }


def enrol(trial: Trial, newcomer: Newcomer) -> dict[str, Any]:
    (roster := Roster(trial)).enrol({newcomer.user: newcomer.profile})
    card = invitation(trial, newcomer)
    if apart := roster.kept_apart.get(newcomer.user):
        renamed = f"An imported device had this name too. It stays apart, as {apart}."
        card["warning"] = f"{renamed} {card['warning'] or ''}".strip()
    return card


def reissue(trial: Trial, wanted: Named) -> dict[str, Any]:
    Roster(trial).reissue([wanted.user])
    return invitation(trial, wanted)


def revoke(trial: Trial, wanted: Named) -> dict[str, Any]:
    Roster(trial).revoke([wanted.user])
    return details(trial, wanted)


def overrule(trial: Trial, ruling: Ruling) -> dict[str, Any]:
    given = {name: value for name, value in structs.asdict(ruling).items() if value is not UNSET}
    del given["user"]
    if not given:
        raise InputError("give set_trust or known_offset_db")
    Roster(trial).overrule([ruling.user], **given)
    return details(trial, ruling)


def _account(trial: Trial, user: User) -> dict[str, Any]:
    kinds = {
        "volunteer": bool(user.arm),
        "imported": user.is_only_imported,
        "test": user.is_test,
        "node": user.profile.device == "node",
    }
    return {
        "account": next((kind for kind, holds in kinds.items() if holds), "volunteer"),
        "arm": user.arm,
        "has_arms": bool(trial.settings.arms),
    }


def _is_theirs(trial: Trial, user: User, day: int) -> bool:
    """A volunteer has only their days in the study, as in `export days`."""
    first, end = contacts_followed_on(trial.settings, day)
    return not is_followed(user) or first <= (user.first_contact or 0) < end


def _row(connection: Connection, trial: Trial, person: directory.ListedUser) -> dict[str, Any]:
    return {
        **person._asdict(),
        **device_corrections.of(connection, person.id).summary(),
        "is_free": rules_of(trial.settings, person.arm).scheme == OPEN.name
        and person.status not in ("finished", "revoked"),
    }


class PublicMark(Struct):
    user: str
    is_public: bool


def list_stations(trial: Trial, _: object) -> dict[str, object]:
    with trial.database.scan() as connection:
        found = stations.every(connection, histograms=False)
        names = [its.name for its in islice(found, MOST_STATIONS + 1)]
        silent = crowd.silent_nodes(connection, trial.settings, trial.now())
    return {
        "stations": [{"user": name, "is_silent": name in silent} for name in names[:MOST_STATIONS]],
        "has_more": len(names) > MOST_STATIONS,
    }


def station(trial: Trial, wanted: Named) -> dict[str, object]:
    with trial.database.scan() as connection:
        station = stations.named(connection, wanted.user)
    figures = station.figures(trial.settings.clock.time_zone)
    return {
        "user": station.name,
        "is_public": station.is_public,
        "trust": station.standing.trust,
        "lat": figures.lat,
        "lon": figures.lon,
        "html": str(render(figures, built_in("en"))),
    }


def mark_station(trial: Trial, wanted: PublicMark) -> dict[str, object]:
    with trial.database.write() as connection:
        stations.set_public(connection, wanted.user, is_public=wanted.is_public)
    return {"is_public": wanted.is_public}
