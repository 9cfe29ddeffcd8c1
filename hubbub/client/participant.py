"""The participant's side of the protocol, for simulated phones and real nodes alike.

This module keeps the connection and does the waiting. `conversation` decides what to send.
"""

import asyncio
import logging
import math
import random
import ssl
from collections import deque
from collections.abc import Callable, Sequence
from time import monotonic
from typing import Self

import aiomqtt

from hubbub.client.conversation import Conversation, ReadingTotals
from hubbub.client.device_link import DeviceLink
from hubbub.client.outbox import MemoryOutbox, Outbox
from hubbub.errors import HubbubError, InputError
from hubbub.protocol import topics
from hubbub.protocol.address import BrokerAddress
from hubbub.protocol.messages import (
    Error,
    Network,
    OffersReply,
    Quota,
    Reading,
    ServiceReply,
    Status,
)

__all__ = ["Participant", "ReadingTotals"]

log = logging.getLogger(__name__)

_FIRST_BACKOFF_S = 0.2
_LONGEST_BACKOFF_S = 30.0


class Participant:
    """One account's device. It connects in the background, and again whenever the link drops.

        async with Participant(address, "ada", password) as ada:
            await ada.ready()
            ada.submit([Reading(time=ada.now(), lat=45.76, lon=4.83, laeq_db=63.4)])
            await ada.flush()

    `window` batches at most await a receipt; each is sent again after `resend_s` real seconds,
    then at growing intervals. Waits have no limit of their own (use `asyncio.timeout`), and raise
    HubbubError once the broker refuses the login. Given a cluster's addresses, it starts with the
    first and moves to the next whenever one fails.
    """

    def __init__(
        self,
        address: BrokerAddress | Sequence[BrokerAddress],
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
        self.connected = False
        self._addresses = deque([address] if isinstance(address, BrokerAddress) else address)
        if not self._addresses:
            raise InputError("a participant needs at least one broker address")
        self._password, self._tls_context = password, tls_context
        self._wants_link = True
        self._link_trouble = "no answer"
        self._failure: Exception | None = None
        self._waiters: set[asyncio.Future[None]] = set()
        self._work = asyncio.Event()
        self._conversation = Conversation(
            user,
            self.outbox,
            network=network,
            window=window,
            resend_s=resend_s,
            on_work=self._work.set,
            on_change=self._notify,
        )
        self.totals: ReadingTotals = self._conversation.totals
        self._clock = self._conversation.clock

    @property
    def address(self) -> BrokerAddress:
        """The broker in use, or the next to be tried."""
        return self._addresses[0]

    @property
    def link_trouble(self) -> str:
        """Why the last connection failed."""
        return self._link_trouble

    @property
    def knows_clock(self) -> bool:
        return self._clock.known

    @property
    def failure(self) -> Exception | None:
        """What has ended this client for good, such as a refused login."""
        return self._failure

    @property
    def status(self) -> Status | None:
        return self._conversation.status

    @property
    def quota(self) -> Quota | None:
        """The latest one heard, whose slot may have ended."""
        return self._conversation.quota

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
                f"no provider answers on the broker at {self.address}: start `hubbub serve`"
                if self.connected
                else f"cannot reach the broker at {' or '.join(map(str, self._addresses))} "
                f"({self._link_trouble}): check the address, and that `hubbub serve` is running"
            ) from None
        assert self.status is not None
        return self.status

    def now(self) -> float:
        """The trial clock. It keeps running while the device is offline."""
        return self._conversation.now()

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
        self._conversation.submit(readings)

    def check_outbox(self) -> None:
        """Call this when the outbox has gained batches other than through `submit`."""
        self._work.set()

    async def flush(self) -> None:
        """Wait until the outbox is empty and the last demand has gone out."""
        await self._until(lambda: self._conversation.is_flushed)

    def declare(self, demand_s: float, *, standing: bool = False) -> None:
        """Ask for map time in the next slot, or in every slot.

        A demand gets no receipt, so it is sent again on each connection for as long as it holds.
        """
        self._conversation.declare(demand_s, standing=standing)

    async def request_map(
        self, bbox: tuple[float, float, float, float] | None = None
    ) -> ServiceReply:
        """Look at the map. A denial is a reply; a request that breaks a rule is an InputError.

        A denial and a free look at an empty map buy no lease, so wait for their `retry_at`.
        """
        with self._conversation.asking(bbox) as attempt:
            await self._until(lambda: attempt.answer is not None)
        if isinstance(attempt.answer, Error):
            raise InputError(f"the map request was refused: {attempt.answer.detail}")
        assert isinstance(attempt.answer, ServiceReply)
        return attempt.answer

    async def request_offers(self, *, draw: bool = True) -> OffersReply:
        """Call this when a person opens the app, and show them the answer.

        They get a draw if they have had none for an hour. Without `draw`, it only looks.
        """
        with self._conversation.asking_for_offers(draw=draw) as attempt:
            await self._until(lambda: attempt.answer is not None)
        if isinstance(attempt.answer, Error):
            raise HubbubError(f"the request for offers was refused: {attempt.answer.detail}")
        assert isinstance(attempt.answer, OffersReply)
        return attempt.answer

    async def end_look(self) -> ServiceReply | None:
        """Give back the rest of the running lease. The reply has the balance and `refunded_s`.

        There is none if no lease was running, or if it ran out or another look began meanwhile.
        The message is sent again while that may help, even if this wait is cancelled.
        """
        if (attempt := self._conversation.done()) is None:
            return None
        await self._until(lambda: self._conversation.pending_done is not attempt)
        if isinstance(attempt.answer, Error):
            raise HubbubError(f"the lease could not be ended: {attempt.answer.detail}")
        assert not isinstance(attempt.answer, OffersReply)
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
        backoff_s, failures = _FIRST_BACKOFF_S, 0
        while not self._failure:
            await self._until(lambda: self._wants_link)
            began = monotonic()
            try:
                await self._use_one_link()
            except aiomqtt.MqttError as error:
                self._link_trouble = str(error)
                log.info("%s: no link to %s: %s", self.user, self.address, error)
                self._addresses.rotate(-1)
                if monotonic() - began > _LONGEST_BACKOFF_S:
                    backoff_s, failures = _FIRST_BACKOFF_S, 0
                failures += 1
                if failures % len(self._addresses) == 0:  # every address has had its turn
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
            self.address,
            self.user,
            self._password,
            self._tls_context,
            on_message=self._receive,
            on_lost=self._work.set,
        )
        loop = asyncio.get_running_loop()
        async with link.opened():
            self.connected = True
            self._conversation.begin_connection()
            try:
                while self._wants_link:
                    if link.lost:
                        raise aiomqtt.MqttError("the connection was lost")
                    self._work.clear()
                    due = self._conversation.send_what_is_due(link, monotonic())
                    timer = loop.call_later(due - monotonic(), self._work.set)
                    try:
                        await self._work.wait()
                    finally:
                        timer.cancel()
            finally:
                self.connected = False

    def _receive(self, topic: str, payload: bytes) -> None:
        try:
            self._conversation.receive(topic, payload)
        except Exception as error:
            self._fail(error)


def _wake(waiter: asyncio.Future[None]) -> None:
    if not waiter.done():
        waiter.set_result(None)
