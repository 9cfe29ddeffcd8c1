"""What a receiver says, in NMEA or in gpsd's JSON. Nothing here does I/O."""

import math
import re
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import reduce
from operator import xor
from typing import NamedTuple

import msgspec

from hubbub.clock import GPS_ROLLOVER_S
from hubbub.units import DAY_S, HOUR_S
from sensor_node.troubles import Troubles

CORRUPT = "corrupt GPS lines skipped"
# HDOP is a ratio. This is the usual error of a consumer receiver's ranges, by which it scales.
_RANGE_ERROR_M = 5.0
_SENTENCE = re.compile(rb"([ -)+-~]+)(?:\*([0-9A-Fa-f]{2})|\s*$)")
_ANGLE = re.compile(r"(\d{1,3})([0-5]\d(?:\.\d*)?)")
_TIME = re.compile(r"([01]\d|2[0-3])([0-5]\d)((?:[0-5]\d|60)(?:\.\d*)?)")
# The TPV statuses of a position that was not measured: dead reckoning, and simulated.
_GPSD_UNMEASURED = (5, 8)


class Fix(NamedTuple):
    lat: float
    lon: float
    accuracy_m: float | None = None


class GpsReport(NamedTuple):
    """With no `fix`, the receiver has lost it. `midnight` is the date in Unix seconds, if given."""

    fix: Fix | None
    time_of_day_s: float | None = None
    midnight: float | None = None


def _skip(troubles: Troubles) -> None:
    troubles.note(
        CORRUPT,
        "skipped a corrupt GPS line: if there are many, check the wiring and --baud, "
        "and that the receiver sends checksums",
    )


def _fix(lat: float, lon: float, accuracy_m: float | None) -> Fix | None:
    if not (abs(lat) <= 90 and abs(lon) <= 180):
        raise ValueError("not on Earth")
    known = accuracy_m is not None and 0 < accuracy_m < math.inf
    return Fix(lat, lon, accuracy_m if known else None) if lat or lon else None


class NmeaDecoder:
    """Reads RMC, GGA and GLL from any talker. A checksum that is there must be right."""

    def __init__(self, troubles: Troubles, *, needs_checksums: bool = True) -> None:
        self._troubles, self._needs_checksums = troubles, needs_checksums
        self.accuracy_m: float | None = None

    def decode(self, line: bytes) -> Iterator[GpsReport]:
        if line.startswith(b"#") or not line.strip():
            return
        # A sentence that was cut short runs into the next, which may well be sound.
        for sentence in line.split(b"$")[1:] or [b""]:
            try:
                report = self._decode_sentence(sentence)
            except (ValueError, IndexError):
                _skip(self._troubles)
            else:
                if report:
                    yield report

    def _decode_sentence(self, sentence: bytes) -> GpsReport | None:
        match = _SENTENCE.match(sentence)
        if not match or (self._needs_checksums and not match[2]):
            raise ValueError("no checksum")
        if match[2] and reduce(xor, match[1]) != int(match[2], 16):
            raise ValueError("a bad checksum")
        name, *fields = match[1].decode().rstrip().split(",")
        date = ""
        # Names that start with P are a maker's own, such as Garmin's PGRMC.
        match "" if name.startswith("P") else name[2:]:
            case "GGA":
                time, place = fields[0], fields[1:5]
                measured = 1 <= int(fields[5] or 0) <= 5
                self.accuracy_m = _RANGE_ERROR_M * float(fields[7]) if fields[7] else None
            case "RMC":
                time, place, date = fields[0], fields[2:6], fields[8]
                measured = _is_measured(fields[1], fields[11:12])
            case "GLL":
                time, place = fields[4], fields[0:4]
                measured = _is_measured(fields[5], fields[6:7])
            case _:
                return None
        if not measured:
            return GpsReport(None, _time_of_day_s(time))
        lat, lon = _degrees(place[0], place[1], "N", "S"), _degrees(place[2], place[3], "E", "W")
        return GpsReport(_fix(lat, lon, self.accuracy_m), _time_of_day_s(time), _midnight(date))


def _is_measured(status: str, mode: list[str]) -> bool:
    """The other modes are estimated, manual, simulated and none."""
    return status == "A" and not {"E", "M", "S", "N"}.intersection(mode)


def _degrees(text: str, side: str, positive: str, negative: str) -> float:
    match = _ANGLE.fullmatch(text)
    if not match or side not in (positive, negative):
        raise ValueError("not ddmm.mm")
    return (int(match[1]) + float(match[2]) / 60) * (1 if side == positive else -1)


def _time_of_day_s(text: str) -> float | None:
    match = _TIME.fullmatch(text)
    return int(match[1]) * HOUR_S + int(match[2]) * 60 + float(match[3]) if match else None


def _midnight(text: str) -> float | None:
    if len(text) != len("ddmmyy"):
        return None
    try:
        date = datetime.strptime(text, "%d%m%y").replace(tzinfo=UTC)
    except ValueError:
        return None
    # A date in the last century comes from a receiver whose week counter has rolled over.
    return date.timestamp() + (GPS_ROLLOVER_S if date.year < 2000 else 0)


class _GpsdLine(msgspec.Struct):
    kind: str = msgspec.field(name="class")


class _Tpv(msgspec.Struct):
    mode: int = 0
    status: int = 1
    time: datetime | None = None
    lat: float | None = None
    lon: float | None = None
    eph: float | None = None
    epx: float | None = None
    epy: float | None = None


class GpsdDecoder:
    """Positions come from gpsd's JSON, and their accuracy from the NMEA that it sends beside it.

    gpsd's own `eph` is often just 19 × HDOP, which would refuse fixes that a serial port accepts.
    """

    def __init__(self, troubles: Troubles) -> None:
        self._troubles = troubles
        self._nmea = NmeaDecoder(troubles)

    def decode(self, line: bytes) -> Iterator[GpsReport]:
        if line.startswith((b"$", b"!")):
            if line[3:6] == b"GGA":
                list(self._nmea.decode(line))
            return
        try:
            if msgspec.json.decode(line, type=_GpsdLine).kind == "TPV":
                yield from _from_tpv(msgspec.json.decode(line, type=_Tpv), self._nmea.accuracy_m)
        except (msgspec.DecodeError, ValueError, OverflowError, RecursionError):
            _skip(self._troubles)


def _from_tpv(tpv: _Tpv, by_hdop_m: float | None) -> Iterator[GpsReport]:
    time_of_day_s = tpv.time.timestamp() % DAY_S if tpv.time else None
    if tpv.mode < 2 or tpv.status in _GPSD_UNMEASURED:
        yield GpsReport(None, time_of_day_s)
    elif tpv.lat is not None and tpv.lon is not None:
        accuracy_m = by_hdop_m or tpv.eph or math.hypot(tpv.epx or 0, tpv.epy or 0)
        yield GpsReport(_fix(tpv.lat, tpv.lon, accuracy_m), time_of_day_s)
