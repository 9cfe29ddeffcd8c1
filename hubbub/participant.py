"""The participant's side of the protocol, for simulated phones and real nodes alike.

Invariants:
- A batch leaves the outbox only on its receipt, or on a final error that names it.
- Each batch is counted once, when it leaves.
- Only `_send_what_is_due` publishes. Every other method changes state and wakes it.
"""

import asyncio
import logging
import math
import random
import secrets
import ssl
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from time import monotonic
from typing import Self

import aiomqtt
import msgspec
from msgspec.json import decode

from hubbub.clock import slot_start
from hubbub.device_link import DeviceLink
from hubbub.errors import HubbubError, InputError
from hubbub.learned_clock import LearnedClock
from hubbub.outbox import MemoryOutbox, Outbox
from hubbub.protocol import topics
from hubbub.protocol.address import BrokerAddress
from hubbub.protocol.messages import (
    Batch,
    Demand,
    Error,
    Network,
    Quota,
    Reading,
    Receipt,
    ServiceReply,
    ServiceRequest,
    Status,
    encode,
)

log = logging.getLogger(__name__)

_BATCH_READINGS = 1000
_FIRST_BACKOFF_S = 0.2
_LONGEST_BACKOFF_S = 30.0
_PING_EVERY_S = 900.0
# A newcomer has no retained quota, so asking for it again has to stop.
_QUOTA_SUBSCRIPTIONS = 3


@dataclass
class ReadingTotals:
    """Once the outbox is empty, sent = accepted + duplicate + rejected."""

    sent: int = 0
    accepted: int = 0
    duplicate: int = 0
    rejected: Counter[str] = field(default_factory=Counter)


@dataclass
class _Attempt:
    """A message that is sent again until it is answered. Its times are on the monotonic clock."""

    topic: str
    payload: bytes
    due: float = 0.0
    tries: int = 0
    first_sent: float | None = None
    answer: ServiceReply | Error | None = None


