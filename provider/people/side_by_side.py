"""The operator's side of a side-by-side calibration: matching devices with a reference.

Only the operator names a reference, and it must go back to an offset that they set.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from sqlalchemy import Connection

from hubbub.errors import InputError
from provider.people.enrolment import find
from provider.rules.devices.calibration import LEAST_TRUST
from provider.rules.devices.side_by_side import (
    ADVICE,
    CLOCK_ERROR_S,
    LevelSeries,
    Match,
    Reason,
    match,
)
from provider.rules.devices.standing import MAX_OFFSET_DB, SideBySide, Standing
from provider.rules.readings.tracks import Track
from provider.store.devices import calibration_levels, device_corrections
from provider.store.devices.calibration_levels import Take
from provider.store.ledger import state
from provider.store.people import users
from provider.store.people.users import User
from provider.store.readings import blocks, excluded_visits, spans
from provider.trial.folder import Trial

LONGEST_S = 1800


class CalibrationResult(NamedTuple):
    """An offset, or else a `reason`. `note` says what to do, or why the offset is not in force."""

    user: str
    offset_db: float | None = None
    offset_sd_db: float | None = None
    clock_ahead_s: float | None = None
    seconds: int | None = None
    reason: Reason | None = None
    note: str | None = None


class _Heard(NamedTuple):
    """A user's levels, and the take or the stored readings that they come from."""

    user: User
    sound: LevelSeries
    take: Take | None = None
    track: Track | None = None


def calibrate(
    trial: Trial,
    reference_name: str,
    names: Sequence[str] = (),
    span: tuple[float, float] | None = None,
    clock_error_s: float = CLOCK_ERROR_S,
) -> list[CalibrationResult]:
    """Match the takes of `names`, or all that lack an offset; with `span`, their readings in it.

    A device that fails keeps the offset that it had. A review then brings the map up to date.
    """
    if reference_name in names:
        raise InputError(f"{reference_name} cannot be its own reference")
    if span and not names:
        raise InputError("with --since, name the devices that lay beside the reference")
    if span and not 0 < span[1] - span[0] <= LONGEST_S:
        raise InputError(f"--until must be after --since, by at most {LONGEST_S // 60} minutes")
    with trial.database.read() as connection:
        [reference] = find(connection, [reference_name])
        known, taken = device_corrections.everyone(connection), calibration_levels.read(connection)
        _check_reference(reference, known.get(reference.id, Standing()))
        devices = find(connection, dict.fromkeys(names)) or [
            user
            for user in users.everyone(connection)
            if user.id in taken and user.id != reference.id and not user.revoked
            if taken[user.id].outcome
            not in (calibration_levels.MATCHED, calibration_levels.REFERENCE)
        ]
        found = []
        for user in devices:
            own = _stored(connection, user, *span) if span else _taken(user, taken)
            tries = [
                (theirs, match(own.sound, theirs.sound, clock_error_s))
                for theirs in _beside(connection, reference, own.sound, taken, clock_error_s)
            ]
            theirs, result = min(tries, key=lambda each: _rank(each[1]))
            # A take that failed at another time keeps its own reason.
            earlier = own.take and own.take.outcome not in (calibration_levels.WAITING, "apart")
            if names or not earlier or len(theirs.sound.time):
                found.append((own, theirs, result))
    outcomes = [_keep(trial, own, theirs, result, known) for own, theirs, result in found]
    return sorted(outcomes, key=lambda outcome: outcome.user)


def _check_reference(user: User, standing: Standing) -> None:
    if standing.known_offset_db is None and standing.side_by_side is None:
        raise InputError(
            f"{user.name} is no reference: calibrate it side by side first, or if it reads true, "
            f"run `hubbub user set {user.name} --reference`"
        )
    if standing.trust < LEAST_TRUST:
        raise InputError(
            f"{user.name} has a trust of {standing.trust:.2g}, too little for a reference; "
            "`hubbub user list` says why"
        )


