"""Live readings that were refused: a count for each person and reason, with no position."""

from collections.abc import Container, Mapping
from typing import NamedTuple

from sqlalchemy import ColumnElement, Connection, case, func, select, true

from provider.rules.readings.validation import OUTCOMES, Verdict
from provider.store.engine import bulk
from provider.store.schema import refusals, tails, users

_NAMES = refusals.columns.keys()
_LAST_ACCEPTED = func.coalesce(tails.c.last_seen, 0)


class RefusedReadings(NamedTuple):
    """One person's, for one `reason`, which is named as in a receipt.

    `readings` counts them all, and `in_a_row` those since one of theirs was last accepted.
    `looks_swapped` says that the latest lay outside the area, but inside it with latitude and
    longitude exchanged.
    """

    user_id: int
    user: str
    reason: str
    readings: int
    in_a_row: int
    last_at: float
    looks_swapped: bool


def add(
    connection: Connection,
    refused: Mapping[tuple[int, int], int],
    swapped: Container[int],
    accepted_at: Mapping[int, float],
    now: float,
) -> None:
    """Counts by user and verdict. `accepted_at` has when each last had a reading accepted."""
    found = bulk.find(connection, refusals, _NAMES, "user_id", list({user for user, _ in refused}))
    known = {(row[0], row[1]): row[2:5] for row in found}
    rows = []
    for (user, verdict), new in refused.items():
        readings, in_a_row, last_at = known.get((user, verdict), (0, 0, 0))
        accepted = accepted_at.get(user, 0)
        in_a_row = in_a_row * (accepted < last_at) + new * (accepted < now)
        is_swapped = verdict == Verdict.OUTSIDE_AREA and user in swapped
        rows.append((user, verdict, readings + new, in_a_row, now, is_swapped))
    bulk.merge(connection, refusals, _NAMES, rows, "replace")


def since(connection: Connection, moment: float) -> list[RefusedReadings]:
    """Those whose latest came after this time, of accounts that are not revoked."""
    return _read(connection, (refusals.c.last_at > moment) & ~users.c.revoked)


def of(connection: Connection, user_id: int) -> list[RefusedReadings]:
    return _read(connection, refusals.c.user_id == user_id)


def _read(connection: Connection, which: ColumnElement[bool]) -> list[RefusedReadings]:
    """The commonest first."""
    c = refusals.c
    in_a_row = case((c.last_at > _LAST_ACCEPTED, c.in_a_row), else_=0).label("in_a_row")
    query = (
        select(c.user_id, users.c.name, c.verdict, c.readings, in_a_row, c.last_at, c.looks_swapped)
        .join_from(refusals, users, users.c.id == c.user_id)
        .outerjoin(tails, tails.c.user_id == c.user_id)
        .where(which)
        .order_by(c.readings.desc(), users.c.name, c.verdict)
    )
    return [
        RefusedReadings(
            user_id=row.user_id,
            user=row.name,
            reason=OUTCOMES[row.verdict],
            readings=row.readings,
            in_a_row=row.in_a_row,
            last_at=row.last_at,
            looks_swapped=row.looks_swapped,
        )
        for row in connection.execute(query)
    ]


def records_of(connection: Connection, user_id: int) -> list[dict[str, object]]:
    return list(map(_record, of(connection, user_id)))


def by_user(connection: Connection) -> dict[int, list[dict[str, object]]]:
    """Everyone's `records_of`."""
    found: dict[int, list[dict[str, object]]] = {}
    for each in _read(connection, true()):
        found.setdefault(each.user_id, []).append(_record(each))
    return found


def _record(refused: RefusedReadings) -> dict[str, object]:
    return dict(zip(refused._fields[2:], refused[2:], strict=True))
