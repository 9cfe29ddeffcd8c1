"""Users' offsets and trust as they stand now, and the terms on which each slot was valued."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import msgspec
import numpy as np
from numpy.typing import NDArray
from sqlalchemy import Connection, bindparam, func, or_, select

from provider.rules.devices.calibration import COLUMNS
from provider.rules.devices.standing import Discount, Offset, SideBySide, Standing, ValuationTerms
from provider.rules.map.visits import Visits
from provider.store.devices import earlier_phones, gains
from provider.store.engine import bulk
from provider.store.readings.excluded_visits import COUNTED, as_mapped
from provider.store.readings.running_sums import of_users
from provider.store.schema import offsets, side_by_side, terms, trust, users, visits

NO_DISCOUNTS = "[]"

_decode = msgspec.json.Decoder(tuple[Discount, ...]).decode
_ALL = select(
    users.c.id,
    users.c.known_offset_db,
    users.c.set_trust,
    trust.c.discounts,
    *(offsets.c[name] for name in Offset._fields),
    *(side_by_side.c[name] for name in SideBySide._fields),
).select_from(
    users.outerjoin(offsets, offsets.c.user_id == users.c.id)
    .outerjoin(trust, trust.c.user_id == users.c.id)
    .outerjoin(side_by_side, side_by_side.c.user_id == users.c.id)
)
_ONE = _ALL.where(users.c.id == bindparam("user"))
_IS_MARKED = or_(
    users.c.known_offset_db.is_not(None),
    users.c.set_trust.is_not(None),
    users.c.id.in_(select(side_by_side.c.user_id)),
    users.c.id.in_(select(trust.c.user_id).where(trust.c.discounts != NO_DISCOUNTS)),
)
_NOT_PLAIN = _ALL.where(_IS_MARKED | offsets.c.offset_db.is_not(None))
_ROWS_PER_PIECE = 20_000


def everyone(connection: Connection) -> dict[int, Standing]:
    """Users of whom nothing is known are left out: theirs is `Standing()`."""
    known = {row[0]: _standing(row) for row in connection.execute(_NOT_PLAIN).all()}
    for user, used in gains.read(connection).items():
        known[user] = known.get(user, Standing())._replace(gains=used)
    for user, phones in earlier_phones.read(connection).items():
        known[user] = known.get(user, Standing())._replace(earlier_phones=phones)
    return known


def unusual(connection: Connection) -> dict[int, Standing]:
    """The few of whom more is known than a learned offset."""
    used, phones = gains.read(connection), earlier_phones.read(connection)
    several = users.c.id.in_(gains.USERS) | users.c.id.in_(earlier_phones.USERS)
    return {
        row[0]: _standing(row)._replace(
            gains=used.get(row[0], ()), earlier_phones=phones.get(row[0], ())
        )
        for row in connection.execute(_ALL.where(_IS_MARKED | several))
    }


def learned_offsets(connection: Connection) -> NDArray[np.void]:
    """As records: the user, then the fields of `Offset`."""
    query = select(offsets.c.user_id, *offsets.c[Offset._fields])
    return bulk.records(connection, query, "i8 f8 f8 ? i8")


def of(connection: Connection, user_id: int) -> Standing:
    standing = _standing(connection.execute(_ONE, {"user": user_id}).one())
    return standing._replace(
        gains=gains.read(connection, user_id).get(user_id, ()),
        earlier_phones=earlier_phones.read(connection, user_id).get(user_id, ()),
    )


def overrule(connection: Connection, user_id: int, rulings: Mapping[str, float | None]) -> None:
    connection.execute(users.update().where(users.c.id == user_id).values(**rulings))


def set_side_by_side(connection: Connection, user_id: int, offset: SideBySide | None) -> None:
    connection.execute(side_by_side.delete().where(side_by_side.c.user_id == user_id))
    if offset:
        connection.execute(side_by_side.insert().values(user_id=user_id, **offset._asdict()))


def set_phone(connection: Connection, user_id: int, phone: Standing) -> None:
    """Put all three of its offsets in place of those of the user's present phone."""
    overrule(connection, user_id, {"known_offset_db": phone.known_offset_db})
    set_side_by_side(connection, user_id, phone.side_by_side)
    connection.execute(offsets.delete().where(offsets.c.user_id == user_id))
    if phone.learned:
        connection.execute(offsets.insert().values(user_id=user_id, **phone.learned._asdict()))


def keep_side_by_side(connection: Connection, user_id: int, offset: SideBySide) -> None:
    """For the phone that the user had at its time."""
    if phone := of(connection, user_id).phone_at(offset.time):
        earlier_phones.put(connection, user_id, phone._replace(side_by_side=offset))
    else:
        set_side_by_side(connection, user_id, offset)


def replace_offsets(connection: Connection, learned: Mapping[int, Offset]) -> None:
    connection.execute(offsets.delete())
    rows = ((user, *offset) for user, offset in learned.items())
    bulk.insert(connection, offsets, ("user_id", *Offset._fields), rows)


def encode_discounts(discounts: Sequence[Discount]) -> str:
    return msgspec.json.encode(discounts).decode() if discounts else NO_DISCOUNTS


def at_close(
    connection: Connection, slot_start: int, among: Sequence[int] | None = None
) -> dict[int, ValuationTerms]:
    """The terms for the readings stored in a closed slot. Those left out had the plain ones."""
    query = select(*terms.c["user_id", *ValuationTerms._fields]).where(terms.c.slot == slot_start)
    rows = connection.execute(of_users(query, among)).all()
    return {
        user: ValuationTerms(sd_db, trusted, overruled, _decode(discounts), earns_from)
        for user, sd_db, trusted, overruled, discounts, earns_from in rows
    }


def fix_terms(
    connection: Connection, slot_start: int, by_user: Mapping[int, ValuationTerms]
) -> None:
    rows = (
        (slot_start, user, *its[:-2], encode_discounts(its.discounts), its.earns_from)
        for user, its in by_user.items()
    )
    bulk.insert(connection, terms, ("slot", "user_id", *ValuationTerms._fields), rows)


def _standing(row: Sequence[Any]) -> Standing:
    _, known_offset_db, set_trust, discounts, *measured = row
    learned, beside = measured[: len(Offset._fields)], measured[len(Offset._fields) :]
    return Standing(
        known_offset_db=known_offset_db,
        set_trust=set_trust,
        learned=None if learned[0] is None else Offset._make(learned),
        discounts=_decode(discounts or NO_DISCOUNTS),
        side_by_side=None if beside[0] is None else SideBySide._make(beside),
    )


def user_ids(connection: Connection) -> set[int]:
    return set(connection.scalars(select(users.c.id)))


def linking_visits(connection: Connection, due_before: float) -> Iterator[Visits]:
    """Live and imported visits of any age that can link one device to another.

    Those are in a cell where more than one user has been, or else along the streets. The second
    kind counts only if it starts before `due_before`: while a lone walk is held back from others,
    it must not move their offsets.
    """
    c = visits.c
    shared = select(c.cell).group_by(c.cell).having(func.min(c.user_id) < func.max(c.user_id))
    links = c.cell.in_(shared) | ((c.street_energy > 0) & (c.start < max(0, due_before)))
    query = select(c.user_id, *c[COLUMNS[1:]], c.unmarked).where(links, COUNTED)
    for rows in connection.execute(query.execution_options(yield_per=_ROWS_PER_PIECE)).partitions():
        yield as_mapped(rows, COLUMNS)
