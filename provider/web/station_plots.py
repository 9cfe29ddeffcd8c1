"""A station's table and plots, as one piece of HTML for its owner, the operator and the site.

The drawings place everything by percentages, so they fit any width and their words keep their
size. They take their colours from `static/shared/station.css`, and need no script.
"""

import math
from collections.abc import Mapping, Sequence
from datetime import date
from typing import NamedTuple

import numpy as np
from markupsafe import Markup

from hubbub.acoustics.levels import NIGHT, PERIODS
from hubbub.units import HOUR_S
from provider.rules.arrays import Flags, Floats, Ints
from provider.rules.local_days import date_of, day_of, start_of
from provider.rules.stations.figures import WHO_LDEN_DB, WHO_LNIGHT_DB, Figures, is_enough
from provider.rules.stations.hours import EVENT_ABOVE_DB, EVENT_GAP_S
from provider.system.templates import template
from provider.web.translations import Line

_RECENT_HOURS = 14 * 24
_MOST_TICKS, _MOST_DATES = 6, 4
# With more days than this, a dot for each would hide the line.
_MOST_DOTS = 62


class _Tick(NamedTuple):
    at: float
    label: str


class _Series(NamedTuple):
    """`kind` is its class in the style sheet. Each dot is x and y."""

    kind: str
    path: str
    dots: Sequence[tuple[float, float]] = ()


class _Chart(NamedTuple):
    """Positions are percentages of the plot, from its top left."""

    across: list[_Tick]
    up: list[_Tick]
    series: list[_Series]


class _Scale:
    """Round numbers that take in all of the values."""

    def __init__(self, *values: Floats | float, steps: Sequence[int] = (5, 10, 20, 50)) -> None:
        every = np.hstack(values)
        least, most = np.nanmin(every), np.nanmax(every)
        fitting = (each for each in steps if (most - least) / each < _MOST_TICKS - 1)
        self.step = next(fitting, steps[-1])
        self.low = math.floor(least / self.step) * self.step
        self.high = max(math.ceil(most / self.step) * self.step, self.low + self.step)

    def y(self, value: Floats | float) -> Floats:
        return np.asarray(100 * (self.high - value) / (self.high - self.low)).round(1)

    def ink(self, value: Floats | float) -> Floats:
        """An opacity, which is 1 for the highest step."""
        return np.asarray((value - self.low + self.step) / (self.high - self.low)).round(2)

    def ticks(self) -> list[_Tick]:
        levels = range(self.low, self.high + 1, self.step)
        return [_Tick(float(self.y(each)), str(each)) for each in levels]

    def guide(self, kind: str, value: float) -> _Series:
        return _Series(f"{kind} guide", f"M0 {self.y(value)}H100")


