"""What a device has yet to send to the provider, and what it has heard back. Nothing here waits.

Invariants:
- A batch leaves the outbox only on its receipt, or on a final error that names it. `internal`
  is not final.
- Each batch is counted once, when it leaves.
- Only `send_what_is_due` publishes. Every other method changes state and calls `on_work`.
"""

import logging
import math
import random
import secrets
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import islice
from time import monotonic
from typing import NamedTuple

import msgspec
from msgspec.json import decode

from hubbub.client.device_link import DeviceLink
from hubbub.client.outbox import PAUSE_S, FailedBatches, Outbox
from hubbub.clock import LearnedClock, slot_start
from hubbub.errors import HubbubError, InputError
from hubbub.protocol import topics
from hubbub.protocol.messages import (
    Batch,
    Demand,
    Error,
    Network,
    OffersReply,
    OffersRequest,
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
_PING_EVERY_S = 900.0
# A newcomer has no retained quota, so asking for it again has to stop.
_QUOTA_SUBSCRIPTIONS = 3
# A provider that fails on everything must not draw a whole backlog from the disk into memory.
_MANY_FAILED = 32


@dataclass
class ReadingTotals:
    """Once the outbox is empty, sent = accepted + duplicate + rejected."""

    sent: int = 0
    accepted: int = 0
    duplicate: int = 0
    rejected: Counter[str] = field(default_factory=Counter)


@dataclass
class Attempt:
    """A message that is sent again until it is answered. Its times are on the monotonic clock."""

    topic: str
    payload: bytes
    due: float = 0.0
    tries: int = 0
    first_sent: float | None = None
    answer: ServiceReply | OffersReply | Error | None = None


class Conversation:
    """It outlasts connections. `on_change` tells whoever waits to look at it again."""

    def __init__(
        self,
        user: str,
        outbox: Outbox,
        *,
        network: Network | None,
        window: int,
        resend_s: float,
        on_work: Callable[[], None],
        on_change: Callable[[], None],
    ) -> None:
        self.user, self.outbox = user, outbox
        self.totals = ReadingTotals()
        self.status: Status | None = None
        self.quota: Quota | None = None
        self._on_work, self._on_change = on_work, on_change
        self._network, self._window, self._resend_s = network, window, resend_s
        # Shut to one batch when told to wait, and opened by each receipt: a throttled backlog
        # would otherwise be uploaded a whole window at a time, for one batch to be taken.
        self._open_window = float(window)
        self.clock = LearnedClock()
        self._batches: dict[str, Attempt] = {}
        self._failed = FailedBatches()
        self._requests: dict[str, Attempt] = {}
        self._lease = RunningLease()
        # Among the requests until it is answered, or the lease has run out at `_done_lapses`.
        self._done_id, self._done_lapses = "", 0.0
        self._pings: dict[str, Attempt] = {}
        self._ping_due = self._subscribe_due = self._hold_until = 0.0
        self._subscriptions = 0
        self._retained_to_come: set[str] = set()
        self._demand: Demand | None = None
        self._demand_lapses = self._demand_due = math.inf
        self._provider_away = False

    @property
    def is_flushed(self) -> bool:
        return not len(self.outbox) and (not self._demand or self._demand_due == math.inf)

    def now(self) -> float:
        if self.status is None or not self.clock.known:
            raise HubbubError("the trial clock is not known yet: await ready() first")
        return self.clock.at(monotonic())

    def submit(self, readings: Sequence[Reading]) -> None:
        for first in range(0, len(readings), _BATCH_READINGS):
            part = list(readings[first : first + _BATCH_READINGS])
            self.outbox.add(Batch(id=_new_id(), network=self._network, readings=part))
            self.totals.sent += len(part)
            self._on_work()

    def declare(self, demand_s: float, *, standing: bool = False) -> None:
        longest_s = self.status.slot_s if self.status else math.inf
        if not (math.isfinite(demand_s) and 0 <= demand_s <= longest_s):
            raise InputError(f"demand_s must be from 0 to the length of a slot, got {demand_s}")
        self._demand = Demand(demand_s=float(demand_s), standing=standing)
        self._demand_due, self._demand_lapses = 0.0, math.inf
        self._date_demand()
        self._on_work()

    @contextmanager
    def asking(self, bbox: tuple[float, float, float, float] | None) -> Iterator[Attempt]:
        """A map request, which is sent again until it has its `answer` or the block ends."""
        self._drop_done()
        request = ServiceRequest(id=_new_id(), bbox=bbox)
        try:
            yield self._request(request)
        finally:
            self._requests.pop(request.id, None)

    @contextmanager
    def asking_for_offers(self, *, draw: bool) -> Iterator[Attempt]:
        request = OffersRequest(id=_new_id(), draw=draw)
        try:
            yield self._request(request)
        finally:
            self._requests.pop(request.id, None)

    @property
    def pending_done(self) -> Attempt | None:
        return self._requests.get(self._done_id)

    def done(self) -> Attempt | None:
        """End the lease, if one may be running. A new look or its own end calls this off."""
        running = self._lease.at(self.now()) if self.status and self.clock.known else None
        if running and not self.pending_done:
            self._done_id, self._done_lapses = _new_id(), running.until
            self._request(ServiceRequest(id=self._done_id, done=True, lease=running.id))
        return self.pending_done

    def _drop_done(self) -> None:
        if self._requests.pop(self._done_id, None):
            self._on_change()
        self._done_id = ""

    def _request(self, request: ServiceRequest | OffersRequest) -> Attempt:
        kind: topics.Up = "offers" if isinstance(request, OffersRequest) else "service"
        attempt = Attempt(topics.up(self.user, kind), encode(request))
        self._requests[request.id] = attempt
        self._on_work()
        return attempt

    def begin_connection(self) -> None:
        self._provider_away = False
        self._subscribe_due, self._subscriptions = 0.0, 0
        self._send_everything_again()

    def _send_everything_again(self) -> None:
        for attempt in (*self._batches.values(), *self._requests.values()):
            attempt.due, attempt.tries = 0.0, 0
        self._ping_due = self._demand_due = 0.0

    def send_what_is_due(self, link: DeviceLink, wall: float) -> float:
        """Returns when there will next be something to send."""
        if wall >= self._subscribe_due:
            self._subscribe(link, wall)
        if wall < self._hold_until:
            return min(self._hold_until, self._subscribe_due)
        uploads = topics.up(self.user, "readings")
        if wall >= self._ping_due:
            ping = Batch(id=_new_id(), readings=[])
            self._pings = {ping.id: Attempt(uploads, encode(ping))}
            self._ping_due = wall + _PING_EVERY_S
        attempts, retry_due = [*self._pings.values()], math.inf
        # While the provider is away only the ping goes out; copies would pile up in its queue.
        if not self._provider_away:
            self._send_demand(link, wall)
            if len(self._batches) < min(self._window, len(self.outbox)):
                for batch in self.outbox.oldest(self._window + len(self._failed)):
                    if batch.id not in self._batches and batch.id not in self._failed:
                        self._batches[batch.id] = Attempt(uploads, encode(batch))
            if wall >= self._failed.due:
                link.send(uploads, self._failed.take_turn(wall))
            retry_due = self._failed.due
            attempts += islice(self._batches.values(), int(self._open_window))
            if self.pending_done and self.now() >= self._done_lapses:
                self._drop_done()
            for request_id in self._requests.keys() - {self._done_id}:
                if self._requests[request_id].topic.endswith("service"):
                    self._lease.note_asked(request_id)
            attempts += self._requests.values()
        for attempt in attempts:
            if wall >= attempt.due:
                link.send(attempt.topic, attempt.payload)
                attempt.first_sent = attempt.first_sent or wall
                patience_s = self._resend_s * 2 ** min(attempt.tries, 4)
                attempt.due = wall + patience_s * random.uniform(1, 1.25)
                attempt.tries += 1
        return min(self._ping_due, self._subscribe_due, retry_due, *(each.due for each in attempts))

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
        if undated and self.status and self.clock.known:
            self._demand_lapses = slot_start(self.now(), self.status.slot_s) + self.status.slot_s

    def _send_demand(self, link: DeviceLink, wall: float) -> None:
        if self._demand and wall >= self._demand_due and self.clock.known:
            self._date_demand()
            if self.now() < self._demand_lapses:
                link.send(topics.up(self.user, "demand"), encode(self._demand))
            self._demand_due = math.inf
            self._on_change()

    def receive(self, topic: str, payload: bytes) -> None:
        kind = topic.rpartition("/")[2]
        try:
            if kind == "receipt":
                self._take_receipt(decode(payload, type=Receipt))
            elif kind == "service":
                reply = decode(payload, type=ServiceReply)
                if attempt := self._requests.pop(reply.id, None):
                    attempt.answer = reply
                self._lease.note_reply(reply, answers_done=reply.id == self._done_id)
                if self.clock.known:
                    self.clock.observe(reply.now, received=monotonic())
            elif kind == "offers":
                offers = decode(payload, type=OffersReply)
                if attempt := self._requests.pop(offers.id, None):
                    attempt.answer = offers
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
        self._on_change()

    def _take_status(self, status: Status) -> None:
        if status.speed <= 0 or status.slot_s <= 0:
            raise msgspec.ValidationError("speed and slot_s must be above 0")
        self.status = status
        self.clock.set_speed(status.speed, monotonic())
        self._note_provider(away=not status.online)
        self._ping_due = 0.0

    def _note_provider(self, *, away: bool) -> None:
        if self._provider_away and not away:
            self._send_everything_again()
        self._provider_away = away
        self._on_work()

    def _take_receipt(self, receipt: Receipt) -> None:
        ping = self._pings.pop(receipt.id, None)
        if self.status:
            asked = ping.first_sent if ping else None
            self.clock.observe(receipt.now, received=monotonic(), asked=asked)
        if self._settle(receipt.id):
            self._open_window = min(self._window, self._open_window + 0.5)
            self.totals.accepted += receipt.accepted
            self.totals.duplicate += receipt.duplicate
            self.totals.rejected.update(receipt.rejected)
        self._note_provider(away=False)

    def _take_error(self, error: Error) -> None:
        self._on_work()
        if error.retry_at is not None:
            wait_s = self._resend_s
            if self.clock.known:
                wait_s = (error.retry_at - self.now()) / self.clock.speed
            # The floor keeps a time in the past from becoming a tight loop.
            self._hold_until = max(self._hold_until, monotonic() + max(wait_s, 0.05))
            if error.id in self._batches:
                self._open_window = 1
            for waiting in (self._batches, self._requests, self._pings):
                if error.id in waiting:
                    waiting[error.id].due = 0.0
            if error.topic.endswith("demand"):
                self._demand_due = 0.0
            return
        log.warning("%s: %s was refused: %s", self.user, error.topic, error.detail)
        if error.reason == "not_enrolled":
            # The readings are sound, and can be delivered once the name is enrolled.
            self._hold_until = max(self._hold_until, monotonic() + 12 * self._resend_s)
        elif error.id and (attempt := self._requests.pop(error.id, None)):
            attempt.answer = error
        elif error.id and error.reason == "internal":
            self._set_aside(error.id)
        elif error.id and (batch := self._settle(error.id)):
            self.totals.rejected[error.reason] += len(batch.readings)

    def _set_aside(self, batch_id: str) -> None:
        if attempt := self._batches.pop(batch_id, None):
            self._failed.add(batch_id, attempt.payload, monotonic())
            if len(self._failed) >= _MANY_FAILED:
                self._hold_until = max(self._hold_until, monotonic() + PAUSE_S)
                self._open_window = 1

    def _settle(self, batch_id: str) -> Batch | None:
        self._failed.settle(batch_id)
        self._batches.pop(batch_id, None)
        return self.outbox.remove(batch_id)


def _new_id() -> str:
    """Random, so that it is unique across restarts with nothing stored."""
    return secrets.token_hex(8)


class Running(NamedTuple):
    id: str | None
    until: float


class RunningLease:
    """Which lease a `done` should end."""

    def __init__(self) -> None:
        self._heard = Running(None, 0.0)
        # Any of these may have bought a lease.
        self._unanswered: set[str] = set()

    def note_asked(self, request_id: str) -> None:
        self._unanswered.add(request_id)

    def note_reply(self, reply: ServiceReply, *, answers_done: bool) -> None:
        if answers_done:
            self._unanswered.clear()
        self._unanswered.discard(reply.id)
        if reply.charged_s > 0:
            self._heard = Running(reply.id, reply.until)
        elif reply.until != self._heard.until:
            self._heard = Running(None, reply.until)

    def at(self, now: float) -> Running | None:
        """None if none can be running. It has an id only if no other request can have bought it."""
        ids = [*([self._heard.id] if now < self._heard.until else []), *self._unanswered]
        if not ids:
            return None
        until = math.inf if self._unanswered else self._heard.until
        return Running(ids[0] if len(ids) == 1 else None, until)
