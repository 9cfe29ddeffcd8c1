"""A row for each person and day, zeros included, and its codebook. It holds no position."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from sqlalchemy import Connection

from provider.rules.arrays import Floats
from provider.rules.local_days import date_of, day_of, days_of
from provider.rules.study import study_terms
from provider.settings.arms import rules_of
from provider.settings.sections import Settings
from provider.store.devices import device_corrections
from provider.store.ledger import state, stored_slots
from provider.store.people import users
from provider.store.people.forgetting import is_erased
from provider.store.people.users import User
from provider.store.study import days, exclusions

CODEBOOK_FILE, CODEBOOK_NAME = "datapackage.json", "hubbub-days"
_FIELDS = {
    "user": ("string", "The account. Erased people, fixed nodes and tests have no rows."),
    "arm": ("string", "The arm as assigned. It is empty for someone outside the experiment."),
    "day": (
        "integer",
        "Calendar days since day 0: first contact, or the study's start if that is later. For "
        "someone known only from an import, it is the day of their first reading.",
    ),
    "measured_s": ("number", "Seconds of accepted readings made that day, outside vehicles."),
    "in_vehicle_s": ("number", "Seconds of readings made in a vehicle, which earn nothing."),
    "map_s": ("number", "Seconds for which the map was leased, from any source."),
    "date": ("date", "The day in the trial's time zone. The day of the export is unfinished."),
    "scheme": ("string", "The arm's scheme at the time of the export; open is the control."),
    "excluded": ("integer", "1 if the operator has left the account out of the answer, else 0."),
    "excluded_why": ("string", "The operator's reason. It is empty for everyone else."),
    "discounted": ("integer", "1 if the account's trust is below 1 at the time of the export."),
    "revoked": ("integer", "1 if the account is shut out at the time of the export."),
    "study": ("string", "The trial's title."),
}
COLUMNS = tuple(_FIELDS)
# An import may span years, and its people have a row for every day.
_MOST_IMPORTED_DAYS = 366
_MAY_BE_EMPTY = ("arm", "excluded_why", "study")


class Followed(NamedTuple):
    """A person's seconds on each day, from `first_day` to today, or the end of their time."""

    user: User
    first_day: int
    excluded_why: str | None
    discounted: bool
    measured_s: Floats
    in_vehicle_s: Floats
    map_s: Floats


def followed(connection: Connection, settings: Settings, now: float) -> Iterator[Followed]:
    """Everyone who made contact. Readings dated before their day 0 are on none of their days."""
    if state.read(connection).open_slot is None:
        return
    zone, planned = settings.clock.time_zone, settings.study.follow_up_days
    # The clock runs on while no provider does, but nobody is followed then.
    slot = stored_slots.open_slot(connection)
    latest = min(max(now, slot.start), slot.end - 1)
    end = study_terms.ends_at(settings)
    people = list(filter(is_followed, users.everyone(connection)))
    reasons, known = exclusions.reasons(connection), device_corrections.unusual(connection)
    each = days.of_each(connection, zone, [user.id for user in people])
    for user, lived in zip(people, each, strict=True):
        assert user.first_contact
        first = study_terms.first_day(settings, user.first_contact)
        until = min(max(latest, user.first_contact), end - 1)
        length = max(0, day_of(until, zone) + 1 - first)
        table = np.zeros((3, length if planned == "unlimited" else min(length, planned)))
        day = lived.day - first
        within = (day >= 0) & (day < table.shape[1])
        table[:, day[within]] = np.array(lived[2:])[:, within].round(3)
        discounted = user.id in known and known[user.id].trust < 1
        yield Followed(user, first, reasons.get(user.id), discounted, *table)


def imported(connection: Connection, settings: Settings) -> Iterator[Followed]:
    """Those known only from imports, from their first reading to the last that anyone made."""
    user_id, start, seconds = days.quarters(connection, imported=True)
    day, planned = days_of(start, settings.clock.time_zone), settings.study.follow_up_days
    longest = _MOST_IMPORTED_DAYS if planned == "unlimited" else planned
    end, reasons = int(day.max(initial=0)) + 1, exclusions.reasons(connection)
    for user in users.everyone(connection):
        own = slice(*np.searchsorted(user_id, (user.id, user.id + 1)))
        is_unmet = user.first_contact is None and not user.arm
        if is_unmet and _is_a_person(user) and len(own_days := day[own]):
            first = int(own_days[0])
            length = min(end - first, longest)
            table = np.zeros((3, length))
            table[0] = np.bincount(own_days - first, seconds[own], length)[:length].round(3)
            yield Followed(user, first, reasons.get(user.id), False, *table)


def everyone(connection: Connection, settings: Settings, now: float) -> Iterator[Followed]:
    yield from followed(connection, settings, now)
    yield from imported(connection, settings)


def is_followed(user: User) -> bool:
    return _is_a_person(user) and bool(user.first_contact)


def _is_a_person(user: User) -> bool:
    is_other = not user.arm and (user.is_test or user.profile.device == "node")
    return not is_other and not is_erased(user.name)


def rows(connection: Connection, settings: Settings, now: float) -> Iterator[tuple[object, ...]]:
    for user, first_day, why, discounted, *columns in everyone(connection, settings, now):
        scheme = rules_of(settings, user.arm).scheme
        same = (
            scheme,
            int(bool(why)),
            why or "",
            int(discounted),
            int(user.revoked),
            settings.trial.title,
        )
        for day, seconds in enumerate(np.transpose(columns).tolist()):
            yield user.name, user.arm, day, *seconds, date_of(first_day + day), *same


def codebook(table: Path, settings: Settings) -> dict[str, Any]:
    """A Frictionless data package, to be saved beside the table."""
    fields = [
        {"name": name, "type": kind, "description": meaning}
        | ({"constraints": {"required": True}} if name not in _MAY_BE_EMPTY else {})
        for name, (kind, meaning) in _FIELDS.items()
    ]
    resource = {
        "name": "days",
        "path": table.name,
        "profile": "tabular-data-resource",
        "format": "csv",
        "mediatype": "text/csv",
        "encoding": "utf-8",
        "dialect": {"delimiter": ",", "lineTerminator": "\n"},
        "schema": {"fields": fields, "primaryKey": ["user", "day"], "missingValues": [""]},
    }
    return {
        "name": CODEBOOK_NAME,
        "profile": "tabular-data-package",
        "title": "What each person did on each day of a Hubbub trial",
        "description": f"Days begin at midnight in {settings.clock.time_zone}. A person has a row "
        "for every day of their follow-up so far, zeros included.",
        "resources": [resource | ({"compression": "gz"} if table.suffix == ".gz" else {})],
    }
