"""The provider's loop: read a group of messages, commit it, answer it, and close slots on time.

It outlasts its broker and its store. While the store is away it reads nothing, so that messages
wait at the broker, and while the broker is away slots still close.
"""

import dataclasses
import logging
import threading
import time
from contextlib import ExitStack
from typing import Self

from hubbub.errors import HubbubError
from provider.brokers.accounts import PROVIDER_USER
from provider.brokers.link import Link, LinkLostError
from provider.brokers.nats import EmbeddedBroker
from provider.desk import Desk, Incoming, Outgoing, status_message
from provider.metrics import Metrics
from provider.roster import Roster
from provider.rules import schemes
from provider.store import state
from provider.store.database import StoreUnavailableError
from provider.trial import Trial

log = logging.getLogger(__name__)

_CHORES_EVERY_S = 0.05
_RETRY_S = 0.5


class Engine:
    """Entering starts the broker, connects and starts the clock, or raises a plain error."""

    def __init__(self, trial: Trial, metrics: Metrics) -> None:
        self._trial = trial
        self._metrics = metrics
        self._roster = Roster(trial)
        self._broker: EmbeddedBroker | None = None
        self._link: Link | None = None
        self._resources = ExitStack()
        self._accounts_version = -1
        self._announced = False
        self._next_chores = self._next_connection = 0.0
        self._store_fault = ""
        self._broker_fault = "the provider is starting"

    @property
    def fault(self) -> str:
        """Why readings cannot be taken now, or nothing. Any thread may ask."""
        return self._store_fault or self._broker_fault

    def __enter__(self) -> Self:
        trial, settings = self._trial, self._trial.settings.broker
        with ExitStack() as resources:
            schemes.named(trial.settings.quota.scheme)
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
                self._connect()
            except LinkLostError as error:
                cure = "check that it runs, and the address and the login in broker.url"
                raise HubbubError(f"{error}; {cure}") from error
            resources.callback(self._disconnect)
            self._desk = Desk(trial, self._metrics, time.time())
            self._metrics.store_available.set(1)
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._broker_fault = "the provider is stopping"
        self._resources.close()

    def run(self, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                self._turn()
            except LinkLostError as error:
                self._lose_broker(error)
            except StoreUnavailableError as error:
                self._note_store(str(error))

    def _turn(self) -> None:
        desk = self._desk
        if self._link:
            wait_s = min(_CHORES_EVERY_S, desk.clock.wall_s_until(desk.slot.end))
            if self._store_fault:
                self._link.receive(_RETRY_S, reading=not self._link.inbox)
            else:
                self._link.receive(wait_s)
        else:
            time.sleep(_RETRY_S if self._store_fault else _CHORES_EVERY_S)
        if time.monotonic() >= self._next_chores:
            self._next_chores = time.monotonic() + _CHORES_EVERY_S
            self._chores()

        # One reading of the clock serves both, so that no message is booked to an ended slot.
        wall = time.time()
        self._publish(desk.close_if_due(wall))
        if self._link and not self._announced:
            self._publish(desk.announcements())
            self._announced = True
            self._broker_fault = ""
        if self._link and self._link.inbox and not self._link.is_congested:
            messages = [Incoming(message.topic, message.payload) for message in self._link.inbox]
            replies = desk.handle(messages, wall)
            self._note_store("")
            self._link.settle(replies)
        elif self._link and self._link.inbox:
            time.sleep(0.002)
        elif self._store_fault:
            self._trial.check_writable()
            self._note_store("")

    def _chores(self) -> None:
        with self._trial.database.read() as connection:
            stored = state.read(connection)
            changed = stored.accounts_version != self._accounts_version
            accounts = self._roster.accounts(connection) if changed and self._broker else None
        if stored.clock:
            self._publish(self._desk.follow(stored.clock))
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
            if not self._link:
                self._connect()
                log.info("connected to the broker again")
        except StoreUnavailableError:
            raise
        except HubbubError as error:
            self._lose_broker(error)

    def _connect(self) -> None:
        trial, address = self._trial, self._trial.broker_address
        if trial.keeps_accounts and not address.username:
            password = trial.keys.provider_password
            address = dataclasses.replace(address, username=PROVIDER_USER, password=password)
        self._link = Link(address, trial.keys.provider_client_id, self._farewell())
        self._announced = False
        self._metrics.broker_connected.set(1)

    def _disconnect(self) -> None:
        if self._link:
            self._link.leave(self._farewell())

    def _farewell(self) -> Outgoing:
        return status_message(self._trial.settings, online=False)

    def _publish(self, messages: list[Outgoing]) -> None:
        if self._link:
            self._link.publish(messages)

    def _lose_broker(self, error: HubbubError) -> None:
        if self._link:
            self._link.abandon()
        if str(error) != self._broker_fault:
            log.warning("%s; trying again", error)
        self._link, self._broker_fault = None, str(error)
        self._next_connection = time.monotonic() + _RETRY_S
        self._metrics.broker_connected.set(0)

    def _note_store(self, fault: str) -> None:
        if fault != self._store_fault:
            log.log(logging.ERROR if fault else logging.INFO, "%s", fault or "the store is back")
            self._store_fault = fault
            self._metrics.store_available.set(not fault)
