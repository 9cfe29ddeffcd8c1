"""Times as files spell them, to Unix seconds. What is ambiguous is never guessed silently.

Whether 01/02/2025 is in January may show only at the end of a file. So each cell gives two
times, day first and month first, and `TimeReader.month_first` says afterwards which one holds.
"""

import math
import re
import zoneinfo
from datetime import UTC, datetime, timedelta, timezone, tzinfo

from hubbub.errors import InputError
from hubbub.tables.cells import meanings
from hubbub.units import DAY_S, HOUR_S

Pair = tuple[float, float]
NO_TIME: Pair = (math.nan, math.nan)

_MONTHS = "jan feb mar apr may jun jul aug sep oct nov dec".split()  # noqa: SIM905
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,?\s+")
_DATE_AND_CLOCK = re.compile(
    r"(?P<a>\d{1,4}|[a-z]{3,9})(?:st|nd|rd|th)?[-/.\s]+"
    r"(?P<b>\d{1,2}|[a-z]{3,9})(?:st|nd|rd|th)?[-/.,\s]+(?P<c>\d{1,4})(?:[t_,.\s-]+|\s+at\s+)"
    r"(?P<hour>\d{1,2})[:.h](?P<minute>\d\d)(?:[:.](?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?:(?P<half>[ap])\.?m\.?)?\s*(?P<utc>z|utc|gmt)?"
    r"\s*(?:(?P<sign>[+-])(?P<east_h>\d{1,2}):?(?P<east_min>\d\d)?)?",
    re.ASCII,
)
_ISO = re.compile(r"\d{4}-?\d\d-?\d\d[T ]\d\d:?\d\d").match
_COMPACT = re.compile(r"(?:19|20)\d{10}(?:\d\d)?")
_ROUNDED_BY_A_SPREADSHEET = re.compile(r"\d(?:[.,]\d{1,5})?[eE]\+?\d+")
# Spreadsheets count days from here. These are the years 2000 to 2063.
_SERIAL_ZERO = datetime.fromisoformat("1899-12-30")
_FIRST_SERIAL, _LAST_SERIAL = 36526, 60000
_DAY_ZERO = re.compile(
    r"^(?:(?:1899|190[04])-\d\d-\d\d|\d\d?[/.]\d\d?[/.](?:1899|190[04]))[ T]", re.ASCII
)
_MIDNIGHT = re.compile(r"[ T](?:0?0:00(?::00(?:\.0+)?)?|12:00(?::00)?\sAM)$")
_WHOLE_DAYS = re.compile(r"(\d\d)[., \u00a0\u202f]?(\d{3})(?:[.,]0*)?", re.ASCII)
# 0.30 is left out, since it may be half past midnight.
_PART_OF_A_DAY = re.compile(
    r"0(?:[.,](?:0|5|25|75|\d{3,20}))?|[1-9](?:[.,]\d{1,20})?[eE]-0?\d", re.ASCII
)
_CLOCK_ALONE = re.compile(r"\d{1,2}(?::|h\d\d|\.\d\d\.\d\d$)")
_CLOCK = re.compile(
    r"(?<!\d)(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?(?:\s?([ap])\.?m\b)?", re.IGNORECASE
)
_DAYS = re.compile(r"(\d{1,3}) ?d(?:ays?)?,? ?", re.ASCII)
_SPAN = re.compile(r"(\d{1,4}):(?:(\d\d):)?(\d\d(?:[.,]\d+)?)", re.ASCII)
# A few mistyped dates must not decide the order, nor stand in the way of it.
_CLEAR_MAJORITY = 20


