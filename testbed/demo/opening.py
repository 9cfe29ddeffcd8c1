"""The demo's first hour, played step by step so that a seed fixes the first quotas.

On a running clock, a busy computer's batches land after the first close, and no earlier points
make up for them. So the clock stands at each step until every batch has its receipt.
"""

import asyncio
from collections.abc import Callable
from time import monotonic

from hubbub.errors import HubbubError
from phone_sim.fleet import Fleet
from phone_sim.phone import Phone
from provider.trial.folder import Trial
from testbed.demo.plan import SLOT_S, Plan
from testbed.demo.served import Served

RECEIPT_PATIENCE_S = 30

_STEP_S = 300
# A clock's speed must be above 0. At this one, it does not gain a second in `RECEIPT_PATIENCE_S`.
_STANDING = 0.001
_AHEAD_WALL_S = 0.2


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
