"""Which of a file's columns are a reading's fields, and what their cells mean."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, tzinfo
from itertools import combinations
from string import ascii_letters

from hubbub.errors import InputError
from hubbub.protocol.topics import check_user_name
from hubbub.recordings import titles
from hubbub.recordings.staging import Row, StagedReadings
from hubbub.recordings.times import (
    Pair,
    TimeReader,
    clock_s,
    parse_zone,
    span_s,
    with_date,
)
from hubbub.recordings.titles import TITLES
from hubbub.tables.cells import is_blank, meanings
from hubbub.tables.reading import Column, Layout, RowError
from hubbub.units import DAY_S

LONGEST_ROW_S = DAY_S

_SENSOR_COMMUNITY_ROW_S = 150
_UNIT = re.compile(r"(?:db\s*\(?a?\)?|m|s|°)$")
# A yes, as spreadsheets of a few languages write it, or the word among a track's tags.
_INDOOR = re.compile(
    r"^\s*(?:1(?:[.,]0*)?|t|true|y|yes|x|oui|vrai|ja|wahr)\s*$|\bindoors?\b", re.IGNORECASE
)
_SIDED = re.compile(r"([nsew]?)\s?([-+]?[\d.,]+)\s?°?\s?([nsew]?)")
_SIDES = {"lat": ("n", "s"), "lon": ("e", "w")}
_BEGAN = re.compile(r"^\W*(?:\w+ )?(?:start|begin)(?:ed)?(?:[ _]?time)?\b(.*)", re.I | re.MULTILINE)
_HOURS_FIRST = re.compile(r"h:mm(?!:)", re.IGNORECASE)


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
    stamped_at: str | None = None
    ignore_file_zone: bool = False

    def __post_init__(self) -> None:
        if self.user is not None:
            check_user_name(self.user)
        for (one, title), (other, its) in combinations(self.columns.items(), 2):
            if title.strip().lower() == its.strip().lower() and not titles.may_share(one, other):
                raise InputError(
                    f"--{one}-column and --{other}-column both name {title!r}; a column has one "
                    "role, so give each its own"
                )
        if self.date_order not in (None, "dmy", "mdy", "ymd"):
            raise InputError(f"--date-order must be dmy, mdy or ymd, got {self.date_order!r}")
        if self.duration_s is not None and not 0 < self.duration_s <= LONGEST_ROW_S:
            raise InputError(
                f"--duration must be above 0 and at most {LONGEST_ROW_S} seconds, "
                f"got {self.duration_s:g}"
            )
        if self.stamped_at not in (None, "start", "end"):
            raise InputError(f"--stamped-at must be start or end, got {self.stamped_at!r}")
        if self.ignore_file_zone and self.zone is None:
            raise InputError(
                "--ignore-file-zone needs --time-zone, the zone of the recorder's clock"
            )
        if (self.lat is None) != (self.lon is None):
            raise InputError("a meter's position needs both --lat and --lon")
        for flag, degrees, limit in (("--lat", self.lat, 90), ("--lon", self.lon, 180)):
            if degrees is not None and not abs(degrees) <= limit:
                raise InputError(f"{flag} must be from -{limit} to {limit}, got {degrees:g}")

    def wanted(self) -> list[Column]:
        return [titles.column_for(name, self.columns) for name in TITLES]


class Translator:
    """Turns one file's cells into rows.

    An absent number is NaN. One that cannot be read becomes infinite, which no rule allows, so
    the validation path rejects the row for that field. `number` is `Table.number` or its like.
    `also` has fields whose columns were not found by their titles alone.
    """

    def __init__(
        self,
        source: str,
        found: Mapping[str, str],
        hints: Hints,
        number: Callable[[str, str], float],
        preamble: str,
        also: Mapping[str, str],
    ) -> None:
        names = zip(TITLES, hints.wanted(), strict=True)
        self.titles = _in_use({name: found[c.name] for name, c in names if c.name in found})
        self.titles |= also
        self._hints, self._number = hints, number
        self._notes: dict[str, str] = {}
        self._check_level(source, preamble)
        self._set_clock(source)
        self._began_s = next(
            (s for s in map(clock_s, _BEGAN.findall(preamble)) if s is not None), None
        )
        self._lead_s: float | None = None
        self._has_seen_a_time = False
        self._has_date, self._has_end = "date" in self.titles, "end" in self.titles
        self._date_is_ends = self.titles.get("date") == found.get("end_date", "")
        self._scales = {
            name: titles.scale(name, self.titles.get(name, "")) or 1
            for name in ("lat", "lon", "accuracy", "duration")
        }
        self._negative = {
            name for name in _SIDES if titles.is_south_or_west(name, self.titles.get(name, ""))
        }

    def row(self, line: int, device: str, cells: Sequence[str]) -> Row:
        _, time, date, lat, lon, accuracy, level, duration, fix_time, gain, indoor = cells[:11]
        end, end_date, timer, north_south, east_west = cells[11:16]
        if self._has_date:
            time = with_date(end_date if self._date_is_ends else date, time)
        start = day_first, month_first = self.times.read(time, device)
        if not self._has_seen_a_time and not (math.isnan(day_first) and math.isnan(month_first)):
            self._look_at_first_time(time, timer)
        fix_lead_s = length_s = math.nan
        if fix_time and not is_blank(fix_time) and fix_time.strip("0., "):
            fix_lead_s = between(start, self._fix_times.read(fix_time, device))
        if duration:
            length_s = self._duration(duration)
        elif self._has_end:
            length_s = self._until(
                start, time, with_date(end_date, end) if end_date else end, device
            )
        value = self._value
        return (
            line,
            device,
            day_first,
            month_first,
            self._degrees(lat, "lat", north_south),
            self._degrees(lon, "lon", east_west),
            value(accuracy, "accuracy") * self._scales["accuracy"] if accuracy else math.nan,
            value(level, "level"),
            length_s,
            fix_lead_s,
            value(gain, "gain") if gain else math.nan,
            bool(indoor and _INDOOR.search(indoor)),
        )

    def conclude(self, stage: StagedReadings, unused_titles: Sequence[str]) -> None:
        """Once every row is staged, tell the stage how they were read."""
        hints, level = self._hints, self.titles["level"]
        stage.month_first = self.times.month_first()
        stage.notes += [*self.times.notes.values(), *self._notes.values()]
        rivals = [t for t in unused_titles if (titles.level_rank(t[:200]) or 1000) < 1000]
        if rivals and "level" not in hints.columns:
            stage.notes.append(
                f"the level is from {level!r}, not {rivals[0]!r}; --level-column chooses another"
            )
        stage.row_s, stage.first_row_lead_s = self._row_s, self._lead_s
        stage.how.columns = self.titles
        stage.how.zone = self._zone if self.times.used_zone else "as each time says"
        if hints.stamped_at == "end" or (
            titles.is_end(self.titles["time"]) and not hints.stamped_at
        ):
            stage.how.stamped_at = "end"
        elif self._is_sensor_community and not (hints.stamped_at or self._has_end):
            # Its firmware fetches the mean since it last asked, and then sends it.
            stage.how.stamped_at = "end"
            stage.notes.append(
                "each time was taken as its row's end, as from Sensor.Community; to match an "
                "earlier import that took it as the start, give --stamped-at start"
            )
        used = {
            "--time-zone": self.times.used_zone and self._zone.endswith("--time-zone"),
            "--date-order": self.times.used_order,
        }
        stage.flags_used |= {"--stamped-at", "--ignore-file-zone"}
        stage.flags_used |= {flag for flag in used if used[flag]}
        stage.flags_used |= {f"--{name}-column" for name in self.titles}
        if hints.user:
            stage.flags_used.discard("--user-column")

    def _check_level(self, source: str, preamble: str) -> None:
        title = self.titles["level"]
        fault = titles.level_fault(title, preamble)
        if fault and "level" not in self._hints.columns:
            raise InputError(
                f"{source}: its level {title!r} {fault}, and the map needs each row's LAeq; "
                "name a column that holds that with --level-column"
            )
        if fault:
            self._notes["level"] = f"{title!r} {fault}, but was taken as LAeq, by --level-column"

    def _set_clock(self, source: str) -> None:
        hints, time = self._hints, self.titles["time"]
        is_sensor_community = self._is_sensor_community = (
            self.titles["level"].lower() == "noise_laeq"
        )
        is_noisecapture = time.lower() == "leq_utc" or self.titles.get("user") == "pk_track"
        self._row_s = (
            _SENSOR_COMMUNITY_ROW_S if is_sensor_community else 1 if is_noisecapture else None
        )
        both = f"{time} {self.titles.get('date', '')}"
        named, zone = titles.zone_in(both), hints.zone
        self._zone = f"{zone}, from --time-zone"
        if named == "UTC" and not hints.ignore_file_zone:
            zone, self._zone = UTC, "UTC, as the title says"
        elif named and not zone:
            with suppress(InputError):
                zone, self._zone = parse_zone(named), f"{named}, as the title says"
        elif is_sensor_community and not zone:
            zone, self._zone = UTC, "UTC, as usual from Sensor.Community"
        order = hints.date_order or titles.date_order_in(both)
        self.times, self._fix_times, self._end_times = (
            TimeReader(source, zone, order, overrule=hints.ignore_file_zone) for _ in range(3)
        )

    def _look_at_first_time(self, time: str, timer: str) -> None:
        self._has_seen_a_time = True
        if self._has_end:
            return
        self._lead_s = span_s(timer)
        if self._began_s is not None and (first_s := clock_s(time)) is not None:
            self._lead_s = (first_s - self._began_s) % DAY_S

    def _until(self, start: Pair, time: str, end: str, device: str) -> float:
        length_s = between(start, self._end_times.read(end, device))
        if math.isnan(length_s):
            from_s, to_s = clock_s(time), clock_s(end)
            length_s = math.nan if from_s is None or to_s is None else (to_s - from_s) % DAY_S
        # Some meters end a row at its last second: 08:00:00 to 08:04:59.
        return length_s + (length_s % 60 == 59) or math.nan

    def _degrees(self, cell: str, name: str, side: str) -> float:
        try:
            degrees = self._number(cell, name) if cell else math.nan
        except RowError:
            sided = _SIDED.fullmatch(cell.strip().lower()[:40])
            if sided and sided[1] + sided[3] in _SIDES[name]:
                cell, side = sided[2], sided[1] + sided[3]
            degrees = self._value(cell, name)
        degrees *= self._scales[name]
        if side and (side := side.strip().lower()[:1]) in _SIDES[name]:
            return -abs(degrees) if side == _SIDES[name][1] else degrees
        return -abs(degrees) if name in self._negative else degrees

    def _value(self, cell: str, name: str) -> float:
        if not cell:
            return math.nan
        try:
            return self._number(cell, name)
        except RowError:
            cell = cell.strip().lower()
        if is_blank(cell):
            return math.nan
        try:
            return self._number(_UNIT.sub("", cell).rstrip(), name)
        except RowError:
            return math.inf

    def _duration(self, cell: str) -> float:
        if ":" not in cell:
            # A cell may have a unit of its own, as in "15 min".
            if cell[-1].isalpha() and (unit_s := titles.scale("duration", cell)):
                return self._value(cell.rstrip(ascii_letters), "duration") * unit_s
            return self._value(cell, "duration") * self._scales["duration"]
        title = self.titles["duration"]
        in_hours = _HOURS_FIRST.search(title) or self._scales["duration"] == 3600
        length_s = span_s(cell, 3600 if in_hours else 60)
        if length_s and cell.count(":") == 1 and not in_hours and ":" not in title:
            self._notes.setdefault(
                "span",
                f"took the duration {cell.strip()!r} for minutes and seconds; if it is hours and "
                "minutes, retitle its column 'duration (h:mm)'",
            )
        return math.inf if length_s is None else length_s


def loose_number(cell: str, column: str) -> float:
    """Where there are no thousands separators, as in JSON, a comma is a decimal mark."""
    try:
        return float(cell)
    except ValueError:
        if (value := meanings(cell.strip()).get(",")) is None:
            raise RowError(f"{column} must be a number") from None
        return value


def _in_use(found: dict[str, str]) -> dict[str, str]:
    """An end counts only beside a start: beside any other time, it may be the whole session's."""
    time = found["time"]
    if titles.is_end(time) and "end_date" in found and titles.is_start(found.get("date", "start")):
        found["date"] = found["end_date"]
    if not titles.is_start(time):
        found = {name: title for name, title in found.items() if name not in ("end", "end_date")}
    return {
        name: title for name, title in found.items() if name in ("time", "level") or title != time
    }


def between(first: Pair, second: Pair) -> float:
    """The wrong order of day and month can only set the two further apart."""
    one, other = second[0] - first[0], second[1] - first[1]
    return other if math.isnan(one) or abs(other) < abs(one) else one
