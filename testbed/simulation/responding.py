"""What each volunteer's phone page shows, and what their `Responder` then does."""

import contextlib
import math
from collections import defaultdict
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np

from hubbub.clock import slot_start
from hubbub.units import HOUR_S
from phone_sim.diary import Outing
from phone_sim.responder import MapLook, PhonePage, Responder, Trip
from phone_sim.volunteers import Improviser
from provider.rules.arrays import Flags, Floats
from provider.rules.cells import cells_of
from provider.rules.rewards.offers import factor_at
from provider.settings.sections import Settings
from testbed.simulation.offering import SimulatedOffers

ASSUMED = (
    "How people respond to what they earn is assumed, and was not measured, so trust only what "
    "holds at every elasticity."
)
MOST_ELASTICITY = 3
_LONGEST_TRIP_S = 6 * HOUR_S


class ModelError(Exception):
    """A researcher's class or function failed. What it raised, if anything, is the cause."""

    # Which of several runs side by side it was.
    job = 0


class Balances(NamedTuple):
    """What everyone's page shows in a slot. `added` and `measured_s` are of the slot before."""

    quota_s: Floats
    points: Floats
    added: Floats
    measured_s: Floats


class _PageOpening(NamedTuple):
    """`habit` is what they would then measure, with no reward."""

    time: float
    user: int
    habit: Outing


class Responses:
    """Call `choose` before a slot's readings are made, and `reflect` once its time is spent."""

    def __init__(
        self,
        people: Mapping[int, Improviser],
        earns: Flags,
        offered: SimulatedOffers,
        *,
        planted: Mapping[str, float],
        responder: type[Responder],
        elasticity: float,
        seed: int,
        first_slot: int,
        settings: Settings,
    ) -> None:
        self._people, self._earns, self._responder = people, earns, responder
        self._offered, self._planted, self._seed = offered, planted, seed
        self._resolution = settings.map.resolution
        self._start, self._balances = first_slot, Balances(*np.zeros((4, len(earns))))
        self._walk_points, self._walk_s = np.zeros((2, len(earns)))
        self._minds: dict[int, Responder] = {}
        self._openings: dict[int, list[_PageOpening]] = defaultdict(list)
        for user, person in people.items():
            with self._blaming(user):
                self._minds[user] = responder(elasticity, np.random.default_rng([seed, user, 3]))
            walks = (_PageOpening(outing.start, user, outing) for outing in person.outings)
            looks = (
                _PageOpening(look.start, user, Outing(look.end, 0)) for look in person.diary.looks
            )
            for opening in sorted((*walks, *looks)):
                self._openings[slot_start(opening.time, settings.clock.slot_s)].append(opening)

    def choose(self, start: int, balances: Balances, present: Flags) -> None:
        self._start, self._balances = start, balances
        walked = balances.measured_s > 0
        self._walk_points[walked] = balances.added[walked]
        self._walk_s[walked] = balances.measured_s[walked]
        for time, user, habit in self._openings.pop(start, ()):
            if not present[user]:
                continue
            self._offered.draw(user, time)
            person, page = self._people[user], self._page(user, time)
            hinted = [(hint.lat, hint.lon) for hint in page.hints if person.follows_hints]
            with self._blaming(user):
                trip = self._minds[user].measure(page, Trip(habit.length_s, hinted))
                _check(trip)
            if trip.length_s:
                shown = self._offered.shown(user, time)
                planted = math.prod(self._planted.get(offer.name, 1) for offer in shown)
                person.set_out(habit._replace(length_s=trip.length_s * planted), trip.towards)

    def reflect(self, wanted_s: Floats, got_s: Floats, gift_s: Floats) -> list[int]:
        """Those who leave as the slot ends."""
        leaving = []
        for user in self._minds.keys() & np.flatnonzero(wanted_s).tolist():
            look = MapLook(wanted_s.item(user), got_s.item(user), gift_s.item(user))
            with self._blaming(user):
                stays = self._minds[user].stays(self._page(user, self._start), look)
                if not isinstance(stays, bool | np.bool_):
                    raise TypeError(f"stays must return True or False, got {stays!r}")
            if not stays:
                leaving.append(user)
        return leaving

    def _page(self, user: int, time: float) -> PhonePage:
        earns = bool(self._earns[user])
        return PhonePage(
            time=time,
            earns=earns,
            balance_s=self._balances.quota_s.item(user),
            points=self._balances.points.item(user),
            walk_points=self._walk_points.item(user) * earns,
            walk_s=self._walk_s.item(user),
            hints=tuple(self._people[user].hints),
            factor=self._factor(user, time),
        )

    def _factor(self, user: int, time: float) -> float:
        """The best of the offers that hold where they live, or at a hint."""
        if not (shown := self._offered.shown(user, time)):
            return 1.0
        person = self._people[user]
        places = [person.city.degrees(*person.home), *((h.lat, h.lon) for h in person.hints)]
        lat, lon = np.array(places).T
        return float(factor_at(shown, cells_of(lat, lon, self._resolution), time).max())

    @contextlib.contextmanager
    def _blaming(self, user: int) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            slot = slot_name(self._start, self._seed)
            raise ModelError(
                f"{self._responder.__name__} failed for person {user} in {slot}: "
                f"{type(error).__name__}: {error}"
            ) from error


def slot_name(start: int, seed: int) -> str:
    when = datetime.fromtimestamp(start, UTC)
    return f"the slot of {when:%Y-%m-%d %H:%M} (slot_start {start}, seed {seed})"


def _check(trip: Trip) -> None:
    if not isinstance(trip, Trip):
        raise TypeError(f"measure must return a Trip, such as Trip(0) for none, got {trip!r}")
    if not 0 <= trip.length_s <= _LONGEST_TRIP_S:
        raise ValueError(f"a trip lasts from 0 to {_LONGEST_TRIP_S} s, got {trip.length_s}")
    if not all(np.shape(place) == (2,) and np.isfinite(place).all() for place in trip.towards):
        raise ValueError(f"a trip goes towards pairs of (lat, lon), got {trip.towards!r}")
