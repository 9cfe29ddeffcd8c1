"""A participant's side of calibration: handing in a take, and saying that their phone is new.

Nothing here gives an offset. Only the operator does, in `provider.people.side_by_side`.

A browser is known only by the second at which it began, so nothing stored tells of the phone.
"""

from typing import Annotated, Any

import msgspec
import numpy as np
from sqlalchemy import Connection

from hubbub.errors import InputError
from provider.rules.devices.side_by_side import LevelSeries, flaw
from provider.rules.devices.standing import EarlierPhone, Standing
from provider.rules.map.visits import VISIT_S
from provider.rules.readings.validation import MAX_LEVEL_DB, MIN_LEVEL_DB
from provider.store.devices import calibration_levels, device_corrections, earlier_phones
from provider.store.ledger import state
from provider.store.people import users
from provider.store.people.users import User
from provider.trial.folder import Trial

MOST_LEVELS, OLDEST_S = 600, 3600
# Each phone has a say in where the middle of the crowd lies.
MOST_PHONES = 20
_MOST_AHEAD_S = 3600


class _Sent(msgspec.Struct):
    """How many seconds ago each second began, and its level. So no phone's clock is believed."""

    levels: Annotated[
        list[tuple[Annotated[float, msgspec.Meta(ge=0, le=OLDEST_S)], float]],
        msgspec.Meta(max_length=MOST_LEVELS),
    ]


def hand_in(trial: Trial, user: User, body: bytes) -> None:
    try:
        levels = msgspec.json.decode(body, type=_Sent).levels
    except msgspec.DecodeError as error:
        raise InputError(
            f'a take must be {{"levels": [[seconds ago, dB], ...]}}: {error}'
        ) from None
    heard = {-ago_s: db for ago_s, db in levels if MIN_LEVEL_DB <= db <= MAX_LEVEL_DB}
    if not heard:
        raise InputError(f"a take needs levels from {MIN_LEVEL_DB} to {MAX_LEVEL_DB} dB")
    since_s, laeq_db = np.array(sorted(heard.items())).T
    now = trial.now()
    with trial.database.write() as connection:
        # On a demo's fast clock, takes still keep to real seconds.
        if clock := state.read(connection).clock:
            now = clock.anchor + (now - clock.anchor) / clock.speed
        sound = LevelSeries(time=now + since_s, duration_s=np.ones(len(heard)), laeq_db=laeq_db)
        # They may have withdrawn meanwhile.
        if users.named(connection, [user.name]):
            take = calibration_levels.Take(
                sound=sound, outcome=flaw(sound) or calibration_levels.WAITING
            )
            calibration_levels.put(connection, user.id, take)


def status(trial: Trial, user: User) -> dict[str, Any]:
    """The offset of their live readings, and how their latest take stands."""
    now = trial.now()
    with trial.database.read() as connection:
        standing = device_corrections.of(connection, user.id)
        phone = _phone_status(connection, user.id, standing, now)
        take = calibration_levels.read(connection, user.id).get(user.id)
    return {**standing.at_gain(0).offset_summary(), **phone, "take": take and take.outcome}


def records_of(connection: Connection, user_id: int) -> dict[str, Any] | None:
    if (take := calibration_levels.read(connection, user_id).get(user_id)) is None:
        return None
    time, _, laeq_db = take.sound
    return {
        "outcome": take.outcome,
        "time": time.round(3).tolist(),
        "laeq_db": laeq_db.round(2).tolist(),
    }


class _Said(msgspec.Struct):
    since: Annotated[int, msgspec.Meta(ge=1)]
    is_new: bool


def tell_of_phone(trial: Trial, user: User, body: bytes) -> None:
    """Saying it twice changes nothing, and the opposite for the same `since` takes it back."""
    try:
        said = msgspec.json.decode(body, type=_Said)
    except msgspec.DecodeError as error:
        raise InputError(f'send {{"since": SECONDS, "is_new": true or false}}: {error}') from None
    if said.since > trial.now() + _MOST_AHEAD_S:
        raise InputError("since lies in the future; give whole seconds on the trial's clock")
    with trial.database.write() as connection:
        if not users.is_still_enrolled(connection, user):
            return
        standing = device_corrections.of(connection, user.id)
        if said.is_new and said.since > standing.phone_since:
            _begin(connection, user.id, standing, said.since)
        elif not said.is_new and said.since == standing.phone_since:
            _take_back(connection, user.id, standing)


def _phone_status(
    connection: Connection, user_id: int, standing: Standing, now: float
) -> dict[str, Any]:
    """What a page needs to tell whether the offset is its own phone's."""
    used = standing.earlier_phones or _last_used(connection, user_id, standing, now) is not None
    return {"phone_since": standing.phone_since, "has_measured": bool(used)}


def _begin(connection: Connection, user_id: int, standing: Standing, since: int) -> None:
    """If the phone before never measured, an offset that is set was meant for this one."""
    last, earlier = _last_used(connection, user_id, standing, since), standing.earlier_phones
    if last is None or (earlier and last < earlier[-1].until):
        return
    if len(earlier) + 1 >= MOST_PHONES:
        raise InputError(f"an account may have had {MOST_PHONES} phones; ask for a new account")
    beside = standing.side_by_side
    # The answer may come late, when the new phone has already been calibrated.
    is_old = beside is not None and beside.time < since
    old = EarlierPhone(
        replaced_at=since,
        # A visit has one offset, so the quarter of an hour goes to the new phone if it can.
        until=max(since // VISIT_S * VISIT_S, int(last) + 1),
        known_offset_db=standing.known_offset_db,
        side_by_side=beside if is_old else None,
        learned=standing.learned,
    )
    earlier_phones.put(connection, user_id, old)
    device_corrections.set_phone(
        connection, user_id, Standing(side_by_side=None if is_old else beside)
    )
    calibration_levels.drop_before(connection, user_id, since)
    state.note_reviewed(connection, None)


def _take_back(connection: Connection, user_id: int, standing: Standing) -> None:
    """What was set or measured since is the later word on the same microphone."""
    old, known_db = standing.earlier_phones[-1], standing.known_offset_db
    joined = Standing(
        known_offset_db=old.known_offset_db if known_db is None else known_db,
        side_by_side=standing.side_by_side or old.side_by_side,
        learned=old.learned or standing.learned,
    )
    earlier_phones.remove(connection, user_id, old)
    device_corrections.set_phone(connection, user_id, joined)
    state.note_reviewed(connection, None)


def _last_used(
    connection: Connection, user_id: int, standing: Standing, before: float
) -> float | None:
    take = calibration_levels.read(connection, user_id).get(user_id)
    times = (
        earlier_phones.last_reading(connection, user_id, before)
        or earlier_phones.last_day_measured(connection, user_id, before),
        standing.side_by_side.time if standing.side_by_side else None,
        float(take.sound.time[0]) if take else None,
    )
    return max((time for time in times if time is not None and time < before), default=None)
