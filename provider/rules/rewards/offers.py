"""Offers: when and where they hold, who is drawn, and how many times a visit's points count.

An offer with a chance of 1 is a task, and holds for everyone. Any other holds for an hour from each
draw that is won. Whether someone gets a draw never depends on how an earlier one fell, so that the
draws make a micro-randomised trial. Where offers overlap, the one that adds most counts.
"""

import hmac
import math
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime, time, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

import h3.api.basic_int as h3
import numpy as np
from numpy.typing import NDArray

from hubbub.errors import InputError
from hubbub.units import DAY_S
from provider.rules.area import Area
from provider.rules.arrays import Flags, Floats, Ints, distinct, group_numbers, sums
from provider.rules.map.visits import VISIT_S
from provider.rules.rewards.contribution import Evidence
from provider.rules.rewards.leases import NEGLIGIBLE_S, earned_limit_s, take_limit_s
from provider.rules.rewards.schemes import Scheme
from provider.settings.dates import minutes_of, moment_of
from provider.settings.sections import OfferSettings, QuotaSettings, Settings

# How long a draw holds, and so how long it is until the next.
DRAW_S = 3600
_CELLS_KEPT = 131_071  # A prime.


@dataclass(frozen=True, kw_only=True)
class Offer:
    """One version of an offer, which is in force from `since` up to `until`.

    `starts` and `ends` are its own dates. With no `arms`, it is for everyone.
    """

    name: str
    factor: float
    chance: float = 1.0
    hours: str = OfferSettings(factor=1).hours
    time_zone: str = "UTC"
    starts: float = -math.inf
    ends: float = math.inf
    arms: tuple[str, ...] = ()
    area: Area | None = None
    version: int = 1
    since: float = -math.inf
    until: float = math.inf
    from_settings: bool = True

    @property
    def is_task(self) -> bool:
        return self.chance == 1

    def is_for(self, arm: str | None) -> bool:
        return not self.arms or arm in self.arms

    def windows(self, first: float, last: float) -> Iterator[tuple[float, float]]:
        """The stretches between two times that lie within its dates and its hours."""
        first, last = max(first, self.starts), min(last, self.ends)
        zone, minutes = ZoneInfo(self.time_zone), minutes_of(self.hours)
        day = datetime.fromtimestamp(first, zone).date() - timedelta(1)
        while True:
            midnight = datetime.combine(day, time(), zone)
            opens, shuts = ((midnight + timedelta(minutes=each)).timestamp() for each in minutes)
            if opens >= last:
                return
            if max(opens, first) < min(shuts, last):
                yield max(opens, first), min(shuts, last)
            day += timedelta(1)

    def is_open(self, moment: float) -> bool:
        """Whether this version is in force then, and within its dates and its hours."""
        in_force = self.since <= moment < self.until
        return in_force and any(opens == moment for opens, _ in self.windows(moment, moment + 1))

    def covers(self, cells: Ints) -> Flags:
        """A cell counts if it touches the area, so that no step inside the area goes unpaid."""
        if self.area is None:
            return np.ones(len(cells), bool)
        table = _cells_known(self.area)
        known = table[cells % _CELLS_KEPT]
        if len(missed := np.flatnonzero(abs(known) != cells)):
            new, row = np.unique(cells[missed], return_inverse=True)
            touched = self.area.touches(list(map(h3.cell_to_boundary, new.tolist())))
            signed = table[new % _CELLS_KEPT] = np.where(touched, new, -new)
            known[missed] = signed[row]
        return np.asarray(known > 0)


@lru_cache(maxsize=32)
def _cells_known(area: Area) -> Ints:
    """A hash table of cells, negative if outside. Sorting a slot's would slow its close.

    It is the area's, since each person who holds an offer has a copy with their own dates.
    """
    return np.zeros(_CELLS_KEPT, np.int64)


class Draw(NamedTuple):
    """A person's draw for an offer. `number` counts theirs from 0. It is won if `roll` < chance."""

    user_id: int
    offer: str
    number: int
    version: int
    time: float
    roll: float
    drawn: bool


class DrawnTime(NamedTuple):
    """For one offer: what was measured within draws that were won, by user and visit start."""

    offer: Offer
    user: Ints
    start: Ints
    covered_s: Floats


class VisitExtras(NamedTuple):
    """What offers add to each visit, as a multiple of its points: 2 where they count three times.

    `payer` is the place, among `names`, of the offer that adds it.
    """

    extra: Floats
    names: list[str]
    payer: NDArray[np.int32]


def offer_of(name: str, its: OfferSettings, settings: Settings, area: Area | None = None) -> Offer:
    """`area` is needed if the settings name a file. Raises if its hours never come."""
    zone = settings.clock.time_zone
    offer = Offer(
        name=name,
        factor=its.factor,
        chance=its.chance,
        hours=its.hours,
        time_zone=zone,
        starts=moment_of(its.starts, zone, is_end=False) if its.starts else -math.inf,
        ends=moment_of(its.ends, zone, is_end=True) if its.ends else math.inf,
        arms=tuple(its.arms),
        area=area if isinstance(its.area, str) else Area.box(*its.area),
    )
    if its.starts and not any(offer.windows(offer.starts, offer.starts + 3 * DAY_S)):
        raise InputError(
            f"offers.{name}.hours, {its.hours}, never come between {its.starts} and {its.ends}"
        )
    return offer


