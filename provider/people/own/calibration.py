"""A participant's side of a side-by-side calibration: handing in a take, and seeing the outcome.

Nothing here gives an offset. Only the operator does, in `provider.people.side_by_side`.
"""

from typing import Annotated, Any

import msgspec
import numpy as np
from sqlalchemy import Connection

from hubbub.errors import InputError
from provider.people.own import phone as own_phone
from provider.rules.devices.side_by_side import LevelSeries, flaw
from provider.rules.readings.validation import MAX_LEVEL_DB, MIN_LEVEL_DB
from provider.store.devices import calibration_levels, device_corrections
from provider.store.ledger import state
from provider.store.people import users
from provider.store.people.users import User
from provider.trial.folder import Trial

MOST_LEVELS, OLDEST_S = 600, 3600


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
        phone = own_phone.status(connection, user.id, standing, now)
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