class Participant:
    """One account's device. It connects in the background, and again whenever the link drops.

        async with Participant(address, "ada", password) as ada:
            await ada.ready()
            ada.submit([Reading(time=ada.now(), lat=45.76, lon=4.83, laeq_db=63.4)])
            await ada.flush()

    `window` batches at most await a receipt; each is sent again after `resend_s` real seconds,
    then at growing intervals. Waits have no limit of their own (use `asyncio.timeout`), and raise
    HubbubError once the broker refuses the login.
    """

    def __init__(
        self,
        address: BrokerAddress,
        user: str,
        password: str | None,
        *,
        outbox: Outbox | None = None,
        network: Network | None = None,
        window: int = 8,
        resend_s: float = 5.0,
        tls_context: ssl.SSLContext | None = None,
    ) -> None:
        topics.check_user_name(user)
        self.user = user
        self.outbox = MemoryOutbox() if outbox is None else outbox
        self.totals = ReadingTotals()
        self.status: Status | None = None
        self.quota: Quota | None = None
        self.connected = False
        self._address, self._password, self._tls_context = address, password, tls_context
        self._network, self._window, self._resend_s = network, window, resend_s
        self._clock = LearnedClock()
        self._batches: dict[str, _Attempt] = {}
        self._requests: dict[str, _Attempt] = {}
        self._pings: dict[str, _Attempt] = {}
        self._ping_due = self._subscribe_due = self._hold_until = 0.0
        self._subscriptions = 0
        self._retained_to_come: set[str] = set()
        self._demand: Demand | None = None
        self._demand_lapses = self._demand_due = math.inf
        self._provider_away = False
        self._wants_link = True
        self._link_trouble = "no answer"
        self._failure: Exception | None = None
        self._waiters: set[asyncio.Future[None]] = set()
        self._work = asyncio.Event()

    async def __aenter__(self) -> Self:
        self._task = asyncio.create_task(self._stay_connected())
        return self

    async def __aexit__(self, *_: object) -> None:
        self._task.cancel()
        await asyncio.wait([self._task])
        self._failure = self._failure or HubbubError(f"{self.user}'s client is closed")
        self._notify()

    async def ready(self, timeout_s: float | None = None) -> Status:
        """Wait until the trial clock is known. A time-out is a HubbubError that says what lacks."""
        try:
            async with asyncio.timeout(timeout_s):
                await self._until(lambda: self._clock.known)
        except TimeoutError:
            raise HubbubError(
                f"no provider answers on the broker at {self._address}: start `hubbub serve`"
                if self.connected
                else f"cannot reach the broker at {self._address} ({self._link_trouble}): "
                "check the address, and that `hubbub serve` is running"
            ) from None
        assert self.status is not None
        return self.status

    def now(self) -> float:
        """The trial clock. It keeps running while the device is offline."""
        if self.status is None or not self._clock.known:
            raise HubbubError("the trial clock is not known yet: await ready() first")
        return self._clock.at(monotonic())

    async def sleep_until(self, trial_time: float) -> None:
        """Return once the trial clock reads `trial_time`, at once if it skips past it."""
        while True:
            await self._until(lambda: self._clock.known)
            left_s = (trial_time - self.now()) / self._clock.speed
            if left_s <= 0:
                return
            await self._changed(left_s)

    def submit(self, readings: Sequence[Reading]) -> None:
        """Put readings in the outbox, online or not."""
        for first in range(0, len(readings), _BATCH_READINGS):
            part = list(readings[first : first + _BATCH_READINGS])
            self.outbox.add(Batch(id=_new_id(), network=self._network, readings=part))
            self.totals.sent += len(part)
            self._work.set()

    async def flush(self) -> None:
        """Wait until the outbox is empty and the last demand has gone out."""
        await self._until(
            lambda: not len(self.outbox) and (not self._demand or self._demand_due == math.inf)
        )

    def declare(self, demand_s: float, *, standing: bool = False) -> None:
        """Ask for map time in the next slot, or in every slot.

        A demand gets no receipt, so it is sent again on each connection for as long as it holds.
        """
        longest_s = self.status.slot_s if self.status else math.inf
        if not (math.isfinite(demand_s) and 0 <= demand_s <= longest_s):
            raise InputError(f"demand_s must be from 0 to the length of a slot, got {demand_s}")
        self._demand = Demand(demand_s=float(demand_s), standing=standing)
        self._demand_due, self._demand_lapses = 0.0, math.inf
        self._date_demand()
        self._work.set()

    async def request_map(
        self, bbox: tuple[float, float, float, float] | None = None
    ) -> ServiceReply:
        """Look at the map. A denial is a reply; a request that breaks a rule is an InputError."""
        request = ServiceRequest(id=_new_id(), bbox=bbox)
        attempt = _Attempt(topics.up(self.user, "service"), encode(request))
        self._requests[request.id] = attempt
        self._work.set()
        try:
            await self._until(lambda: attempt.answer is not None)
        finally:
            self._requests.pop(request.id, None)
        if isinstance(attempt.answer, Error):
            raise InputError(f"the map request was refused: {attempt.answer.detail}")
        assert attempt.answer is not None
        return attempt.answer

    def go_offline(self) -> None:
        """Drop the connection, and make no other until `go_online`."""
        self._wants_link = False
        self._work.set()

    def go_online(self) -> None:
        self._wants_link = True
        self._notify()

    async def _until(self, condition: Callable[[], bool]) -> None:
        while not condition():
            await self._changed()

    async def _changed(self, timeout_s: float = math.inf) -> None:
        if self._failure:
            raise self._failure
        loop = asyncio.get_running_loop()
        waiter = loop.create_future()
        self._waiters.add(waiter)
        timer = loop.call_later(timeout_s, _wake, waiter) if timeout_s < math.inf else None
        try:
            await waiter
        finally:
            self._waiters.discard(waiter)
            if timer:
                timer.cancel()

    def _notify(self) -> None:
        for waiter in self._waiters:
            _wake(waiter)

    async def _stay_connected(self) -> None:
        backoff_s = _FIRST_BACKOFF_S
        while not self._failure:
            await self._until(lambda: self._wants_link)
            began = monotonic()
            try:
                await self._use_one_link()
            except aiomqtt.MqttError as error:
                self._link_trouble = str(error)
                log.info("%s: no link to %s: %s", self.user, self._address, error)
                if monotonic() - began > _LONGEST_BACKOFF_S:
                    backoff_s = _FIRST_BACKOFF_S
                await asyncio.sleep(backoff_s * random.uniform(0.5, 1))
                backoff_s = min(2 * backoff_s, _LONGEST_BACKOFF_S)
            except Exception as error:  # a refused login, a broken outbox: the caller must hear
                self._fail(error)
            else:
                backoff_s = _FIRST_BACKOFF_S

    def _fail(self, error: Exception) -> None:
        self._failure = error
        self.go_offline()
        self._notify()

    async def _use_one_link(self) -> None:
        link = DeviceLink(
            self._address,
            self.user,
            self._password,
            self._tls_context,
            on_message=self._receive,
            on_lost=self._work.set,
        )
        loop = asyncio.get_running_loop()
        async with link.opened():
            self.connected, self._provider_away = True, False
            self._subscribe_due, self._subscriptions = 0.0, 0
            self._send_everything_again()
            try:
                while self._wants_link:
                    if link.lost:
                        raise aiomqtt.MqttError("the connection was lost")
                    self._work.clear()
                    due = self._send_what_is_due(link, monotonic())
                    timer = loop.call_later(due - monotonic(), self._work.set)
                    try:
                        await self._work.wait()
                    finally:
                        timer.cancel()
            finally:
                self.connected = False

    def _send_everything_again(self) -> None:
        for attempt in (*self._batches.values(), *self._requests.values()):
            attempt.due, attempt.tries = 0.0, 0
        self._ping_due = self._demand_due = 0.0

    def _send_what_is_due(self, link: DeviceLink, wall: float) -> float:
        """Returns when there will next be something to send."""
        if wall >= self._subscribe_due:
            self._subscribe(link, wall)
        if wall < self._hold_until:
            return min(self._hold_until, self._subscribe_due)
        uploads = topics.up(self.user, "readings")
        if wall >= self._ping_due:
            ping = Batch(id=_new_id(), readings=[])
            self._pings = {ping.id: _Attempt(uploads, encode(ping))}
            self._ping_due = wall + _PING_EVERY_S
        attempts = [*self._pings.values()]
        # While the provider is away only the ping goes out; copies would pile up in its queue.
        if not self._provider_away:
            self._send_demand(link, wall)
            if len(self._batches) < min(self._window, len(self.outbox)):
                for batch in self.outbox.oldest(self._window):
                    if batch.id not in self._batches:
                        self._batches[batch.id] = _Attempt(uploads, encode(batch))
            attempts += [*self._batches.values(), *self._requests.values()]
        for attempt in attempts:
            if wall >= attempt.due:
                link.send(attempt.topic, attempt.payload)
                attempt.first_sent = attempt.first_sent or wall
                patience_s = self._resend_s * 2 ** min(attempt.tries, 4)
                attempt.due = wall + patience_s * random.uniform(1, 1.25)
                attempt.tries += 1
        return min(self._ping_due, self._subscribe_due, *(attempt.due for attempt in attempts))

    def _subscribe(self, link: DeviceLink, wall: float) -> None:
        """NATS can miss a retained message just after a restart; subscribing again fetches it."""
        if self._subscriptions == 0:
            self._retained_to_come = {"status", "quota"}
        elif self._subscriptions >= _QUOTA_SUBSCRIPTIONS:
            self._retained_to_come.discard("quota")
        if not self._retained_to_come:
            self._subscribe_due = math.inf
            return
        filters = {"status": topics.STATUS, "quota": topics.down(self.user, "#")}
        link.listen(*(filters[kind] for kind in sorted(self._retained_to_come)))
        self._subscribe_due = wall + self._resend_s / 5 * 2 ** min(self._subscriptions, 6)
        self._subscriptions += 1

    def _date_demand(self) -> None:
        """A demand for the next slot must not be delivered once that slot has begun."""
        undated = self._demand and not self._demand.standing and self._demand_lapses == math.inf
        if undated and self.status and self._clock.known:
            self._demand_lapses = slot_start(self.now(), self.status.slot_s) + self.status.slot_s

    def _send_demand(self, link: DeviceLink, wall: float) -> None:
        if self._demand and wall >= self._demand_due and self._clock.known:
            self._date_demand()
            if self.now() < self._demand_lapses:
                link.send(topics.up(self.user, "demand"), encode(self._demand))
            self._demand_due = math.inf
            self._notify()

    def _receive(self, topic: str, payload: bytes) -> None:
        kind = topic.rpartition("/")[2]
        try:
            if kind == "receipt":
                self._take_receipt(decode(payload, type=Receipt))
            elif kind == "service":
                reply = decode(payload, type=ServiceReply)
                if attempt := self._requests.pop(reply.id, None):
                    attempt.answer = reply
                if self._clock.known:
                    self._clock.observe(reply.now, received=monotonic())
            elif kind == "quota":
                quota = decode(payload, type=Quota) if payload else None
                if not quota or not self.quota or quota.slot_start >= self.quota.slot_start:
                    self.quota = quota
            elif kind == "error":
                self._take_error(decode(payload, type=Error))
            elif kind == "status":
                self._take_status(decode(payload, type=Status))
            self._retained_to_come.discard(kind)
        except (msgspec.DecodeError, UnicodeDecodeError) as error:
            log.warning("%s: ignored a message on %s: %s", self.user, topic, error)
        except Exception as error:
            self._fail(error)
        self._notify()

    def _take_status(self, status: Status) -> None:
        if status.speed <= 0 or status.slot_s <= 0:
            raise msgspec.ValidationError("speed and slot_s must be above 0")
        self.status = status
        self._clock.set_speed(status.speed, monotonic())
        self._note_provider(away=not status.online)
        self._ping_due = 0.0

    def _note_provider(self, *, away: bool) -> None:
        if self._provider_away and not away:
            self._send_everything_again()
        self._provider_away = away
        self._work.set()

    def _take_receipt(self, receipt: Receipt) -> None:
        ping = self._pings.pop(receipt.id, None)
        if self.status:
            asked = ping.first_sent if ping else None
            self._clock.observe(receipt.now, received=monotonic(), asked=asked)
        if self._settle(receipt.id):
            self.totals.accepted += receipt.accepted
            self.totals.duplicate += receipt.duplicate
            self.totals.rejected.update(receipt.rejected)
        self._note_provider(away=False)

    def _take_error(self, error: Error) -> None:
        self._work.set()
        if error.retry_at is not None:
            wait_s = self._resend_s
            if self._clock.known:
                wait_s = (error.retry_at - self.now()) / self._clock.speed
            # The floor keeps a time in the past from becoming a tight loop.
            self._hold_until = max(self._hold_until, monotonic() + max(wait_s, 0.05))
            for waiting in (self._batches, self._requests, self._pings):
                if error.id in waiting:
                    waiting[error.id].due = 0.0
            if error.topic.endswith("demand"):
                self._demand_due = 0.0
            return
        log.warning("%s: %s was refused: %s", self.user, error.topic, error.detail)
        if error.id is None:
            return
        if attempt := self._requests.pop(error.id, None):
            attempt.answer = error
        elif batch := self._settle(error.id):
            self.totals.rejected[error.reason] += len(batch.readings)

    def _settle(self, batch_id: str) -> Batch | None:
        self._batches.pop(batch_id, None)
        return self.outbox.remove(batch_id)


def _new_id() -> str:
    """Random, so that it is unique across restarts with nothing stored."""
    return secrets.token_hex(8)


def _wake(waiter: asyncio.Future[None]) -> None:
    if not waiter.done():
        waiter.set_result(None)