def is_due(offer: Offer, arm: str | None, now: float, last_draw_at: float | None) -> bool:
    """Whether someone who opens the page now gets a draw."""
    is_held = last_draw_at is not None and now < last_draw_at + DRAW_S
    return not (offer.is_task or is_held) and offer.is_for(arm) and offer.is_open(now)


def draw(seed: str, offer: Offer, user_id: int, number: int, now: float) -> Draw:
    """The roll depends on all that is stored of a draw, so the audit sees a change to any of it."""
    message = f"offer.{offer.name}.{offer.version}.{user_id}.{number}.{float(now)!r}"
    roll = int.from_bytes(hmac.digest(seed.encode(), message.encode(), "sha256")[:6]) / 2**48
    return Draw(
        user_id=user_id,
        offer=offer.name,
        number=number,
        version=offer.version,
        time=now,
        roll=roll,
        drawn=roll < offer.chance,
    )


def is_at_limit(
    contribution: float,
    quota_s: float,
    limit_s_per_bit: float | None,
    scheme: Scheme,
    rules: QuotaSettings,
) -> bool:
    """Whether someone's points already allow the most that one person may take.

    They are shown no offer. They are still drawn for, since earlier wins help to bring them there.
    """
    if limit_s_per_bit is not None:
        quota_s = max(quota_s, float(earned_limit_s(limit_s_per_bit, contribution, rules)))
    return quota_s >= take_limit_s(scheme, rules) - NEGLIGIBLE_S


def factor_at(offers: Iterable[Offer], cells: Ints, moment: float) -> Floats:
    """How many times points count in each cell at a moment, for someone who holds these offers."""
    factor = np.ones(len(cells))
    for offer in offers:
        if any(offer.windows(moment, moment + 1)):
            factor = np.maximum(factor, offer.factor * offer.covers(cells))
    return factor


def latest_draws(owner: Ints, drawn_at: Floats, user: Ints, time_s: Floats) -> Ints:
    """For each reading, the row of its user's last draw before it. With none, any other row."""
    order = np.argsort(owner + 1j * drawn_at)  # Complex numbers sort by one part, then the other.
    place = np.searchsorted((owner + 1j * drawn_at)[order], user + 1j * time_s, "right")
    return order[place - 1]


def seconds_within(time_s: Floats, covered_s: Floats, drawn_at: float | Floats) -> Floats:
    """What each reading gives to a draw's hour. One that began before the draw gives nothing."""
    left_s = drawn_at + DRAW_S - time_s
    return np.asarray(np.where(time_s >= drawn_at, np.clip(left_s, 0, covered_s), 0.0))


def extra_of(
    visits: Evidence,
    tasks: Iterable[Offer],
    drawn: Iterable[DrawnTime],
    arm_of: Sequence[str],
    slot_s: int,
) -> VisitExtras:
    """Of offers that add the same to a visit, the first by name pays.

    Where a draw begins or ends within a quarter of an hour, the visits of that quarter get the
    share of the person's measuring that fell within the draw. `arm_of` is indexed by user.
    """
    found = VisitExtras(np.zeros(len(visits.user)), [], np.zeros(len(visits.user), np.int32))
    if not len(visits.user):
        return found
    # Only the area tells one person's visits in a quarter apart, and quarters are far fewer.
    quarter, first = group_numbers(visits.user, visits.start)
    user, (starts, when) = visits.user[first], distinct(visits.start[first])
    ends = np.minimum(starts // VISIT_S * VISIT_S + VISIT_S, starts // slot_s * slot_s + slot_s)

    def holds(offer: Offer, since: float, until: float) -> Flags:
        spans = zip(np.maximum(starts, since), np.minimum(ends, until), strict=True)
        return np.array([a < b and any(offer.windows(a, b)) for a, b in spans])[when]

    shares: list[tuple[Offer, Floats | Flags]] = []
    for task in tasks:
        if task.since < ends[-1] and starts[0] < min(task.until, task.ends):
            theirs = np.isin(arm_of, task.arms)[user] if task.arms else True
            shares.append((task, holds(task, task.since, task.until) & theirs))
    if drawn := list(drawn):
        keys, whole_s = user * len(starts) + when, sums(quarter, visits.covered_s * visits.earning)
        for offer, owner, start, covered_s in drawn:
            place = np.searchsorted(starts, start).clip(max=len(starts) - 1)
            key = owner * len(starts) + place
            row = np.searchsorted(keys, key).clip(max=len(keys) - 1)
            is_there = (starts[place] == start) & (keys[row] == key)
            within_s = sums(row[is_there], covered_s[is_there], len(keys))
            share = np.divide(within_s, whole_s, out=np.zeros(len(whole_s)), where=whole_s > 0)
            # A draw that was shown is kept to, even if the offer has been changed or ended since.
            shares.append((offer, np.minimum(share, 1) * holds(offer, -math.inf, math.inf)))
    found.names.extend(sorted({offer.name for offer, its in shares if its.any()}))
    for offer, its in sorted(shares, key=lambda each: each[0].name):
        if its.any():
            extra = ((offer.factor - 1) * its)[quarter]
            if offer.area is not None:
                extra *= offer.covers(visits.cell)
            # The places only rise, and this is several times as fast as setting them by a mask.
            pays = (extra > found.extra) * np.int32(found.names.index(offer.name))
            np.maximum(found.payer, pays, out=found.payer)
            np.maximum(found.extra, extra, out=found.extra)
    return found
