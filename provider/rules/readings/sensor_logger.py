"""The Sensor Logger app's messages, and the joining of their sound to their positions.

Sound comes about nine times a second and position about once, cut into numbered messages that may
be reordered, repeated or lost. A second becomes a reading as soon as nothing more can come for it,
and otherwise when it has waited `WAIT_S` or the buffer is full.
"""

import math
from bisect import bisect_left
from hashlib import blake2b
from itertools import accumulate
from typing import Any, NamedTuple

from msgspec import Struct

from hubbub.protocol import sensor_logger as app
from hubbub.protocol.messages import MAX_BATCH_READINGS, Batch, Reading
from provider.rules.readings.decoding import MessageError, parse_json

STEEP_CURE = "revoke the account, and give its owner a new one to use with the phone page"
WAIT_S = 60
MAX_WAITING = 600
# More than the largest message can hold of the app's own, which take over 50 bytes each.
MAX_ITEMS = 50_000
_CLOSE_FIX_S = 1
_MAX_RUNS = 256


class LoggerFix(Struct, array_like=True, gc=False):
    time: float
    lat: float
    lon: float
    accuracy_m: float | None
    arrived: float = 0


class Push(NamedTuple):
    """One message. `sounds` is dBFS by time, with None where nothing was measured.

    `too_quiet` has the times of levels that no microphone gives.
    """

    session: bytes
    number: int
    sounds: dict[float, float | None]
    fixes: list[LoggerFix]
    malformed: list[str]
    size: int
    too_quiet: set[float]


class _Second(Struct, array_like=True, gc=False):
    arrived: float
    energy: float = 0
    samples: int = 0


class _Run(Struct, array_like=True, gc=False):
    """Messages that have all come, by number, and the stretch of time that their sound covers."""

    session: bytes
    first: int
    last: int
    start: float
    end: float


class Buffer(Struct):
    """What one user's messages have left waiting. It is stored, so fields may only be added."""

    seconds: dict[int, _Second] = {}
    fixes: list[LoggerFix] = []
    runs: list[_Run] = []
    unbilled_bytes: int = 0
    too_quiet: int = 0

    @property
    def is_steep(self) -> bool:
        return self.too_quiet >= app.STEEP_SAMPLES


def decode_push(payload: bytes | bytearray) -> Push:
    match parse_json(payload):
        case {"messageId": float(number), "sessionId": str(session), "payload": list(items)} if (
            number.is_integer() and 0 <= number < 2**53
        ):
            key = blake2b(session.encode(errors="replace"), digest_size=8).digest()
            push = Push(
                session=key,
                number=int(number),
                sounds={},
                fixes=[],
                malformed=[],
                size=len(payload),
                too_quiet=set(),
            )
        case _:
            raise MessageError(
                "a Sensor Logger message must be an object with a whole messageId from 0, "
                "a sessionId string and a payload list"
            )
    if len(items) > MAX_ITEMS:
        raise MessageError(
            f"a payload may hold {MAX_ITEMS} items, got {len(items)}; "
            "shorten the app's batch period",
            reason="too_large",
        )
    for index, item in enumerate(items):
        if fault := _take_item(item, push):
            push.malformed.append(f"payload[{index}] {fault}")
    if (seconds := len(set(map(math.floor, push.sounds)))) > MAX_BATCH_READINGS:
        raise MessageError(
            f"a message may cover {MAX_BATCH_READINGS} seconds, got {seconds}; "
            "shorten the app's batch period",
            reason="too_large",
        )
    return push


def _take_item(item: Any, push: Push) -> str | None:
    if not isinstance(item, dict):
        return "must be an object"
    if item.get("name") not in ("microphone", "location"):
        return None
    time_ns, values = item.get("time"), item.get("values", item)
    if not (isinstance(time_ns, float) and 0 < time_ns < 1e20):
        return "must have a time in Unix nanoseconds"
    time = round(time_ns / 1e9, 3)
    match item["name"], values:
        case "microphone", {"dBFS": float() | None as level}:
            measured = level is not None and app.is_measured(level)
            push.sounds.setdefault(time, level if measured else None)
            if level is not None and app.is_too_quiet(level):
                push.too_quiet.add(time)
        case "microphone", _:
            return "must have a number in values.dBFS"
        case _, {"latitude": float(lat), "longitude": float(lon)} if math.isfinite(lat + lon):
            accuracy = values.get("horizontalAccuracy")
            if not isinstance(accuracy, float):
                accuracy = None
            if app.is_fix(lat, lon, accuracy):
                push.fixes.append(LoggerFix(time=time, lat=lat, lon=lon, accuracy_m=accuracy))
        case _:
            return "must have numbers in values.latitude and values.longitude"
    return None