def _taken(user: User, taken: dict[int, Take]) -> _Heard:
    take = taken.get(user.id)
    return _Heard(
        user=user, sound=take.sound if take else LevelSeries(*np.empty((3, 0))), take=take
    )


def _stored(connection: Connection, user: User, since: float, until: float) -> _Heard:
    track = blocks.track_between(connection, user.id, since, until)
    sound = LevelSeries(
        time=track.time_ms / 1000, duration_s=track.duration_ms / 1000, laeq_db=track.laeq_db
    )
    return _Heard(user=user, sound=sound, track=track)


def _beside(
    connection: Connection,
    reference: User,
    own: LevelSeries,
    taken: dict[int, Take],
    margin_s: float,
) -> list[_Heard]:
    """What the reference heard meanwhile: its readings, and its take if that is of the time."""
    since, until = (own.time[0] - margin_s, own.time[-1] + margin_s) if len(own.time) else (0, 0)
    take = _taken(reference, taken)
    meanwhile = np.any((take.sound.time >= since) & (take.sound.time < until))
    return [take] * bool(meanwhile) + [_stored(connection, reference, since, until)]


def _rank(result: Match | Reason) -> float:
    return result.sd_db if isinstance(result, Match) else 200 if result == "apart" else 100


def _keep(
    trial: Trial, own: _Heard, theirs: _Heard, result: Match | Reason, known: dict[int, Standing]
) -> CalibrationResult:
    user, standing = own.user, known.get(own.user.id, Standing())
    if isinstance(result, Match):
        reference = known[theirs.user.id]
        phone = None if theirs.take else reference.phone_at(theirs.sound.time[0])
        passed_on = reference.on_phone(phone).at_gain(_gain_db(theirs, known))
        _check_reference(theirs.user, passed_on)
        offset = SideBySide(
            offset_db=round(result.difference_db + passed_on.offset_db, 2),
            sd_db=round(math.hypot(result.sd_db, passed_on.offset_sd_db or 0), 2),
            gain_db=_gain_db(own, known),
            time=float(own.sound.time[0]),
        )
        result = result if abs(offset.offset_db) <= MAX_OFFSET_DB else "far"
    with trial.database.write() as connection:
        find(connection, [user.name, theirs.user.name])  # Either may have been erased meanwhile.
        if not isinstance(result, Match):
            if own.take:
                calibration_levels.settle(connection, user.id, own.take, result)
            return CalibrationResult(user=user.name, reason=result, note=ADVICE[result])
        device_corrections.keep_side_by_side(connection, user.id, offset)
        state.note_reviewed(connection, None)
        for heard, outcome in (
            (own, calibration_levels.MATCHED),
            (theirs, calibration_levels.REFERENCE),
        ):
            if heard.take:
                calibration_levels.settle(connection, heard.user.id, heard.take, outcome)
            if heard.track and len(time_ms := heard.track.time_ms):
                span_ms = int(time_ms.min()), int(time_ms.max()) + 1
                spans.put(connection, heard.user.id, "calibration", *span_ms)
                excluded_visits.recut(connection, heard.user.id, *span_ms)
    overruled = (
        f"The offset that you set stays in force until `hubbub user set {user.name} "
        "--offset-db learned`."
    )
    return CalibrationResult(
        user=user.name,
        offset_db=offset.offset_db,
        offset_sd_db=offset.sd_db,
        clock_ahead_s=result.ahead_s,
        seconds=result.seconds,
        note=None if standing.known_offset_db is None else overruled,
    )


def _gain_db(heard: _Heard, known: dict[int, Standing]) -> float:
    middle = heard.sound.time[len(heard.sound.time) // 2]
    return 0.0 if heard.take else known.get(heard.user.id, Standing()).gain_at(middle)


def forget(trial: Trial, names: Sequence[str]) -> None:
    """Go back to what is learned. Offsets that these devices passed on stay."""
    with trial.database.write() as connection:
        for user in find(connection, names):
            device_corrections.set_side_by_side(connection, user.id, None)
        state.note_reviewed(connection, None)
