"""What the store says of the time: how far the trial has got, and how much of that is certain."""

from collections.abc import Sequence
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from hubbub.clock import Clock
from hubbub.units import DAY_S
from provider.settings.sections import ClockSettings, Settings
from provider.store.ledger import state, stored_slots
from provider.store.schema import slots, tails, trial

# Real seconds by which clocks may differ without a word.
SLACK_S = 5
# Real seconds. A shorter gap between two slots is taken for downtime without a word.
LONG_GAP_S = DAY_S

_BEFORE = slots.alias("earlier")
_GAPS = (
    select(_BEFORE.c.end, slots.c.start)
    .join_from(slots, _BEFORE, _BEFORE.c.start == slots.c.earned_in)
    .where(slots.c.start > _BEFORE.c.end)
    .where(slots.c.start > select(func.coalesce(trial.c.confirmed_at, 0)).scalar_subquery())
    .order_by(slots.c.start)
)


class Gap(NamedTuple):
    """Time between two slots, in which no provider ran, or over which the clock jumped."""

    start: float
    end: float


def doubtful_s(gaps: Sequence[Gap], now: float) -> float:
    """The part of the time up to `now` that may never have passed. `gaps` are in order.

    Downtime looks just like a jump of the clock. So a gap is believed only once the trial has run
    for as long again, by when a wrong clock would have been noticed.
    """
    doubtful = later = 0.0
    for start, end in reversed(gaps):
        if now - end - later < end - start:
            doubtful += end - start
        later += end - start
    return doubtful


class ClockCheck(NamedTuple):
    """`reached` is the latest time that the trial has used, and `wall` the machine's."""

    clock: Clock
    reached: float
    wall: float
    chosen: ClockSettings

    @property
    def behind_s(self) -> float:
        """Real seconds until the trial's clock is past `reached`. No device is answered before."""
        return max(0.0, self.reached - self.clock.at(self.wall)) / self.clock.speed

    @property
    def right_clock(self) -> Clock:
        """The machine's own, unless the settings ask for a fast one or for another date."""
        if self.chosen.speed == 1 and not self.chosen.start:
            return Clock(self.wall, self.wall)
        return Clock(self.clock.at(self.wall), self.wall, self.clock.speed)

    @property
    def astray_s(self) -> float:
        """By how much the trial's clock leads the right one, as after a run at a demo's speed."""
        return self.clock.at(self.wall) - self.right_clock.anchor

    @property
    def error_s(self) -> float:
        """0 if the clocks agree."""
        error_s = max(self.behind_s, abs(self.astray_s))
        return error_s if error_s > SLACK_S else 0.0


def check(connection: Connection, settings: Settings, wall: float) -> ClockCheck | None:
    """None until the provider has first run."""
    stored = state.read(connection)
    if stored.clock is None:
        return None
    last_seen = connection.scalar(select(func.max(tails.c.last_seen)))
    reached = max(stored.clock.anchor, stored.open_slot or 0, last_seen or 0)
    return ClockCheck(clock=stored.clock, reached=reached, wall=wall, chosen=settings.clock)


def certain(connection: Connection, now: float) -> float:
    """`now`, less what may be a jump of the clock. Whatever cannot be undone goes by this."""
    if state.read(connection).open_slot is None:
        return now
    slot = stored_slots.open_slot(connection)
    lived = max(slot.end, connection.scalar(select(trial.c.confirmed_at)) or 0)
    gaps = list(map(Gap._make, connection.execute(_GAPS)))
    return min(now, lived) - doubtful_s(gaps, slot.start)


def doubtful_jump(connection: Connection, now: float, speed: float) -> Gap | None:
    """The latest long gap that nobody has confirmed, until the trial has run for as long again."""
    gaps = map(Gap._make, connection.execute(_GAPS).all()[::-1])
    return next((g for g in gaps if g.end - g.start >= max(LONG_GAP_S * speed, now - g.end)), None)


def confirm(connection: Connection, now: float) -> None:
    """The operator's word that it really is this late."""
    connection.execute(trial.update().values(confirmed_at=now))


def repaired_slot(connection: Connection) -> int | None:
    found: int | None = connection.scalar(select(trial.c.repaired_slot))
    return found
