"""Which of a file's columns are a reading's fields, and what their cells mean."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, tzinfo

from hubbub.errors import InputError
from hubbub.protocol.messages import MAX_DURATION_S
from hubbub.protocol.topics import check_user_name
from hubbub.recordings.staging import Row
from hubbub.recordings.times import TimeReader
from hubbub.tables.reading import Column, Layout, RowError

# The titles by which each field is known, best first. Cells are handed over in this order.
TITLES = {
    "user": "user user_id sensor_id device_id device uuid sensor participant",
    "time": "time timestamp datetime leq_utc time_utc timestamp_utc datetime_utc utc time_ms "
    "timestamp_ms epoch unix_time local_time start_time start date",
    "date": "date start_date",
    "lat": "lat latitude y",
    "lon": "lon longitude lng long x",
    "accuracy": "accuracy accuracy_m horizontal_accuracy",
    "level": "laeq_db laeq noise_laeq laeq_dba leq_mean leq leq_dba leq_db level level_db "
    "level_dba sound_level noise_level noise_db noise dba spl db",
    "duration": "duration duration_s",
    "fix_time": "fix_time location_utc",
    "gain": "gain_db gain_calibration gain",
    "indoor": "indoor indoors off_map tags",
}
HOW_TO_NAME = "name columns with --time-column and --level-column"

_SENSOR_COMMUNITY_ROW_S = 150
_NUMERIC = ("lat", "lon", "accuracy", "level", "duration", "gain")
_ABSENT = frozenset(("", "na", "n/a", "#n/a", "nan", "null", "none", "-", "--"))
_UNIT = re.compile(r"(?:db\s*\(?a?\)?|m|s|°)$")
# A yes, as spreadsheets of a few languages write it, or the word among a track's tags.
_INDOOR = re.compile(
    r"^\s*(?:1(?:[.,]0*)?|t|true|y|yes|x|oui|vrai|ja|wahr)\s*$|\bindoors?\b", re.IGNORECASE
)
_CLOCK = re.compile(r"(\d{1,2}):(\d\d):(\d\d(?:\.\d+)?)")
_DURATION_UNITS = {"ms": 1e-3, "min": 60, "minutes": 60}
_IN_UTC = re.compile(r"(?<![a-z])(?:utc|gmt)(?![a-z]|\s*[+-])", re.IGNORECASE)


@dataclass(frozen=True)
class Hints:
    """What the user says about the files. `columns` maps keys of `TITLES` to the files' titles."""

    columns: Mapping[str, str] = field(default_factory=dict)
    layout: Layout = field(default_factory=Layout)
    zone: tzinfo | None = None
    date_order: str | None = None
    duration_s: float | None = None
    lat: float | None = None
    lon: float | None = None
    user: str | None = None

    def __post_init__(self) -> None:
        if self.user is not None:
            check_user_name(self.user)
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order must be dmy, mdy or ymd, got {self.date_order!r}")
        if self.duration_s is not None and not 0 < self.duration_s <= MAX_DURATION_S:
            raise InputError(
                f"--duration must be above 0 and at most {MAX_DURATION_S} seconds, "
                f"got {self.duration_s:g}"
            )
        if (self.lat is None) != (self.lon is None):
            raise InputError("a meter's position needs both --lat and --lon")
        for flag, degrees, limit in (("--lat", self.lat, 90), ("--lon", self.lon, 180)):
            if degrees is not None and not abs(degrees) <= limit:
                raise InputError(f"{flag} must be from -{limit} to {limit}, got {degrees:g}")

    def wanted(self) -> list[Column]:
        return [
            Column(self.columns[name], numeric=name in _NUMERIC)
            if name in self.columns
            else Column(name, tuple(titles.split()), name in ("time", "level"), name in _NUMERIC)
            for name, titles in TITLES.items()
        ]


class Translator:
    """Turns one file's cells into rows.

    An absent number is NaN. One that cannot be read becomes infinite, which no rule allows, so
    the validation path rejects the row for that field. `number` is `Table.number` or its like.
    """

    def __init__(
        self,
        source: str,
        found: Mapping[str, str],
        hints: Hints,
        number: Callable[[str, str], float],
    ) -> None:
        names = zip(TITLES, hints.wanted(), strict=True)
        self.titles = {name: found[column.name] for name, column in names if column.name in found}
        if self.titles.get("date") == self.titles["time"]:
            del self.titles["date"]
        is_sensor_community = self.titles["level"].lower() == "noise_laeq"
        is_noisecapture = self.titles["time"].lower() == "leq_utc"
        self.row_s = (
            _SENSOR_COMMUNITY_ROW_S if is_sensor_community else 1 if is_noisecapture else None
        )
        in_utc = _IN_UTC.search(self.titles["time"]) or (is_sensor_community and not hints.zone)
        zone = UTC if in_utc else hints.zone
        self._zone = "UTC, as the titles show" if in_utc else f"{zone}, from --time-zone"
        self.times = TimeReader(source, zone, hints.date_order)
        self._fix_times = TimeReader(source, zone, hints.date_order)
        self._has_date = "date" in self.titles
        unit = re.split(r"[\W_]+", self.titles.get("duration", "").lower().strip(" )]"))[-1]
        self._duration_unit_s = _DURATION_UNITS.get(unit, 1)
        self._number = number

    def zone_used(self) -> str:
        return self._zone if self.times.used_zone else "as each time says"

    def row(self, line: int, device: str, cells: Sequence[str]) -> Row:
        _, time, date, lat, lon, accuracy, level, duration, fix_time, gain, indoor = cells
        if self._has_date and ":" in time[:4]:
            # A spreadsheet may give the date a time of its own, which is midnight.
            time = f"{re.sub(r'[ T]0?0:00(:00)?$', '', date.strip())} {time}"
        day_first, month_first = self.times.read(time, device)
        fix_lead_s = math.nan
        if fix_time and fix_time.strip().lower() not in _ABSENT and fix_time.strip("0., "):
            fix = self._fix_times.read(fix_time, device)
            # The wrong order of day and month can only set the two further apart.
            fix_lead_s, other = fix[0] - day_first, fix[1] - month_first
            if math.isnan(fix_lead_s) or abs(other) < abs(fix_lead_s):
                fix_lead_s = other
        value = self._value
        return (
            line,
            device,
            day_first,
            month_first,
            value(lat, "lat"),
            value(lon, "lon"),
            value(accuracy, "accuracy") if accuracy else math.nan,
            value(level, "level"),
            self._duration(duration) if duration else math.nan,
            fix_lead_s,
            value(gain, "gain") if gain else math.nan,
            bool(indoor and _INDOOR.search(indoor)),
        )

    def _value(self, cell: str, name: str) -> float:
        if not cell:
            return math.nan
        try:
            return self._number(cell, name)
        except RowError:
            cell = cell.strip().lower()
        if cell in _ABSENT:
            return math.nan
        try:
            return self._number(_UNIT.sub("", cell).rstrip(), name)
        except RowError:
            return math.inf

    def _duration(self, cell: str) -> float:
        if ":" in cell and (clock := _CLOCK.fullmatch(cell.strip())):
            return int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3])
        return self._value(cell, "duration") * self._duration_unit_s
