"""A crowd like a real campaign's: short outings, a few keen people, and half who never return."""

import math
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from itertools import compress
from operator import attrgetter, itemgetter
from typing import Self, TypeVar

import numpy as np

from hubbub.errors import InputError
from hubbub.protocol.messages import Hint
from phone_sim import draws, routes
from phone_sim.city import City
from phone_sim.diary import PAUSE_S, USUAL_ROUTE, Diary, Look, Outing, draw_diary
from phone_sim.handset import HandsetOwner, deal_device, deal_handset
from phone_sim.person import Bbox, Floats, MapUse, Readings
from phone_sim.routes import Place, Travel

_NEW_ROUTE_FROM_HOME_M = 250
_VIEW_M = 400
_NOTHING = Readings(*[np.empty(0)] * 6)
_Spell = TypeVar("_Spell", Outing, Look)


@dataclass(frozen=True, kw_only=True)
class Volunteer(HandsetOwner):
    """A `Person` who keeps to a diary.

    `effort` multiplies the length of every outing. `habits` picks the routes, and `demand_share`
    is the part of a slot that is asked for. `follows_hints` tells whoever plays this person
    against a map to play `HintFollower.of` them instead.
    """

    diary: Diary
    habits: str
    home: Place
    bbox: Bbox
    effort: float = 1.0
    demand_share: float = 1 / 6
    travel: Travel = "walk"
    follows_hints: bool = False

    def __post_init__(self) -> None:
        if not 0 <= self.effort < math.inf:
            raise InputError(f"effort must be 0 or more, got {self.effort}")

    @cached_property
    def outings(self) -> tuple[Outing, ...]:
        """The diary's, at this effort. Above 2, a long one may put off the next."""
        outings, free_at = [], -math.inf
        for start, length_s, route in self.diary.outings if self.effort else ():
            outings.append(Outing(max(start, free_at), length_s * self.effort, route))
            free_at = outings[-1].end + PAUSE_S
        return tuple(outings)

    def outings_in(self, start: float, end: float) -> Sequence[Outing]:
        """Those under way at some time between the two. Without one there are no readings."""
        return _during(self.outings, start, end)

    def readings(self, start: float, end: float) -> Readings:
        parts = []
        for outing in self.outings_in(start, end):
            # The store tells readings apart by the millisecond, so a shorter rest is dropped.
            elapsed_s = np.arange(0, outing.length_s - 0.001, self.reading_s, dtype=np.float64)
            time = outing.start + elapsed_s
            duration_s = np.minimum(self.reading_s, outing.length_s - elapsed_s)
            columns = np.array([time, *self.route(outing, elapsed_s), duration_s])
            parts.append(columns[:, (time >= start) & (time < end)])
        if not parts:
            return _NOTHING
        time, x, y, duration_s = np.concatenate(parts, axis=1)
        return self.report(time, np.rint(time * 1000).astype(np.int64), x, y, duration_s)

    def route(
        self, outing: Outing, elapsed_s: Floats, targets: Sequence[Place] = ()
    ) -> tuple[Floats, Floats]:
        """Where the person really is during an outing, if they make for each target in turn."""
        streets = f"{self.habits}/{outing.route}"
        gone_m = routes.gone_m(f"{self.habits}/{outing.start}", self.travel, elapsed_s)
        x, y = routes.along(streets, self.travel, self.sets_out_from(outing), targets, gone_m)
        return self.city.turned_back(x), self.city.turned_back(y)

    def sets_out_from(self, outing: Outing) -> Place:
        if outing.route == USUAL_ROUTE:
            return self.home
        aside_m = np.array([self._aside(way, outing.route) for way in ("east", "north")])
        x, y = self.city.turned_back(self.home + aside_m).tolist()
        return x, y

    def map_use(self, slot_start: int, slot_s: int) -> MapUse:
        """As on the phone's page, the demand stands from joining on, and outlasts leaving."""
        end = slot_start + slot_s
        looks = _during(self.diary.looks, slot_start, end)
        joined = self.diary.joins_at < slot_start
        return MapUse(
            declared_s=math.ceil(round(slot_s * self.demand_share, 6)) if joined else 0,
            actual_s=sum(min(look.end, end) - max(look.start, slot_start) for look in looks),
            opens_at=tuple(max(look.start, slot_start) for look in looks),
            bbox=self.bbox,
            standing=True,
            ends_looks=True,
        )

    def map_uses(self, slot_starts: Sequence[int], slot_s: int) -> list[MapUse]:
        """`map_use` for many slots. Most have no look, and those share their objects."""
        uses: list[MapUse] = []
        for start in slot_starts:
            is_idle = not _during(self.diary.looks, start, start + slot_s)
            as_before = is_idle and uses and uses[-1].declared_s and not uses[-1].opens_at
            uses.append(uses[-1] if as_before else self.map_use(start, slot_s))
        return uses

    def _aside(self, way: str, route: int) -> float:
        return _NEW_ROUTE_FROM_HOME_M * float(draws.normal(self.habits, way, route)[0])


