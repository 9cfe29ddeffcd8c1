"""Playing a plan against a running provider, and passing over the idle slots.

The first hour is played step by step, so that a seed fixes the first quotas. On a running clock, a
busy computer's batches land after the first close, and no earlier points make up for them. So the
clock stands at each step until every batch has its receipt.
"""

import asyncio
import functools
import math
from collections.abc import Callable, Sequence
from time import monotonic
from typing import NamedTuple

import msgspec

from hubbub.errors import HubbubError
from phone_sim.fleet import Fleet, FleetTotals
from phone_sim.phone import Phone
from provider.store.ledger.stored_slots import Slot
from provider.trial.folder import Trial
from testbed.demo.outcome import SlotOutcome
from testbed.demo.plan import GUEST_SPEED, SLOT_S, Plan
from testbed.demo.served import Served
from testbed.demo.view import Progress, View

_LOOK_EVERY_S = 0.1

RECEIPT_PATIENCE_S = 30

_STEP_S = 300
# A clock's speed must be above 0. At this one, it does not gain a second in `RECEIPT_PATIENCE_S`.
_STANDING = 0.001
_AHEAD_WALL_S = 0.2


class _Bits(NamedTuple):
    held: float
    added: float


async def play(
    plan: Plan, trial: Trial, served: Served, fleet: Fleet, view: View
) -> list[SlotOutcome]:
    """Return the spent slots once the plan is played out and the phones have their receipts."""
    start = plan.start
    # A guest needs the first hour to measure in.
    if plan.recorded or plan.speed <= GUEST_SPEED:
        trial.skip_clock(start)
        for phone in fleet.phones:
            await phone.participant.sleep_until(start)
            phone.participant.submit(plan.undated.get(phone.person.name, []))
    else:
        start = await play_first_hour(
            plan,
            trial,
            served,
            fleet,
            lambda: view.show(_progress(plan, trial.now(), fleet.totals())),
        )
    living = asyncio.create_task(
        fleet.run(sense_from=start, sense_until=plan.end, use_until=math.inf)
    )
    try:
        spent = await _follow(plan, trial, served, fleet, view, living)
        # The fleet answers a first cancellation by draining its outboxes, and a second by stopping.
        living.cancel()
        await asyncio.wait([living])
        return spent
    finally:
        while living.cancel():
            await asyncio.wait([living], timeout=_LOOK_EVERY_S)


async def _follow(
    plan: Plan, trial: Trial, served: Served, fleet: Fleet, view: View, living: asyncio.Task[object]
) -> list[SlotOutcome]:
    reporter = _Reporter(plan, trial)
    answered, answered_at, heard_wall = 0, -math.inf, monotonic()
    while True:
        await asyncio.wait([living], timeout=_LOOK_EVERY_S)
        if living.done():
            living.result()
        served.check_alive()
        slots = trial.slots()
        now, current = trial.now(), slots[-1]
        spent = reporter.outcomes(slots[:-1])[: plan.slots]
        if len(spent) == plan.slots and fleet.now() >= current.start:
            return spent

        next_busy = plan.next_busy_slot(current.start)
        idle = (
            bool(plan.recorded)
            and next_busy > current.start
            and not reporter.follows_readings(current)
        )
        if idle:
            for phone in fleet.phones:
                phone.hand_over(now)
        totals = fleet.totals()
        if totals.sent - totals.pending > answered:
            answered, answered_at, heard_wall = totals.sent - totals.pending, now, monotonic()
        elif not totals.pending:
            heard_wall = monotonic()
        # A phone in a dead spot waits out part of a slot, however long that is on the wall.
        elif monotonic() - heard_wall > RECEIPT_PATIENCE_S + SLOT_S / plan.speed:
            raise no_receipts(trial, totals.pending)
        # A reading stored in this slot earns quota in the next, which must then be played too.
        if idle and not totals.pending and answered_at < current.start:
            if next_busy == math.inf:
                return spent
            trial.skip_clock(next_busy)

        spending = reporter.outcomes([current])
        view.show(_progress(plan, now, totals, spent, spending[0] if spending else None))