class TimeReader:
    """Reads one column of one file. `notes` holds what the user should be told.

    With `overrule`, every time is a clock time in `zone`, whichever zone it claims.
    """

    def __init__(
        self, source: str, zone: tzinfo | None, date_order: str | None, *, overrule: bool = False
    ) -> None:
        self.notes: dict[str, str] = {}
        self.used_zone = self.used_order = False
        self._overrule = overrule
        self._source = source
        self._zone = zone
        self._date_order = date_order
        self._undecided: str | None = None
        self._votes = [0, 0]
        self._first_serial: str | None = None
        self._last_serial = 0.0
        self._short_steps_less_long = 0
        self._previous: dict[tuple[str, bool], float] = {}
        self._expected: dict[tuple[str, bool], float] = {}

    def read(self, cell: str, device: str) -> Pair:
        """NaN if it is no time. Each device's rows must come in the order of the file."""
        cell = cell.strip()
        if ":" not in cell:
            if not cell:
                return NO_TIME
            if len(cell) in (12, 14) and _COMPACT.fullmatch(cell):
                cell = f"{cell[:8]}T{cell[8:]}"
            elif (number := _number(cell)) is not None:
                is_serial = _FIRST_SERIAL <= number < _LAST_SERIAL
                seconds = (
                    self._serial(number, cell, device) if is_serial else self._epoch(number, cell)
                )
                if self._overrule and not is_serial and not math.isnan(seconds):
                    seconds = self._place(datetime.fromtimestamp(seconds, UTC), cell, device, False)
                return seconds, seconds
        if _ISO(cell):
            try:
                moment = datetime.fromisoformat(cell)
            except ValueError:
                pass
            else:
                seconds = self._place(moment, cell, device, False)
                return seconds, seconds
        return self._spelled(cell, device)

    def month_first(self) -> bool:
        """Call once every row has been read."""
        if self._short_steps_less_long < 0:
            raise InputError(
                f"{self._source}: {self._first_serial!r} is not a date, and may count seconds; "
                "name a column of dates and times with --time-column"
            )
        days, months = self._votes
        if self._date_order:
            return self._date_order == "mdy"
        if days > months * _CLEAR_MAJORITY or months > days * _CLEAR_MAJORITY:
            return months > days
        if days or self._undecided:
            fault = (
                "some dates have the day first and some the month"
                if days
                else f"{self._undecided!r} could have the day or the month first"
            )
            raise InputError(f"{self._source}: {fault}; give --date-order dmy or --date-order mdy")
        return False

    def _serial(self, days: float, cell: str, device: str) -> float:
        """A count of seconds can look the same, but taken as days its rows are hours apart."""
        if self._first_serial is None:
            self._first_serial = cell
            self.notes["serial"] = f"took {cell!r} for a spreadsheet's count of days"
        else:
            self._short_steps_less_long += 1 if abs(days - self._last_serial) < 0.05 else -1
        self._last_serial = days
        moment = _SERIAL_ZERO + timedelta(seconds=round(days * DAY_S, 1))
        return self._place(moment, cell, device, False)

    def _epoch(self, number: float, cell: str) -> float:
        if not 1e8 <= number < 1e20:
            self._refuse(cell, "is neither a date nor a Unix time")
            return math.nan
        if not cell.isdigit() and _ROUNDED_BY_A_SPREADSHEET.fullmatch(cell):
            self._refuse(cell, "has lost its last digits; import the file as it was first written")
            return math.nan
        # From 1973 to 5138, seconds, milliseconds and the smaller units cannot be confused.
        return number / (
            1 if number < 1e11 else 1e3 if number < 1e14 else 1e6 if number < 1e17 else 1e9
        )

    def _spelled(self, cell: str, device: str) -> Pair:
        parts = _DATE_AND_CLOCK.fullmatch(_WEEKDAY.sub("", " ".join(cell.lower().split())))
        if parts is None:
            self._refuse(cell, "is not a date with a time of day, such as 2025-03-21 14:30:00")
            return NO_TIME
        a, b, c = parts["a"], parts["b"], parts["c"]
        self.used_order |= a.isdigit() and len(a) < 4
        if a.isalpha():
            dates = [(c, a, b)]
        elif len(a) == 4 or self._date_order == "ymd":
            dates = [(a, b, c)]
        else:
            dates = [(c, b, a)] if b.isalpha() or int(a) == int(b) else [(c, b, a), (c, a, b)]
        if len(dates[0][0]) == 2 and not self._date_order:
            self.notes.setdefault(
                "year",
                f"took the year in {cell!r} to be {c}; if it is first, give --date-order ymd",
            )
        moments = [_moment(*date, parts) for date in dates]
        if not any(moments):
            self._refuse(cell, "is not in the calendar")
        elif len(moments) == 2 and all(moments):
            self._undecided = self._undecided or cell
        elif len(moments) == 2:
            self._votes[moments[0] is None] += 1
        times = [
            self._place(moment, cell, device, bool(index)) if moment else math.nan
            for index, moment in enumerate(moments)
        ]
        if len(times) == 1:
            self._previous[device, True] = times[0]
        return times[0], times[-1]

    def _place(self, moment: datetime, cell: str, device: str, month_first: bool) -> float:
        if moment.tzinfo and not self._overrule:
            return moment.timestamp()
        if self._zone is None:
            raise InputError(
                f"{self._source}: {cell!r} does not say which time zone it is in; give the zone "
                "of the recorder's clock, as in --time-zone Europe/Paris or --time-zone UTC"
            )
        self.used_zone = True
        seconds = moment.replace(tzinfo=self._zone).timestamp()
        later = moment.replace(tzinfo=self._zone, fold=1).timestamp()
        if later < seconds:
            self.notes.setdefault(
                "skipped",
                f"clocks in {self._zone} skipped {moment}; if the recorder ignores summer time, "
                "give its fixed offset, as in --time-zone +01:00",
            )
            return math.nan
        track = device, month_first
        previous = self._previous.get(track, 0)
        if later > seconds:
            self.notes.setdefault(
                "repeated",
                f"clocks in {self._zone} showed {moment} twice; each time in that hour was "
                "taken as the one that follows best on the rows before",
            )
            # Rows an hour apart show the same time twice running, so their step comes first.
            expected = self._expected.get(track)
            if expected == later or (expected != seconds and previous > (seconds + later) / 2):
                seconds = later
        self._previous[track], self._expected[track] = seconds, 2 * seconds - previous
        return seconds

    def _refuse(self, cell: str, why: str) -> None:
        self.notes.setdefault("bad_time", f"the time {cell[:60]!r} {why}")


