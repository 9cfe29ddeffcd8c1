"""Playing a plan against a running provider, and passing over the idle slots."""

import asyncio
import functools
import math
from collections.abc import Sequence
from time import monotonic
from typing import NamedTuple

import msgspec

from phone_sim.fleet import Fleet, FleetTotals
from provider.store.ledger.stored_slots import Slot
from provider.trial.folder import Trial
from testbed.demo.guest import GUEST_SPEED
from testbed.demo.opening import RECEIPT_PATIENCE_S, no_receipts, play_first_hour
from testbed.demo.outcome import SlotOutcome
from testbed.demo.plan import SLOT_S, Plan
from testbed.demo.served import Served
from testbed.demo.view import Progress, View

_LOOK_EVERY_S = 0.1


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