def _progress(
    plan: Plan,
    now: float,
    totals: FleetTotals,
    spent: Sequence[SlotOutcome] = (),
    current: SlotOutcome | None = None,
) -> Progress:
    return Progress(
        now=now,
        fraction=plan.fraction_played(now),
        stored=totals.accepted,
        rejected=sum(totals.rejected.values()),
        slots=list(spent),
        current=current,
    )


class _Reporter:
    """Picks the slots to report. What a slot was earned by never changes, so it is read once."""

    def __init__(self, plan: Plan, trial: Trial) -> None:
        self._plan, self._trial = plan, trial
        self._points_last = bool(trial.settings.quota.half_life_s)
        self._recorded = set(plan.recorded)
        self._bits = functools.cache(self._read_bits)

    def outcomes(self, slots: Sequence[Slot]) -> list[SlotOutcome]:
        """Those that the plan's readings paid for. A replay leaves out the idle ones."""
        return [
            msgspec.convert(
                slot._asdict()
                | {"bits": self._bits(slot.start).held if self._points_last else None},
                SlotOutcome,
            )
            for slot in slots
            if (slot.earned_in or 0) >= self._plan.start
            and (not self._recorded or self.follows_readings(slot))
        ]

    def follows_readings(self, slot: Slot) -> bool:
        """Where points last, every slot has quotas, but a recorded person wants only these."""
        if not slot.qos or not self._points_last:
            return bool(slot.qos)
        return slot.earned_in in self._recorded or self._bits(slot.start).added > 0

    def _read_bits(self, start: int) -> _Bits:
        rows = self._trial.ledger(start)
        return _Bits(
            held=math.fsum(r.contribution for r in rows), added=math.fsum(r.added for r in rows)
        )


def no_receipts(trial: Trial, pending: int) -> HubbubError:
    fault = f"{pending:,} readings got no receipt" if pending else "the provider does not answer"
    return HubbubError(f"{fault}; check that the broker at {trial.broker_address} still runs")


async def play_first_hour(
    plan: Plan, trial: Trial, served: Served, fleet: Fleet, show: Callable[[], None]
) -> int:
    """Returns its end, from which the clock runs again. Nobody has a quota to spend before then."""

    async def until(done: Callable[[], bool]) -> None:
        pending, heard = 0, monotonic()
        while not done():
            served.check_alive()
            if pending != (pending := fleet.totals().pending):
                heard = monotonic()
            elif monotonic() - heard > RECEIPT_PATIENCE_S:
                raise no_receipts(trial, pending)
            await asyncio.sleep(0.02)

    async def move_clock(to: float, speed: float) -> None:
        """The provider sends a new status once it has followed."""
        last = fleet.status
        trial.skip_clock(to, speed=speed)
        await until(lambda: fleet.status is not last)

    def know_the_time() -> bool:
        latest = trial.now() + _AHEAD_WALL_S * plan.speed
        return all(end <= phone.participant.now() <= latest for phone in fleet.phones)

    async def look(phone: Phone, begins: int) -> None:
        """A lease to a step, so that the welcome goes when it would have."""
        use = phone.person.map_use(plan.start, SLOT_S)
        opened = sum(at < begins + _STEP_S for at in use.opens_at)
        if opened and looked_s[phone] < use.actual_s * opened / len(use.opens_at):
            reply = await phone.participant.request_map(use.bbox)
            looked_s[phone] += reply.charged_s or _STEP_S

    end = plan.start + SLOT_S
    looked_s = dict.fromkeys(fleet.phones, 0.0)
    for begins in range(plan.start, end, _STEP_S):
        await move_clock(begins + _STEP_S - 2, _STANDING)
        for phone in fleet.phones:
            person, participant = phone.person, phone.participant
            if begins == plan.start:
                # A phone's own clock runs on, and could let any other demand lapse unsent.
                participant.declare(person.map_use(end, SLOT_S).declared_s, standing=True)
            participant.submit(person.readings(begins, begins + _STEP_S).messages())
        await until(lambda: not fleet.totals().pending)
        looks = asyncio.gather(*(look(phone, begins) for phone in fleet.phones))
        try:
            await until(looks.done)
        except BaseException:
            looks.cancel()
            await asyncio.wait([looks])
            looks.exception()
            raise
        await looks
        show()
    await move_clock(end, plan.speed)
    await until(know_the_time)
    return end
