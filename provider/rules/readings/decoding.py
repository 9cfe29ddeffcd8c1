"""From a device's bytes to typed messages, or to an error that names the field and the rule."""

import json
import math
import re
from collections.abc import Sequence
from typing import Any, get_args

import msgspec
import numpy as np

from hubbub.errors import InputError
from hubbub.protocol.messages import (
    MAX_BATCH_READINGS,
    MAX_MESSAGE_BYTES,
    Batch,
    Demand,
    Network,
    OffersRequest,
    Reading,
    ServiceRequest,
)
from provider.rules.readings.validation import pack_numbers

MAX_ID_LENGTH = 128
MAX_NESTING = 32


class _PlainReading(Reading, kw_only=True, forbid_unknown_fields=True):
    """With nothing but the protocol's fields."""


class _PlainBatch(Batch, kw_only=True, forbid_unknown_fields=True):
    """Nothing in it can be nested deep, so its bytes need no second look."""

    readings: list[_PlainReading]  # type: ignore[assignment]


_decode_plain_batch = msgspec.json.Decoder(_PlainBatch).decode
_decode_batch = msgspec.json.Decoder(Batch).decode
_FIELDS = [
    (field.name, field.required, str if str in get_args(field.type) else float)
    for field in msgspec.structs.fields(Reading)
]
_UNREADABLE = (msgspec.DecodeError, UnicodeDecodeError, RecursionError)
_ABSENT = object()
_ID = re.compile(rb'"id"\s*:\s*"([ !#-\[\]-~]{1,%d})"' % MAX_ID_LENGTH)
_TOKEN = re.compile(r".[^\s,:\]}]{0,19}")
_ESCAPE = re.compile(rb"\\.", re.DOTALL)


class MessageError(InputError):
    """A message that is refused whole. `message_id` lets its sender stop sending it."""

    def __init__(self, detail: str, message_id: str | None = None, reason: str = "bad_message"):
        super().__init__(detail)
        self.message_id = message_id
        self.reason = reason


class Upload(msgspec.Struct, gc=False):
    """The numbers of a batch's well-formed readings, and what was wrong with each of the others.

    They are packed at once, since keeping a whole group's readings as objects slows ingest.
    """

    id: str
    network: Network | None
    count: int
    numbers: bytes
    malformed: Sequence[str]


def upload_of(batch: Batch, malformed: Sequence[str] = ()) -> Upload:
    return Upload(
        id=batch.id,
        network=batch.network,
        count=len(batch.readings),
        numbers=pack_numbers(batch.readings),
        malformed=malformed,
    )


def decode_batch(payload: bytes | bytearray) -> Upload:
    check_size(payload)
    try:
        batch: Batch = _decode_plain_batch(payload)
    except _UNREADABLE:
        try:
            batch = _decode_batch(payload)
        except _UNREADABLE:
            return _salvage_batch(_document(payload))
        _check_id(batch.id)
        # A batch's own brackets and braces open nothing deep, so only one with more is measured.
        braces = payload.count(b"{") - len(batch.readings)
        if braces > 1 or payload.find(b"[") != payload.rfind(b"["):
            check_nesting(payload)
    _check_count(len(batch.readings), _check_id(batch.id))
    return upload_of(batch)


def decode_demand(payload: bytes | bytearray, slot_s: int) -> Demand:
    document = _document(payload)
    demand_s = document.get("demand_s", _ABSENT)
    if not isinstance(demand_s, float) or not 0 <= demand_s <= slot_s:
        raise _broken("demand_s", f"a number from 0 to {slot_s}", demand_s)
    standing = document.get("standing")
    if standing is not None and not isinstance(standing, bool):
        raise _broken("standing", "true or false", standing)
    if (chosen_at := document.get("chosen_at")) is None:
        return Demand(demand_s=demand_s, standing=bool(standing))
    if not (isinstance(chosen_at, float) and chosen_at >= 0):
        raise _broken("chosen_at", "a time on the trial clock, or 0", chosen_at)
    return Demand(demand_s=demand_s, standing=bool(standing), chosen_at=chosen_at)


def decode_offers_request(payload: bytes | bytearray) -> OffersRequest:
    document = _document(payload)
    request_id = _check_id(document.get("id", _ABSENT))
    if not isinstance(draw := document.get("draw"), bool | None):
        raise _broken("draw", "true or false", draw, request_id)
    return OffersRequest(id=request_id, draw=draw is not False)


def decode_request(payload: bytes | bytearray) -> ServiceRequest:
    document = _document(payload)
    request_id = _check_id(document.get("id", _ABSENT))
    if not isinstance(streets := document.get("streets") or False, bool):
        raise _broken("streets", "true or false", streets, request_id)
    if not isinstance(done := document.get("done"), bool | None):
        raise _broken("done", "true or false", done, request_id)
    if done:
        if (lease := document.get("lease")) is not None:
            lease = _check_id(lease, "lease", request_id)
        return ServiceRequest(id=request_id, done=True, lease=lease)
    match document.get("bbox"):
        case None:
            return ServiceRequest(id=request_id, streets=streets)
        # West may exceed east: such a box crosses the antimeridian.
        case [float(west), float(south), float(east), float(north)] if (
            abs(west) <= 180 and abs(east) <= 180 and -90 <= south <= north <= 90
        ):
            return ServiceRequest(id=request_id, bbox=(west, south, east, north), streets=streets)
        case other:
            rule = "[west, south, east, north] in degrees, with south at most north"
            raise _broken("bbox", rule, other, request_id)