def join(buffer: Buffer, push: Push, now: float) -> tuple[Batch, list[str], int]:
    """Add a message to the buffer. Return what is ready, what was malformed, and the bytes."""
    malformed = []
    if _note_first_sight(buffer, push):
        malformed = push.malformed
        buffer.unbilled_bytes += push.size
        buffer.too_quiet += len(push.too_quiet)
        for time, level in push.sounds.items():
            if level is not None:
                second = buffer.seconds.setdefault(math.floor(time), _Second(now))
                second.energy += app.sample_energy(level)
                second.samples += 1
        buffer.fixes += [
            LoggerFix(time=f.time, lat=f.lat, lon=f.lon, accuracy_m=f.accuracy_m, arrived=now)
            for f in push.fixes
        ]
    readings = _release(buffer, now)
    size = buffer.unbilled_bytes if readings else 0
    buffer.unbilled_bytes -= size
    return Batch(id=f"sensor-logger-{push.number}", readings=readings), malformed, size


def _note_first_sight(buffer: Buffer, push: Push) -> bool:
    number = push.number
    beside = [
        run
        for run in buffer.runs
        if run.session == push.session and run.first - 1 <= number <= run.last + 1
    ]
    if any(run.first <= number <= run.last for run in beside):
        return False
    # No sound comes before a recording's first message.
    start = min(push.sounds, default=math.inf) if number else -math.inf
    parts = [
        *beside,
        _Run(
            session=push.session,
            first=number,
            last=number,
            start=start,
            end=max(push.sounds, default=0.0),
        ),
    ]
    joined = _Run(
        session=push.session,
        first=min(part.first for part in parts),
        last=max(part.last for part in parts),
        start=min(part.start for part in parts),
        end=max(part.end for part in parts),
    )
    # A repeat of a forgotten message gives readings that the store knows as duplicates.
    buffer.runs = [*(run for run in buffer.runs if run not in beside), joined][-_MAX_RUNS:]
    return True


def _release(buffer: Buffer, now: float) -> list[Reading]:
    fixes = sorted(buffer.fixes, key=lambda fix: fix.time)
    times = [fix.time for fix in fixes]

    def nearest(start: int) -> LoggerFix | None:
        return None if (fix := app.nearest_fix(times, start)) is None else fixes[fix]

    spans = sorted((run.start, run.end) for run in buffer.runs)
    reach = [-math.inf, *accumulate((end for _, end in spans), max)]

    def is_settled(start: int) -> bool:
        if reach[bisect_left(spans, (start, math.inf))] < start + 1:
            return False
        fix = nearest(start)
        return fix is not None and abs(fix.time - start - 0.5) <= _CLOSE_FIX_S

    # Both are in order of arrival, so a full buffer lets go of what has waited longest.
    waiting = [
        start
        for start, second in buffer.seconds.items()
        if now - second.arrived < WAIT_S and not is_settled(start)
    ][-MAX_WAITING:]
    needed = {id(nearest(start)) for start in waiting}
    recent = {id(fix) for fix in buffer.fixes[-MAX_WAITING:] if now - fix.arrived < WAIT_S}
    kept = needed | recent
    buffer.fixes = [fix for fix in buffer.fixes if id(fix) in kept]
    ready = sorted(buffer.seconds.keys() - waiting)
    return [_reading(start, buffer.seconds.pop(start), nearest(start)) for start in ready]


def _reading(start: int, second: _Second, fix: LoggerFix | None) -> Reading:
    reading = Reading(time=float(start), laeq_db=app.second_level_db(second.energy, second.samples))
    if fix:
        reading.lat, reading.lon = fix.lat, fix.lon
        reading.accuracy_m, reading.fix_time = fix.accuracy_m, fix.time
    return reading
