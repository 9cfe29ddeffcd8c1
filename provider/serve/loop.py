"""The provider's loop: read a group of messages, commit it, answer it, and close slots on time.

It outlasts its broker and its store. While the store is away it reads nothing, so that messages
wait at the broker, and while the broker is away slots still close.
"""

import gc
import logging
import sys
import threading
import time
from contextlib import ExitStack
from typing import Self

from hubbub.errors import HubbubError, InputError
from provider.brokers.connecting import Connector
from provider.brokers.connection import GROUP_MESSAGES, BrokerConnection, BrokerLostError
from provider.brokers.messages import Outgoing
from provider.brokers.nats import DiskFullError, EmbeddedBroker
from provider.people.enrolment import Roster
from provider.review.process import Reviewer
from provider.serve.metrics import Metrics
from provider.serve.sorting import status_message
from provider.serve.transactions import Transactions
from provider.store import state
from provider.store.database import StoreUnavailableError
from provider.store.locks import Leadership
from provider.trial import plugins
from provider.trial.folder import Trial

log = logging.getLogger(__name__)

_CHORES_EVERY_S = 0.05
_RETRY_S = 0.5
# How long a provider that does not lead holds its messages for a close that is due.
_WAIT_FOR_CLOSE_S = 2
# A group is sized to take this long at the last one's pace. On a slow or distant store a full one
# would outlast the 5 s that other writers wait, and the 12 s of silence that cost the lead.
_GROUP_S = 2
_SMALLEST_GROUP = 50