@dataclass(frozen=True, kw_only=True)
class HintFollower(Volunteer):
    """Keeps the time and length of each outing, but walks to the hints of the last map seen.

    Unlike any other `Person` it has a state: `hear` changes the outings that have yet to begin.
    """

    heard: list[tuple[float, list[Place]]] = field(default_factory=list)

    @classmethod
    def of(cls, person: Volunteer) -> Self:
        """One who has heard nothing yet."""
        return cls(**{each.name: getattr(person, each.name) for each in fields(Volunteer)})

    def hear(self, now: float, hints: Sequence[Hint]) -> None:
        """Take in a map reply's hints. Replies come in order of time."""
        places = self._places([(hint.lat, hint.lon) for hint in hints])
        self.heard.append((now, list(filter(self._is_in_town, places))))

    def targets(self, outing: Outing) -> list[Place]:
        """The hints heard last before it began, nearest first, less those reached since."""
        replies = bisect_left(self.heard, outing.start, key=itemgetter(0))
        if not replies:
            return []
        heard_at, targets = self.heard[replies - 1]
        reached = 0
        for each in self.outings_in(heard_at, outing.end):
            if each.start > heard_at:
                reach_m = each.length_s * routes.WALK_M_PER_S
                start = self.sets_out_from(each)
                targets, reached = routes.nearest_first(start, targets[reached:], reach_m)
        return targets

    def route(
        self, outing: Outing, elapsed_s: Floats, targets: Sequence[Place] = ()
    ) -> tuple[Floats, Floats]:
        return super().route(outing, elapsed_s, targets or self.targets(outing))

    def _places(self, degrees: Sequence[tuple[float, float]]) -> list[Place]:
        x, y = self.city.metres(*np.reshape(degrees, (-1, 2)).T)
        return list(zip(x.tolist(), y.tolist(), strict=True))

    def _is_in_town(self, place: Place) -> bool:
        return 0 <= min(place) <= max(place) <= self.city.size_m


@dataclass(frozen=True, kw_only=True)
class Improviser(HintFollower):
    """Makes only the outings that they are told to `set_out` on. The diary's are their habits.

    `hints` are those of the last map seen, less those reached since.
    """

    hints: list[Hint] = field(default_factory=list)
    made: list[Outing] = field(default_factory=list)
    aims: dict[Outing, list[Place]] = field(default_factory=dict)

    def hear(self, now: float, hints: Sequence[Hint]) -> None:
        places = self._places([(hint.lat, hint.lon) for hint in hints])
        self.hints[:] = compress(hints, map(self._is_in_town, places))

    def set_out(self, outing: Outing, towards: Sequence[tuple[float, float]]) -> None:
        """It waits for the end of the one before. `towards` are latitudes and longitudes."""
        if self.made:
            outing = outing._replace(start=max(outing.start, self.made[-1].end + PAUSE_S))
        self.made.append(outing)
        if len(towards):
            start, reach_m = self.sets_out_from(outing), outing.length_s * routes.WALK_M_PER_S
            aims, reached = routes.nearest_first(start, self._places(towards), reach_m)
            places = self._places([(hint.lat, hint.lon) for hint in self.hints])
            self.hints[:] = compress(self.hints, (each not in aims[:reached] for each in places))
            self.aims[outing] = aims

    def outings_in(self, start: float, end: float) -> Sequence[Outing]:
        return _during(self.made, start, end)

    def targets(self, outing: Outing) -> list[Place]:
        return self.aims.get(outing, [])


def recruit(
    count: int,
    seed: int,
    start: float,
    *,
    joining_days: int = 2,
    hint_share: float = 1 / 3,
    reading_s: float = 5.0,
) -> list[Volunteer]:
    """`count` people in `City(seed)`, who join within `joining_days` of the time `start`.

    A larger crowd begins with the smaller one. Nobody measures for more than six months.
    """
    if not 1 <= joining_days <= 10_000:
        raise InputError(f"joining_days must be from 1 to 10000, got {joining_days}")
    if not 0 <= hint_share <= 1:
        raise InputError(f"hint_share must be from 0 to 1, got {hint_share}")
    city = City(seed)

    def volunteer(number: int) -> Volunteer:
        rng = np.random.default_rng([seed, number, 1])
        name = f"sim{seed}-volunteer-{number}"
        x, y = (rng.uniform(0.15, 0.85, 2) * city.size_m).tolist()
        return Volunteer(
            name=name,
            city=city,
            **deal_handset(rng, deal_device(rng), reading_s),
            dead_spots_per_hour=rng.uniform(0, 0.1),
            habits=name,
            home=(x, y),
            bbox=city.bbox_around(x, y, _VIEW_M),
            follows_hints=rng.random() < hint_share,
            diary=draw_diary(rng, start, joining_days),
        )

    return [volunteer(number) for number in range(1, count + 1)]


def _during(spells: Sequence[_Spell], start: float, end: float) -> Sequence[_Spell]:
    first = bisect_right(spells, start, key=attrgetter("end"))
    return spells[first : bisect_left(spells, end, first, key=itemgetter(0))]