def with_date(date: str, clock: str) -> str:
    """One cell from two, either of which a spreadsheet may have made a number or filled out.

    It counts days, gives a date the time midnight, and gives a time the date of its day zero.
    """
    clock = _DAY_ZERO.sub("", clock.strip())
    if _PART_OF_A_DAY.fullmatch(clock):
        minutes, seconds = divmod(round(float(clock.replace(",", ".")) * DAY_S, 1), 60)
        clock = f"{minutes // 60:02.0f}:{minutes % 60:02.0f}:{seconds:04.1f}"
    elif not _CLOCK_ALONE.match(clock):
        return clock
    date = _MIDNIGHT.sub("", date.strip())
    digits = _WHOLE_DAYS.fullmatch(date)
    if digits and _FIRST_SERIAL <= (days := int(digits[1] + digits[2])) < _LAST_SERIAL:
        date = f"{_SERIAL_ZERO + timedelta(days):%F}"
    return f"{date} {clock}"


def clock_s(text: str) -> float | None:
    """The first time of day in a text, in seconds."""
    if not (clock := _CLOCK.search(text)):
        return None
    hour = int(clock[1]) % 12 + 12 * (clock[4] in "pP") if clock[4] else int(clock[1])
    return hour * HOUR_S + int(clock[2]) * 60 + float((clock[3] or "0").replace(",", "."))


def span_s(cell: str, first_unit_s: int = 60) -> float | None:
    """A length as h:mm:ss, or in two parts of which the first counts `first_unit_s`.

    Days may come first, as in "00d 00:10:00".
    """
    cell, days_s = cell.strip(), 0
    if days := _DAYS.match(cell):
        cell, days_s, first_unit_s = cell[days.end() :], int(days[1]) * DAY_S, HOUR_S
    if not (span := _SPAN.fullmatch(_DAY_ZERO.sub("", cell))):
        return None
    last = float(span[3].replace(",", "."))
    if span[2]:
        return days_s + int(span[1]) * HOUR_S + int(span[2]) * 60 + last
    return days_s + (int(span[1]) + last / 60) * first_unit_s


def parse_zone(name: str) -> tzinfo:
    """A zone's name in any letter case, or a fixed offset such as +01:00."""
    if fixed := re.fullmatch(r"(?:UTC)?([+-])(0?\d|1[0-4])(?::?([0-5]\d))?", name, re.IGNORECASE):
        return _offset(*fixed.groups())
    known = {zone.lower(): zone for zone in zoneinfo.available_timezones()}
    if name.lower() not in known:
        raise InputError(
            f"--time-zone must be a name such as Europe/Paris or an offset such as +01:00, "
            f"got {name!r}"
        )
    return zoneinfo.ZoneInfo(known[name.lower()])


def _number(cell: str) -> float | None:
    try:
        return float(cell)
    except ValueError:
        return next(iter(meanings(cell).values()), None)


def _offset(sign: str, hours: str, minutes: str | None) -> timezone:
    east = timedelta(hours=int(hours), minutes=int(minutes or 0))
    return timezone(east if sign == "+" else -east)


def _moment(year: str, month: str, day: str, parts: re.Match[str]) -> datetime | None:
    hour, second = int(parts["hour"]), float((parts["second"] or "0").replace(",", "."))
    if parts["half"] and hour <= 12:
        hour = hour % 12 + 12 * (parts["half"] == "p")
    try:
        zone = UTC if parts["utc"] else None
        if parts["sign"]:
            zone = _offset(parts["sign"], parts["east_h"], parts["east_min"])
        midnight = datetime(
            int(year) + 2000 * (len(year) <= 2),
            _MONTHS.index(month[:3]) + 1 if month.isalpha() else int(month),
            int(day),
            tzinfo=zone,
        )
        clock = timedelta(hours=hour, minutes=int(parts["minute"]), seconds=second)
        # Meters end a day at 24:00, and a leap second is the 60th.
        sound = clock <= timedelta(days=1) and int(parts["minute"]) < 60 and second < 61
        return midnight + clock if sound else None
    except (ValueError, OverflowError):
        return None