def parse_json(payload: bytes | bytearray) -> object:
    """The slow and forgiving parser: it takes the bare NaN and Infinity that real apps send."""
    check_size(payload)
    check_nesting(payload)
    try:
        return json.loads(payload.decode("utf-8-sig"), parse_int=float)
    except UnicodeDecodeError as error:
        raise MessageError(f"a message must be UTF-8 text; byte {error.start} is not") from None
    except json.JSONDecodeError as error:
        token = _TOKEN.match(error.doc, error.pos)
        got = f", got {_shown(token[0])}" if token else ""
        raise MessageError(f"a message must be JSON: {error}{got}", id_in(payload)) from None


def _document(payload: bytes | bytearray) -> dict[str, Any]:
    document = parse_json(payload)
    if not isinstance(document, dict):
        raise _broken("a message", "a JSON object", document)
    return document


def _salvage_batch(document: dict[str, Any]) -> Upload:
    batch_id = _check_id(document.get("id", _ABSENT))
    network = document.get("network")
    if network is not None and network not in get_args(Network):
        raise _broken("network", '"cellular" or "wifi"', network, batch_id)
    items = document.get("readings", _ABSENT)
    if not isinstance(items, list):
        raise _broken("readings", "a list", items, batch_id)
    _check_count(len(items), batch_id)
    readings, malformed = [], []
    for index, item in enumerate(items):
        try:
            readings.append(_reading(item, f"readings[{index}]"))
        except MessageError as error:
            malformed.append(str(error))
    return upload_of(Batch(id=batch_id, network=network, readings=readings), malformed)


def _reading(item: object, place: str) -> Reading:
    if not isinstance(item, dict):
        raise _broken(place, "an object", item)
    fields: dict[str, Any] = {}
    for name, required, kind in _FIELDS:
        value = item.get(name, _ABSENT if required else None)
        if not (isinstance(value, kind) or (value is None and name != "time")):
            raise _broken(f"{place}.{name}", "a number" if kind is float else "a string", value)
        # Further on, NaN stands for an absent field, so one that was sent must not look absent.
        fields[name] = math.inf if isinstance(value, float) and math.isnan(value) else value
    return Reading(**fields)


def check_size(payload: bytes | bytearray) -> None:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise MessageError(
            f"a message may be {MAX_MESSAGE_BYTES} bytes, got {len(payload)}; split it",
            id_in(payload),
            "too_large",
        )


def check_nesting(payload: bytes | bytearray) -> None:
    if payload.count(b"[") + payload.count(b"{") <= MAX_NESTING:
        return
    text = np.frombuffer(_ESCAPE.sub(b"", payload), np.uint8)
    # Square brackets and braces differ in one bit.
    brackets = (text | 32)[~np.logical_xor.accumulate(text == ord('"'))]
    steps = (brackets == ord("{")).view(np.int8) - (brackets == ord("}")).view(np.int8)
    if (depth := int(np.cumsum(steps, dtype=np.int32).max(initial=0))) > MAX_NESTING:
        raise MessageError(
            f"a message may be nested {MAX_NESTING} deep, got {depth}", id_in(payload), "too_large"
        )


def id_in(payload: bytes | bytearray) -> str | None:
    """The id of a message that is not worth parsing, if it stands plainly near either end."""
    found = _ID.search(payload, 0, 512) or _ID.search(payload, max(0, len(payload) - 512))
    return found[1].decode() if found else None


def _check_count(readings: int, batch_id: str) -> None:
    if readings > MAX_BATCH_READINGS:
        raise MessageError(
            f"a batch may hold {MAX_BATCH_READINGS} readings, got {readings}; split it",
            batch_id,
            "too_large",
        )


def _check_id(value: object, field: str = "id", message_id: str | None = None) -> str:
    if isinstance(value, str) and 0 < len(value) <= MAX_ID_LENGTH and value.isprintable():
        return value
    raise _broken(
        field, f"a string of 1 to {MAX_ID_LENGTH} printable characters", value, message_id
    )


def _broken(field: str, rule: str, value: object, message_id: str | None = None) -> MessageError:
    return MessageError(f"{field} must be {rule}, got {_shown(value)}", message_id)


def _shown(value: object, depth: int = 0) -> str:
    if value is _ABSENT:
        return "nothing"
    if isinstance(value, dict):
        return "an object"
    if isinstance(value, list):
        if depth or len(value) > 6:
            return "a list"
        return "[" + ", ".join(_shown(item, 1) for item in value) + "]"
    if isinstance(value, float):
        return f"{value:.12g}"
    return json.dumps(value[:60] if isinstance(value, str) else value)