def render(figures: Figures, lines: Mapping[str, Line]) -> Markup:
    """`lines` are a language's, over the English ones. The caller gives it a heading."""

    def say(key: str, **values: object) -> str:
        return str(lines[f"station.{key}"]).format(**values)

    def short(day: int) -> str:
        return say("shortDate", **_parts(date_of(day)))

    def dates(first: int, count: int) -> list[tuple[int, str]]:
        step = math.ceil(count / _MOST_DATES)
        return [(day, short(day)) for day in range(first + step // 2, first + count, step)]

    days, zone = figures.days, figures.time_zone
    first, count = int(days.day[0]), int(days.day[-1] - days.day[0]) + 1
    across = [_Tick(100 * (day - first + 0.5) / count, text) for day, text in dates(first, count)]
    recent = figures.hours.start > figures.hours.start[-1] - _RECENT_HOURS * HOUR_S
    since, until = figures.hours.start[recent][[0, -1]].tolist()
    lived = day_of(until, zone) - day_of(since, zone) + 1
    midnights = [(start_of(day, zone), text) for day, text in dates(day_of(since, zone), lived)]
    week = _Scale(figures.usual_week_db, steps=(1, 2, 3, 5, 10, 20, 50))
    shade = np.minimum(week.high - week.step, figures.usual_week_db // week.step * week.step)
    page = template("provider.web", "station.html").render(
        say=say,
        whole=lambda value: "–" if math.isnan(value) else f"{value:.0f}",
        figures=figures,
        periods=PERIODS,
        first=say("date", **_parts(date_of(day_of(int(figures.hours.start[0]), zone)))),
        last=say("date", **_parts(date_of(day_of(until, zone)))),
        per_night=f"{figures.events_per_night:.1f}".replace(".", say("decimalMark")),
        who={"lden": WHO_LDEN_DB, "lnight": WHO_LNIGHT_DB},
        event={"above": EVENT_ABOVE_DB, "gap": EVENT_GAP_S},
        daily=_daily(figures, across, count),
        events=_events(figures, across, count),
        hourly=_hourly(figures, recent, midnights),
        usual=_usual_day(figures),
        weekdays=say("weekdays").split(),
        week=np.nan_to_num(week.ink(shade)),
        shades=[(level, week.ink(level)) for level in range(week.low, week.high, week.step)],
    )
    return Markup(page)


def _daily(figures: Figures, across: list[_Tick], count: int) -> _Chart:
    days, place = figures.days, figures.days.day - figures.days.day[0]
    scale = _Scale(days.lden_db, days.period_db[:, NIGHT], WHO_LDEN_DB, WHO_LNIGHT_DB)
    series = [scale.guide("first", WHO_LDEN_DB), scale.guide("second", WHO_LNIGHT_DB)]
    for kind, level_db in (("first", days.lden_db), ("second", days.period_db[:, NIGHT])):
        x, y = _middles(place, count), scale.y(level_db)
        dotted = ~np.isnan(y) & (count <= _MOST_DOTS)
        dots = zip(x[dotted].tolist(), y[dotted].tolist(), strict=True)
        series.append(_Series(kind, _path(place, count, y), list(dots)))
    return _Chart(across, scale.ticks(), series)


def _events(figures: Figures, across: list[_Tick], count: int) -> _Chart:
    days = figures.days
    scale = _Scale(days.night_events, 0, steps=(1, 2, 5, 10, 20, 50, 100, 200, 500))
    left, width = 100 * (days.day - days.day[0] + 0.15) / count, 70 / count
    measured = ~np.isnan(days.night_events)
    is_thin, series = ~is_enough(days.coverage[:, NIGHT]), []
    for kind, which in (("second bars", ~is_thin), ("second bars thin", is_thin & measured)):
        # A night with no event keeps a sliver, which tells it from one that was not measured.
        tops = zip(left[which], np.minimum(99, scale.y(days.night_events[which])), strict=True)
        series.append(_Series(kind, "".join(f"M{x:.2f} 100V{y}h{width:.2f}V100z" for x, y in tops)))
    return _Chart(across, scale.ticks(), series)


def _hourly(figures: Figures, recent: Flags, midnights: list[tuple[float, str]]) -> _Chart:
    start, level_db = figures.hours.start[recent], figures.hours.laeq_db[recent]
    place, scale = (start - start[0]) // HOUR_S, _Scale(level_db)
    count = int(place[-1]) + 1
    across = [_Tick(max(0, 100 * (at - start[0]) / HOUR_S / count), text) for at, text in midnights]
    return _Chart(across, scale.ticks(), [_Series("first", _path(place, count, scale.y(level_db)))])


def _usual_day(figures: Figures) -> _Chart:
    levels = {"first": figures.usual_day_db, "second": figures.usual_background_db}
    scale = _Scale(*levels.values())
    series = [_Series(kind, _path(np.arange(24), 24, scale.y(db))) for kind, db in levels.items()]
    return _Chart(
        [_Tick(100 * n / 24, f"{n:02}:00") for n in range(0, 24, 6)], scale.ticks(), series
    )


def _middles(place: Ints, count: int) -> Floats:
    return np.round(100 * (place + 0.5) / count, 2)


def _path(place: Ints, count: int, y: Floats) -> str:
    """A line that breaks at every gap. A point that stands alone shows as a dot."""
    place, y = place[~np.isnan(y)], y[~np.isnan(y)]
    points = zip(np.diff(place, prepend=-2) == 1, _middles(place, count), y, strict=True)
    return "".join(f"L{x} {at}" if joins else f"M{x} {at}h0.01" for joins, x, at in points)


def _parts(day: date) -> dict[str, str]:
    return {"year": f"{day:%Y}", "month": f"{day:%m}", "day": f"{day:%d}"}
