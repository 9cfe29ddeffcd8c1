"""The phones that users have replaced, each with what was known of its offset."""

from collections.abc import Mapping

import msgspec
from sqlalchemy import Connection, func, select

from hubbub.units import DAY_S
from provider.rules.devices.standing import EarlierPhone, Offset, SideBySide
from provider.store.readings import blocks as stored_blocks
from provider.store.readings.blocks import HOUR_MS
from provider.store.schema import blocks, earlier_phones, person_days

_c = earlier_phones.c
USERS = select(_c.user_id)


def read(connection: Connection, user_id: int | None = None) -> dict[int, tuple[EarlierPhone, ...]]:
    """Everyone's or one user's, the oldest first."""
    query = select(earlier_phones).order_by(_c.replaced_at)
    if user_id is not None:
        query = query.where(_c.user_id == user_id)
    found: dict[int, tuple[EarlierPhone, ...]] = {}
    for row in connection.execute(query):
        phone = EarlierPhone(
            replaced_at=row.replaced_at,
            until=row.until,
            known_offset_db=row.known_offset_db,
            side_by_side=msgspec.json.decode(row.side_by_side, type=SideBySide | None),
            learned=msgspec.json.decode(row.learned, type=Offset | None),
        )
        found[row.user_id] = (*found.get(row.user_id, ()), phone)
    return found


def put(connection: Connection, user_id: int, phone: EarlierPhone) -> None:
    remove(connection, user_id, phone)
    packed = {"side_by_side": _json(phone.side_by_side), "learned": _json(phone.learned)}
    connection.execute(earlier_phones.insert(), {"user_id": user_id, **phone._asdict(), **packed})


def remove(connection: Connection, user_id: int, phone: EarlierPhone) -> None:
    its = _c.user_id == user_id, _c.replaced_at == phone.replaced_at
    connection.execute(earlier_phones.delete().where(*its))


def replace_offsets(connection: Connection, learned: Mapping[tuple[int, int], Offset]) -> None:
    """`learned` is by user and `replaced_at`."""
    connection.execute(earlier_phones.update().values(learned=_json(None)))
    for (user, replaced_at), offset in learned.items():
        its = _c.user_id == user, _c.replaced_at == replaced_at
        connection.execute(earlier_phones.update().where(*its).values(learned=_json(offset)))


def bring_back(connection: Connection, now: int) -> None:
    """After a repair of the clock, a user's first change of phone that lies ahead is made now."""
    for user, phones in read(connection).items():
        ahead = [phone for phone in phones if phone.replaced_at >= now]
        for phone in ahead:
            remove(connection, user, phone)
        if ahead:
            put(
                connection, user, ahead[0]._replace(replaced_at=now, until=min(now, ahead[0].until))
            )


def last_reading(connection: Connection, user_id: int, before: float) -> float | None:
    """When a user's last reading before this time was made."""
    theirs = blocks.c.user_id == user_id, blocks.c.hour <= int(before * 1000 // HOUR_MS)
    hours = select(blocks.c.hour).where(*theirs).distinct().order_by(blocks.c.hour.desc())
    for hour in connection.scalars(hours.limit(2)).all():
        track = stored_blocks.track_between(connection, user_id, hour * HOUR_MS / 1000, before)
        if len(track.time_ms):
            return float(track.time_ms.max() / 1000)
    return None


def last_day_measured(connection: Connection, user_id: int, before: float) -> float | None:
    """Roughly when, for a user whose readings are past retention. It is over in any time zone."""
    c = person_days.c
    measured = c.user_id == user_id, c.measured_s > 0, c.day < int(before // DAY_S) - 1
    day = connection.scalar(select(func.max(c.day)).where(*measured))
    return None if day is None else (day + 1.0) * DAY_S


def _json(offset: SideBySide | Offset | None) -> str:
    return msgspec.json.encode(offset).decode()
