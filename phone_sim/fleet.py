"""Many phones in one event loop, each on its own MQTT connection."""

import asyncio
import contextlib
import logging
import math
import resource
from collections import Counter
from collections.abc import Callable, Coroutine, Iterable, Mapping, Sequence
from dataclasses import dataclass
from time import monotonic
from typing import Any, Self

from hubbub.client.participant import Participant
from hubbub.errors import HubbubError, InputError
from hubbub.protocol.address import BrokerAddress
from hubbub.protocol.messages import Status
from phone_sim.person import Person
from phone_sim.phone import Phone

log = logging.getLogger(__name__)

_CONNECTING_AT_ONCE = 32
_SPARE_FILES = 256
_LAG_CHECK_WALL_S = 0.1
_LAG_WINDOW_WALL_S = 1.0
# Every phone plans its hour at the same moment. That one stall is no bottleneck.
_LATE_WINDOWS = 3
# The simulator is late when its timers are, on average, this far behind on both clocks.
_LATE_TRIAL_S, _LATE_WALL_S = 30.0, 0.05


@dataclass(frozen=True)
class FleetTotals:
    """Counts of readings, with sent = accepted + duplicate + rejected + pending, and of leases."""

    phones: int
    connected: int
    sent: int
    accepted: int
    duplicate: int
    rejected: dict[str, int]
    pending: int
    leases: dict[str, int]
    leased_s: dict[str, float]
    denials: int


class Fleet:
    """Entering connects every phone and learns the trial clock; `run` then acts the people out.

        async with Fleet(address, people, passwords) as fleet:
            await fleet.run(sense_until=fleet.now() + 3600)

    `patience_s` is how many real seconds to wait for a provider that does not answer.
    """

    def __init__(
        self,
        address: BrokerAddress,
        people: Sequence[Person],
        passwords: Mapping[str, str | None],
        *,
        warn: Callable[[str], None] = log.warning,
        patience_s: float = 15.0,
    ) -> None:
        if not people:
            raise InputError("a simulation needs at least one phone")
        self.phones = [
            Phone(p, Participant(address, p.name, passwords[p.name], network=p.network))
            for p in people
        ]
        self._warn, self._patience_s = warn, patience_s
        self._connections = contextlib.AsyncExitStack()

    async def __aenter__(self) -> Self:
        _allow_open_files(len(self.phones) + _SPARE_FILES)
        turn = asyncio.Semaphore(_CONNECTING_AT_ONCE)

        async def connect(phone: Phone) -> None:
            async with turn:
                await self._connections.enter_async_context(phone.participant)
                await phone.participant.ready(self._patience_s)

        try:
            await _together(map(connect, self.phones))
        except BaseException:
            await self._connections.aclose()
            raise
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._connections.aclose()

    @property
    def status(self) -> Status:
        status = self.phones[0].participant.status
        assert status is not None, "enter the fleet first"
        return status

    def now(self) -> float:
        """The trial clock, by the phone that heard it last: one in a dead spot misses a skip."""
        return max(phone.participant.now() for phone in self.phones)

    def totals(self) -> FleetTotals:
        """The counts so far."""
        readings = [phone.participant.totals for phone in self.phones]
        sent = sum(each.sent for each in readings)
        accepted = sum(each.accepted for each in readings)
        duplicate = sum(each.duplicate for each in readings)
        rejected: Counter[str] = sum((each.rejected for each in readings), Counter())
        leases: Counter[str] = sum((phone.leases for phone in self.phones), Counter())
        sources = ("quota", "burst", "welcome")
        return FleetTotals(
            phones=len(self.phones),
            connected=sum(phone.participant.connected for phone in self.phones),
            sent=sent,
            accepted=accepted,
            duplicate=duplicate,
            rejected=dict(sorted(rejected.items())),
            pending=sent - accepted - duplicate - rejected.total(),
            leases={source: leases[source] for source in sources},
            leased_s={
                source: round(sum(phone.leased_s.get(source, 0.0) for phone in self.phones), 3)
                for source in sources
            },
            denials=sum(phone.denials for phone in self.phones),
        )

    async def run(
        self,
        *,
        sense_from: float | None = None,
        sense_until: float = math.inf,
        use_until: float | None = None,
    ) -> FleetTotals:
        """Act until both trial times have passed, or until cancelled; then drain the outboxes.

        Readings begin at `sense_from` (default: now). The map is used from now until `use_until`
        (default: `sense_until`). A second cancellation cuts the draining short.
        """
        start = self.now() if sense_from is None else sense_from
        use_until = sense_until if use_until is None else use_until
        watch = asyncio.create_task(self._watch_own_lag())
        try:
            await _together(phone.live(start, sense_until, use_until) for phone in self.phones)
        except asyncio.CancelledError:
            now = self.now()
            for phone in self.phones:
                phone.hand_over(now)
            await self._drain()
            raise
        finally:
            watch.cancel()
        await self._drain()
        return self.totals()

    async def _drain(self) -> None:
        """Wait for the receipts, for as long as they keep coming."""
        before = math.inf
        while 0 < (pending := self.totals().pending) < before:
            before = pending
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._patience_s):
                    await _together(phone.participant.flush() for phone in self.phones)
        if pending:
            self._warn(f"{pending} readings got no receipt: is `hubbub serve` still running?")

    async def _watch_own_lag(self) -> None:
        late_windows = 0
        while late_windows < _LATE_WINDOWS:
            began, checks = monotonic(), 0
            while monotonic() - began < _LAG_WINDOW_WALL_S:
                await asyncio.sleep(_LAG_CHECK_WALL_S)
                checks += 1
            lag_wall_s = (monotonic() - began) / checks - _LAG_CHECK_WALL_S
            lag_s = lag_wall_s * self.status.speed
            late = lag_wall_s > _LATE_WALL_S and (lag_s > _LATE_TRIAL_S or lag_wall_s > 1)
            late_windows = late_windows + 1 if late else 0
        self._warn(
            f"the simulator itself runs {lag_s:.0f} trial seconds late, so its phones use "
            "the map less than they mean to: use fewer phones or a lower speed"
        )


async def _together(jobs: Iterable[Coroutine[Any, Any, None]]) -> None:
    """Run all; the first failure stops the rest and is raised as itself, not in a group."""
    try:
        async with asyncio.TaskGroup() as group:
            for job in jobs:
                group.create_task(job)
    except ExceptionGroup as failures:
        first: Exception = failures
        while isinstance(first, ExceptionGroup):
            first = first.exceptions[0]
        raise first from None


def _allow_open_files(needed: int) -> None:
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    except (ValueError, OSError):
        raise HubbubError(
            f"these phones need {needed} open files, and the system allows {hard}: "
            "use fewer phones, or raise the hard limit (`ulimit -Hn`)"
        ) from None
