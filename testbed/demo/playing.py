"""Playing a plan against a running provider, and passing over the idle slots."""

import asyncio
import math
from collections.abc import Sequence
from time import monotonic

import msgspec

from hubbub.errors import HubbubError
from phone_sim.fleet import Fleet
from provider.store.ledger import Slot
from provider.trial.folder import Trial
from testbed.demo.outcome import SlotOutcome
from testbed.demo.plan import SLOT_S, Plan
from testbed.demo.served import Served
from testbed.demo.view import Progress, View

_LOOK_EVERY_S = 0.1
_RECEIPT_PATIENCE_S = 30


async def play(
    plan: Plan, trial: Trial, served: Served, fleet: Fleet, view: View
) -> list[SlotOutcome]:
    """Return the spent slots once the plan is played out and the phones have their receipts."""
    trial.skip_clock(plan.start)
    for phone in fleet.phones:
        await phone.participant.sleep_until(plan.start)
        phone.participant.submit(plan.undated.get(phone.person.name, []))
    living = asyncio.create_task(
        fleet.run(sense_from=plan.start, sense_until=plan.end, use_until=math.inf)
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
    answered, answered_at, heard_wall = 0, -math.inf, monotonic()
    while True:
        await asyncio.wait([living], timeout=_LOOK_EVERY_S)
        if living.done():
            living.result()
        served.check_alive()
        slots = trial.slots()
        now, current = trial.now(), slots[-1]
        spent = _outcomes(plan, slots[:-1])[: plan.slots]
        if len(spent) == plan.slots and fleet.now() >= current.start:
            return spent

        next_busy = plan.next_busy_slot(current.start)
        idle = bool(plan.recorded) and next_busy > current.start and not current.qos
        if idle:
            for phone in fleet.phones:
                phone.hand_over(now)
        totals = fleet.totals()
        if totals.sent - totals.pending > answered:
            answered, answered_at, heard_wall = totals.sent - totals.pending, now, monotonic()
        elif not totals.pending:
            heard_wall = monotonic()
        # A phone in a dead spot waits out part of a slot, however long that is on the wall.
        elif monotonic() - heard_wall > _RECEIPT_PATIENCE_S + SLOT_S / plan.speed:
            raise HubbubError(
                f"{totals.pending:,} readings got no receipt; check that the broker at "
                f"{trial.broker_address} still runs"
            )
        # A reading stored in this slot earns quota in the next, which must then be played too.
        if idle and not totals.pending and answered_at < current.start:
            if next_busy == math.inf:
                return spent
            trial.skip_clock(next_busy)

        spending = _outcomes(plan, [current])
        view.show(
            Progress(
                now=now,
                fraction=plan.fraction_played(now),
                stored=totals.accepted,
                rejected=sum(totals.rejected.values()),
                slots=spent,
                current=spending[0] if spending else None,
            )
        )


def _outcomes(plan: Plan, slots: Sequence[Slot]) -> list[SlotOutcome]:
    """Those that the plan's readings paid for. A replay leaves out the ones that earned nothing."""
    return [
        msgspec.convert(slot._asdict(), SlotOutcome)
        for slot in slots
        if (slot.earned_in or 0) >= plan.start and (slot.qos or not plan.recorded)
    ]
