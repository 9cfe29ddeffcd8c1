"""Slots, and each arm's market in them."""

import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Connection, bindparam, func, select

from provider.settings.arms import OUTSIDE, of_market
from provider.settings.sections import Settings
from provider.store.schema import markets as market_rows
from provider.store.schema import slots, trial

# In place of a scheme, in a slot whose arms each have their own.
BY_ARM = "by arm"
_SPENDING = ("used_s", "burst_s", "welcome_s", "free_s", "denials")
_SUMMED = ("participants", "total_s", "demand_s", "granted_s", "welfare", *_SPENDING)


class Slot(NamedTuple):
    """A slot with the quotas that are spent in it. The trial's first has none, and no `earned_in`.

    `used_s` is guaranteed quota spent; bursts and welcome grants are counted apart from it.
    With an `arm`, it is that arm's market in the slot, which has `share` of the trial's people.
    If what earned its quotas was valued against a stale layer, `stale_layer` is that layer's slot.
    It has a `seed` if a researcher's scheme was asked for quotas, and `bonuses` if offers paid.
    `draw_s` is the time that `earned_in` had booked to draws at its close.
    """

    start: int
    end: int
    scheme: str
    settings: str
    burst_limit: float
    fallback: str | None = None
    closed: bool = False
    redacted: bool = False
    earned_in: int | None = None
    participants: int = 0
    qos: float = 0.0
    total_s: float = 0.0
    demand_s: float = 0.0
    granted_s: float = 0.0
    jain: float = 1.0
    welfare: float = 0.0
    used_s: float = 0.0
    burst_s: float = 0.0
    welcome_s: float = 0.0
    denials: int = 0
    limit_s_per_bit: float | None = None
    effort_share: float | None = None
    free_s: float = 0.0
    stale_layer: int | None = None
    seed: str | None = None
    bonuses: str | None = None
    draw_s: float | None = None
    arm: str | None = None
    share: float = 1.0

    @property
    def market_seed(self) -> str | None:
        return self.seed and f"{self.seed}/{self.arm or OUTSIDE}"


_OF_SLOT = [name for name in Slot._fields if name in slots.c]
_OF_MARKET = [name for name in Slot._fields if name in market_rows.c]
SLOTS = select(*(slots.c[name] for name in _OF_SLOT))
_MARKETS = select(*(market_rows.c[name] for name in _OF_MARKET)).where(
    market_rows.c.slot == bindparam("at")
)
_OPEN_SLOT = SLOTS.where(slots.c.start == select(trial.c.open_slot).scalar_subquery())
_LOCKED_SLOT = _OPEN_SLOT.with_for_update(of=slots)
_UPDATE_SLOT = slots.update().where(slots.c.start == bindparam("at"))
_UPDATE_MARKET = market_rows.update().where(
    market_rows.c.slot == bindparam("at"), market_rows.c.arm == bindparam("of")
)


def all_slots(connection: Connection) -> list[Slot]:
    return [Slot(*row) for row in connection.execute(SLOTS.order_by(slots.c.start))]


def bonus_by_offer(connection: Connection) -> dict[str, float]:
    """The points that each offer has added in all."""
    total: dict[str, float] = {}
    for text in connection.scalars(select(slots.c.bonuses).where(slots.c.bonuses.is_not(None))):
        for name, bits in msgspec.json.decode(text).items():
            total[name] = total.get(name, 0) + bits
    return total


def settings_of(slot: Slot) -> Settings:
    """The settings by which a slot's quotas were worked out, or those of one of its markets."""
    return of_market(_decoded(slot.settings), slot.arm, slot.share)


def settings_that_valued(connection: Connection, slot: int) -> Settings | None:
    """Those of the close of a slot, which are kept with the slot that it opened."""
    query = select(slots.c.settings).where(slots.c.start > slot, slots.c.earned_in == slot)
    text: str | None = connection.scalar(query.limit(1))
    return _decoded(text) if text else None


@lru_cache(maxsize=64)
def _decoded(settings: str) -> Settings:
    return msgspec.json.decode(settings, type=Settings)


def open_slot(connection: Connection, *, lock: bool = False) -> Slot:
    """With `lock`, no other provider spends from it until the transaction ends."""
    return Slot(*connection.execute(_LOCKED_SLOT if lock else _OPEN_SLOT).one())


def markets(connection: Connection, slot: Slot) -> list[Slot]:
    """That of those outside the experiment, then each arm's. With no arms, the slot is the one."""
    if slot.scheme != BY_ARM:
        return [slot]
    rows = connection.execute(_MARKETS, {"at": slot.start})
    return sorted((slot._replace(**row._asdict()) for row in rows), key=lambda each: each.arm or "")


def spending_by_arm(connection: Connection) -> dict[str, tuple[float, float, float]]:
    """Over the closed slots: the quota granted, the quota used, and all other time on the map."""
    c = market_rows.c
    sums = map(func.sum, (c.granted_s, c.used_s, c.burst_s + c.welcome_s + c.free_s))
    query = select(c.arm, *sums).where(c.slot == slots.c.start, slots.c.closed).group_by(c.arm)
    return {arm: (quota, used, other) for arm, quota, used, other in connection.execute(query)}


def market_of(in_slot: Sequence[Slot], arm: str | None) -> Slot:
    """An arm that was added after the slot opened has no market in it, and counts as outside."""
    return next((market for market in in_slot if market.arm == arm), in_slot[0])


def whole(in_slot: Sequence[Slot]) -> Slot:
    """The slot of these markets. A ratio is the mean over the people in markets with a total."""
    if in_slot[0].arm is None:
        return in_slot[0]

    def mean(name: str) -> float | None:
        pairs = [(getattr(each, name), each.participants) for each in in_slot if each.total_s]
        pairs = [(value, people) for value, people in pairs if people and value is not None]
        people = sum(people for _, people in pairs)
        return math.fsum(value * people for value, people in pairs) / people if people else None

    summed: dict[str, Any] = {
        name: sum(getattr(each, name) for each in in_slot) for name in _SUMMED
    }
    return in_slot[0]._replace(
        arm=None,
        share=1.0,
        scheme=BY_ARM,
        fallback="; ".join(each.fallback for each in in_slot if each.fallback) or None,
        burst_limit=max(each.burst_limit for each in in_slot),
        limit_s_per_bit=None,
        qos=mean("qos") or 0.0,
        jain=mean("jain") or 1.0,
        effort_share=mean("effort_share"),
        **summed,
    )


def begin_slot(connection: Connection, slot: Slot, in_slot: Sequence[Slot] = ()) -> None:
    """Open a slot and close the one before. A slot's start is a key, so it cannot open twice."""
    if slot.earned_in is not None:
        connection.execute(_UPDATE_SLOT, {"at": slot.earned_in, "closed": True})
    connection.execute(slots.insert(), _values(slot, _OF_SLOT))
    if slot.scheme == BY_ARM:
        of_arms = [{"slot": slot.start, **_values(each, _OF_MARKET)} for each in in_slot]
        connection.execute(market_rows.insert(), of_arms)
    connection.execute(trial.update().values(open_slot=slot.start, opening_slot=None))


def set_spending(connection: Connection, slot: Slot) -> None:
    """Of a slot, or of one of its markets."""
    values = {"at": slot.start, **_values(slot, (*_SPENDING, "burst_limit"))}
    if slot.arm is None:
        connection.execute(_UPDATE_SLOT, values)
    else:
        connection.execute(_UPDATE_MARKET, values | {"of": slot.arm})


def _values(slot: Slot, names: Sequence[str]) -> dict[str, object]:
    return {name: getattr(slot, name) for name in names}
