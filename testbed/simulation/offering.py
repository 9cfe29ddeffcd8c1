"""A run's offers: the draws as pages are opened, and what they add, by the provider's rules."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime

import numpy as np
from msgspec.structs import replace

from hubbub.errors import InputError
from phone_sim.city import City
from provider.rules.area import Area
from provider.rules.arrays import Flags, Floats
from provider.rules.map.visits import visit_starts
from provider.rules.rewards import offers
from provider.rules.rewards.contribution import Evidence
from provider.rules.rewards.offers import DRAW_S, Draw, DrawnTime, Offer
from provider.settings.sections import Settings
from testbed.simulation.intake import SlotSeconds


@dataclass
class DrawnHour:
    """A draw, and what has so far arrived of the measuring in its hour."""

    offer: Offer
    draw: Draw
    measured_s: float = 0.0


def anywhere(settings: Settings) -> Settings:
    """Without its offers' areas and dates, since a real trial's are not the invented town's."""
    freed = {
        name: replace(its, area="", starts="", ends="") for name, its in settings.offers.items()
    }
    return replace(settings, offers=freed)


def check_reach(settings: Settings, city: City, slot_starts: Sequence[int]) -> None:
    """An offer that never applied would pass for one that had no effect."""
    town = city.bbox_around(city.size_m / 2, city.size_m / 2, city.size_m / 2)
    first, end = slot_starts[0], slot_starts[-1] + settings.clock.slot_s
    for name, its in settings.offers.items():
        offer = offers.offer_of(name, its, settings)
        if its.area and not (offer.area and offer.area.shape.intersects(Area.box(*town).shape)):
            raise InputError(
                f"offers.{name}.area must be a box that touches the invented town, {list(town)}, "
                f"got {its.area!r}"
            )
        if not any(offer.windows(first, end)):
            raise InputError(
                f"offers.{name} never holds during the run, which begins on "
                f"{datetime.fromtimestamp(first, UTC):%Y-%m-%d}; change its starts or ends"
            )


class SimulatedOffers:
    """`hours` has every draw, in the order made. Only `earners` are offered anything."""

    def __init__(self, settings: Settings, arms: Sequence[str], earners: Flags, seed: int) -> None:
        self.offers = [offers.offer_of(*each, settings) for each in settings.offers.items()]
        self.hours: list[DrawnHour] = []
        self.at_limit: Flags = np.zeros(len(earners), bool)
        self._arms, self._earners = arms or [""] * len(earners), earners
        self._seed, self._slot_s = f"simulation {seed}", settings.clock.slot_s
        self._own: dict[tuple[int, str], list[DrawnHour]] = defaultdict(list)
        self._won: list[DrawnTime] = []

    def draw(self, user: int, time: float) -> None:
        """This person opens the page. Each person's openings come in order of time."""
        now = math.floor(time)
        for offer in self.offers if self._earners[user] else ():
            own = self._own[user, offer.name]
            if offers.is_due(offer, self._arms[user], now, own[-1].draw.time if own else None):
                own.append(DrawnHour(offer, offers.draw(self._seed, offer, user, len(own), now)))
                self.hours.append(own[-1])

    def shown(self, user: int, now: float) -> list[Offer]:
        def holds(offer: Offer) -> bool:
            if offer.is_task:
                return offer.is_for(self._arms[user]) and offer.is_open(now)
            draws = (each.draw for each in self._own[user, offer.name][-2:])
            return any(each.drawn and 0 <= now - each.time < DRAW_S for each in draws)

        if self.at_limit[user] or not self._earners[user]:
            return []
        return list(filter(holds, self.offers))

    def count(self, arrived: SlotSeconds | None, senders: Flags) -> None:
        """Take in the readings that arrive in the open slot."""
        self._won = []
        if arrived is None:
            return
        for user in np.unique(arrived.user[senders[arrived.user]]).tolist():
            rows = slice(*np.searchsorted(arrived.user, (user, user + 1)))
            time_s, covered_s = arrived.time_ms[rows] / 1000, arrived.covered_s[rows]
            start = visit_starts(arrived.time_ms[rows], self._slot_s)
            for offer in self.offers:
                for hour in reversed(self._own[user, offer.name]):
                    if hour.draw.time + DRAW_S <= time_s.min():
                        break
                    within_s = offers.seconds_within(time_s, covered_s, hour.draw.time)
                    hour.measured_s += within_s.sum()
                    if hour.draw.drawn:
                        self._won.append(DrawnTime(offer, arrived.user[rows], start, within_s))

    def extra(self, evidence: Evidence) -> Floats | None:
        """For the visits of the slot that was counted last."""
        if not self.offers:
            return None
        tasks = [offer for offer in self.offers if offer.is_task]
        # One visit can lie in two hours that were won, so each offer's are given together.
        won = [
            DrawnTime(offer, *map(np.concatenate, zip(*parts, strict=True)))
            for offer in self.offers
            if (parts := [each[1:] for each in self._won if each.offer is offer])
        ]
        return offers.extra_of(evidence, tasks, won, self._arms, self._slot_s).extra