class ProviderLoop:
    """Entering starts the broker, connects and starts the clock, or raises a plain error."""

    def __init__(self, trial: Trial, leadership: Leadership, metrics: Metrics) -> None:
        self._trial = trial
        self._leadership = leadership
        self._metrics = metrics
        self._roster = Roster(trial)
        self._farewell = status_message(trial.settings, online=False)
        self._connector = Connector(trial, self._farewell)
        self._reviewer = Reviewer(trial.folder)
        self._broker: EmbeddedBroker | None = None
        self._link: BrokerConnection | None = None
        self._resources = ExitStack()
        self._accounts_version = -1
        self._announced_slot: int | None = None
        self._led: bool | None = None
        self._next_chores = self._next_connection = 0.0
        self._group_size = _SMALLEST_GROUP
        self._store_fault = ""
        self._broker_fault = "the provider is starting"

    @property
    def fault(self) -> str:
        """Why readings cannot be taken now, or nothing. Any thread may ask."""
        return self._store_fault or self._broker_fault

    @property
    def _consumes(self) -> bool:
        return self._leadership.leads or self._trial.settings.broker.shared

    def __enter__(self) -> Self:
        trial, settings = self._trial, self._trial.settings.broker
        with ExitStack() as resources:
            plugins.loaded(trial.settings.quota.scheme)
            trial.fix_resolution()
            with trial.database.write() as connection:
                self._roster.write_password_file(connection)
                accounts = self._roster.accounts(connection)
            if settings.url == "embedded":
                self._broker = resources.enter_context(
                    EmbeddedBroker(
                        trial.folder / "broker",
                        host=settings.host,
                        port=settings.port,
                        accounts=accounts,
                    )
                )
            try:
                self._set_link(self._connector.first_link(wanted=self._consumes))
            except BrokerLostError as error:
                cure = "check that it runs, and the address and the login in broker.url"
                raise HubbubError(f"{error}; {cure}") from error
            resources.callback(self._disconnect)
            resources.callback(self._reviewer.stop)
            self._transactions = Transactions(trial, self._metrics, time.time())
            self._metrics.store_available.set(1)
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._broker_fault = "the provider is stopping"
        self._resources.close()

    def run(self, stop: threading.Event) -> None:
        # A group's messages are freed by their counts; searching them for cycles is time lost.
        gc.freeze()
        gc.set_threshold(50_000)
        # Beside a close, each call into SQLite or numpy waits this long for the interpreter.
        sys.setswitchinterval(0.0005)
        while not stop.is_set():
            try:
                self._turn()
            except BrokerLostError as error:
                self._lose_broker(error)
            except StoreUnavailableError as error:
                self._note_store(str(error))

    def _turn(self) -> None:
        transactions = self._transactions
        if not self._link:
            time.sleep(_RETRY_S if self._store_fault else _CHORES_EVERY_S)
        elif self._store_fault:
            self._link.receive(_RETRY_S, reading=not self._link.inbox, most=self._group_size)
        else:
            until_close_s = transactions.clock.wall_s_until(transactions.slot.end) or 0.005
            self._link.receive(min(_CHORES_EVERY_S, until_close_s), most=self._group_size)
        if self._store_fault or time.monotonic() >= self._next_chores:
            self._next_chores = time.monotonic() + _CHORES_EVERY_S
            self._chores()
        if self._store_fault:
            # Handling messages proves nothing: a ping writes nothing, even to a full disk.
            self._trial.check_writable()

        # One reading of the clock serves both, so that no message is booked to an ended slot.
        wall = time.time()
        if self._leadership.leads:
            self._close_and_announce(wall)
        if link := self._link:
            self._answer(link, wall)
        if link or not self._consumes:
            self._broker_fault = ""
        self._note_store("")

    def _close_and_announce(self, wall: float) -> None:
        transactions = self._transactions
        ending = transactions.slot.start
        # Providers that share the traffic cannot be told to book ahead, so they wait for the close.
        quotas = transactions.close_if_due(wall, waiting=self._trial.settings.broker.shared)
        if transactions.opened_here == transactions.slot.start and self._announced_slot == ending:
            self._publish(quotas)
            self._announced_slot = transactions.slot.start
        if self._link and self._announced_slot != transactions.slot.start:
            self._link.publish(transactions.announcements())
            self._announced_slot = transactions.slot.start

    def _answer(self, link: BrokerConnection, wall: float) -> None:
        transactions = self._transactions
        if link.heard_offline:
            # That was the last will of another provider, or of an earlier connection of this one.
            link.heard_offline = False
            link.publish([status_message(self._trial.settings, online=True)])
        if not link.inbox:
            return
        overdue_s = (transactions.clock.at(wall) - transactions.slot.end) / transactions.clock.speed
        group, kept = link.inbox, []
        if transactions.is_closing:
            group = [message for message in link.inbox if message.has_readings]
            kept = [message for message in link.inbox if not message.has_readings]
        awaits_leader = not self._leadership.leads and 0 <= overdue_s < _WAIT_FOR_CLOSE_S
        if link.is_congested or awaits_leader or not group:
            time.sleep(0.002)
        else:
            began = time.perf_counter()
            replies = transactions.handle(group, wall)
            fitting = int(len(group) * _GROUP_S / (time.perf_counter() - began))
            self._group_size = max(_SMALLEST_GROUP, min(GROUP_MESSAGES, fitting))
            link.settle(replies, kept)

    def _chores(self) -> None:
        self._renew_leadership()
        with self._trial.database.read() as connection:
            stored = state.read(connection)
            changed = stored.accounts_version != self._accounts_version
            accounts = self._roster.accounts(connection) if changed and self._broker else None
            news = self._transactions.follow(connection, stored)
        if self._leadership.leads:
            self._publish(news)
            self._reviewer.tend(stored)
        if time.monotonic() < self._next_connection:
            return
        try:
            if self._broker:
                self._broker.ensure_running()
                if accounts:
                    self._broker.set_accounts(accounts)
            if changed:
                with self._trial.database.write() as connection:
                    state.note_accounts_in_force(connection, stored.accounts_version)
                self._accounts_version = stored.accounts_version
            if not self._link and self._consumes:
                self._set_link(self._connector.connect())
                log.info("connected to the broker again")
        except StoreUnavailableError:
            raise
        except DiskFullError as error:
            # No message gets past a full broker, so the store itself might not fail for a slot.
            raise StoreUnavailableError(str(error)) from error
        except HubbubError as error:
            self._lose_broker(error)

    def _renew_leadership(self) -> None:
        try:
            self._leadership.renew()
        except InputError as error:
            # While this one was cut off, providers with other settings took the trial over.
            raise StoreUnavailableError(str(error)) from error
        finally:
            if self._leadership.leads != self._led:
                self._change_role()

    def _change_role(self) -> None:
        leads = self._led = self._leadership.leads
        self._metrics.leader.set(leads)
        self._announced_slot = None
        if not self._trial.database.is_sqlite:
            role = "takes a share of the messages" if self._consumes else "stands by"
            log.info("this provider %s", "leads" if leads else role)
        if not leads:
            self._reviewer.stop()
            self._transactions.abandon_close()
            if self._link:
                # Quotas that waited through a freeze would replace newer ones.
                self._link.drop_unpublished()
                if not self._consumes:
                    self._link.abandon()
                    self._set_link(None)

    def _set_link(self, link: BrokerConnection | None) -> None:
        self._link, self._announced_slot = link, None
        self._metrics.broker_connected.set(link is not None)

    def _disconnect(self) -> None:
        if self._link:
            self._link.leave(self._farewell)

    def _publish(self, messages: list[Outgoing]) -> None:
        if self._link:
            self._link.publish(messages)

    def _lose_broker(self, error: HubbubError) -> None:
        if self._link:
            self._link.abandon()
        if str(error) != self._broker_fault:
            log.warning("%s; trying again", error)
        self._set_link(None)
        self._broker_fault = str(error)
        self._next_connection = time.monotonic() + _RETRY_S

    def _note_store(self, fault: str) -> None:
        if fault != self._store_fault:
            log.log(logging.ERROR if fault else logging.INFO, "%s", fault or "the store is back")
            self._store_fault = fault
            self._metrics.store_available.set(not fault)
