"""The provider's loop: read a group of messages, commit it, answer it, and close slots on time.

It outlasts its broker and its store. While the store is away it reads nothing, so that messages
wait at the broker, and while the broker is away slots still close.
"""

import gc
import logging
import sys
import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack
from typing import Self

from hubbub.errors import HubbubError, InputError
from provider.brokers.connecting import Connector
from provider.brokers.connection import GROUP_MESSAGES, BrokerConnection, BrokerLostError, Outgoing
from provider.brokers.nats import DiskFullError, EmbeddedBroker
from provider.doctor.problems import MEND_THE_BROKER, Found
from provider.people.enrolment import Roster
from provider.review.process import Reviewer
from provider.serve.loop_state import RETRY_S, LoopState, Role
from provider.serve.metrics import Metrics
from provider.serve.sorting import status_message
from provider.serve.transactions import Transactions
from provider.settings.arms import schemes_of
from provider.store.engine.database import StoreUnavailableError
from provider.store.engine.locks import Leadership
from provider.store.ledger import state
from provider.store.ledger.times import SLACK_S
from provider.system.threads import in_a_thread
from provider.trial import plugins
from provider.trial.clock_advice import disagreement
from provider.trial.folder import Trial

log = logging.getLogger(__name__)

_CHORES_EVERY_S = 0.05
# How long a provider that does not lead holds its messages for a due close to begin.
_WAIT_FOR_CLOSE_S = 2
# A group is sized to take this long at the last one's pace. On a slow or distant store a full one
# would outlast the 5 s that other writers wait, and the 12 s of silence that cost the lead.
_GROUP_S = 2
_SMALLEST_GROUP = 50
# Beside a close, messages gather for this long: many small commits would slow it by a third.
_GATHER_S = 0.2
# A leader that has not heard its broker for this long lets another try. A cluster heals sooner.
_UNLINKED_S = 12


class ProviderLoop:
    """Entering starts the broker, connects and starts the clock, or raises a plain error."""

    def __init__(self, trial: Trial, leadership: Leadership, metrics: Metrics) -> None:
        self._trial = trial
        self._leadership = leadership
        self._metrics = metrics
        self._farewell = status_message(trial.settings, online=False)
        self._connector = Connector(trial, self._farewell)
        self._reviewer = Reviewer(trial.folder)
        self._state = LoopState()
        self._resources = ExitStack()
        self._next_chores = self._unlinked_at = 0.0
        self._group_size = _SMALLEST_GROUP
        self._handled_at = 0.0

    @property
    def fault(self) -> str:
        """Why readings cannot be taken now, or nothing. Any thread may ask."""
        return self._state.fault

    @property
    def lost(self) -> Found:
        return self._state.lost

    @property
    def clocks_disagree(self) -> bool:
        return self._state.clock is not None

    def __enter__(self) -> Self:
        trial, settings = self._trial, self._trial.settings.broker
        with ExitStack() as resources:
            for scheme in schemes_of(trial.settings):
                plugins.loaded(scheme)
            trial.fix_resolution()
            roster, broker = Roster(trial), None
            with trial.database.write() as connection:
                roster.write_password_file(connection)
            if settings.url == "embedded":
                with trial.database.read() as connection:
                    accounts = roster.accounts(connection)
                broker = EmbeddedBroker(
                    trial.folder / "broker",
                    host=settings.host,
                    port=settings.port,
                    accounts=accounts,
                )
                resources.enter_context(broker)
            self._logins = LoginKeeper(trial, broker)
            try:
                link = self._connector.first_link(wanted=self._role() is not Role.STANDBY)
            except BrokerLostError as error:
                raise HubbubError(f"{error}; {MEND_THE_BROKER}") from error
            self._become(self._state.connected(link))
            resources.callback(self._disconnect)
            resources.callback(self._reviewer.stop)
            self._transactions = self._new_transactions(time.time())
            self._resources = resources.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._become(self._state.stopping())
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
                self._become(self._state.store_lost(str(error)))

    def _new_transactions(self, wall: float) -> Transactions:
        return Transactions(self._trial, self._metrics, wall)

    def _turn(self) -> None:
        transactions, link = self._transactions, self._state.link
        if not link:
            time.sleep(RETRY_S if self._state.store_fault else _CHORES_EVERY_S)
        elif self._state.store_fault or transactions.check_clock(time.time()).behind_s > SLACK_S:
            link.receive(RETRY_S, reading=not link.inbox, most=self._group_size)
        else:
            until_close_s = transactions.clock.wall_s_until(transactions.slot.end) or 0.005
            idle_s = 0 if transactions.can_resume else min(_CHORES_EVERY_S, until_close_s)
            link.receive(idle_s, most=self._group_size)
        if self._state.store_fault or time.monotonic() >= self._next_chores:
            self._next_chores = time.monotonic() + _CHORES_EVERY_S
            self._chores()
        if self._state.store_fault:
            # Handling messages proves nothing: a ping writes nothing, even to a full disk.
            self._trial.check_writable()

        # One reading of the clock serves both, so that no message is booked to an ended slot.
        wall = time.time()
        if self._transactions.check_clock(wall).behind_s:
            time.sleep(_CHORES_EVERY_S)
        else:
            if self._state.leads:
                self._close_and_announce(wall)
            if link := self._state.link:
                self._answer(link, wall)
        self._become(self._state.turn_worked())

    def _close_and_announce(self, wall: float) -> None:
        transactions = self._transactions
        ending = transactions.slot.start
        quotas = transactions.advance_close(wall)
        opened, announced = transactions.slot.start, self._state.announced_slot
        if self._state.link and announced != opened:
            follows_on = transactions.opened_here == opened and announced == ending
            self._publish(quotas if follows_on else transactions.announcements())
            self._become(self._state.announced(transactions.slot.start))

    def _answer(self, link: BrokerConnection, wall: float) -> None:
        transactions = self._transactions
        if link.heard_offline:
            # That was the last will of another provider, or of an earlier connection of this one.
            link.heard_offline = False
            link.publish([status_message(self._trial.settings, online=True)])
        if not (link.inbox or transactions.can_resume):
            return
        overdue_s = (transactions.clock.at(wall) - transactions.slot.end) / transactions.clock.speed
        awaits_leader = not self._state.leads and 0 <= overdue_s < _WAIT_FOR_CLOSE_S
        if link.is_congested or (awaits_leader and not transactions.is_closing):
            time.sleep(0.002)
            return
        has_room = len(link.inbox) < self._group_size
        if transactions.is_closing and has_room and time.monotonic() < self._handled_at + _GATHER_S:
            time.sleep(0.01)
            return
        if transactions.can_resume:
            link.publish(transactions.resume(wall))
        if link.inbox:
            began = time.perf_counter()
            replies = transactions.handle(link.inbox, wall)
            fitting = int(len(link.inbox) * _GROUP_S / (time.perf_counter() - began))
            self._group_size = max(_SMALLEST_GROUP, min(GROUP_MESSAGES, fitting))
            link.settle(replies)
            self._handled_at = time.monotonic()

    def _chores(self) -> None:
        self._renew_leadership()
        self._watch_clock()
        with self._trial.database.read() as connection:
            stored = state.read(connection)
            news = self._transactions.follow(connection, stored)
        if self._state.leads and not (self._state.clock and self._state.clock.stops):
            self._publish(news)
            self._reviewer.tend(stored)
        if time.monotonic() < self._state.reconnect_at:
            return
        try:
            self._logins.tend(stored.accounts_version)
            if self._state.lacks_link:
                self._become(self._state.connected(self._connector.connect()))
                log.info("connected to the broker again")
        except StoreUnavailableError:
            raise
        except DiskFullError as error:
            # No message gets past a full broker, so the store itself might not fail for a slot.
            raise StoreUnavailableError(str(error)) from error
        except HubbubError as error:
            self._lose_broker(error)

    def _watch_clock(self) -> None:
        check = self._transactions.check_clock(time.time())
        if check.behind_s:
            with self._trial.database.read() as connection:
                stored = state.read(connection).clock
            if stored != check.clock:
                # It may have been repaired, and then nothing that was remembered holds.
                self._transactions = self._new_transactions(check.wall)
                check = self._transactions.check_clock(check.wall)
            elif check.behind_s > SLACK_S and check.clock.anchor < check.reached:
                self._transactions.note_reached()
        self._metrics.clock_error.set(check.error_s)
        self._become(self._state.given_clock(disagreement(check)))

    def _renew_leadership(self) -> None:
        cut_off = self._state.lacks_link and time.monotonic() > self._unlinked_at + _UNLINKED_S
        try:
            self._leadership.renew(fit=not cut_off or self._transactions.is_drafting)
        except InputError as error:
            # While this one was cut off, providers with other settings took the trial over.
            raise StoreUnavailableError(str(error)) from error
        finally:
            self._become(self._state.given_role(self._role()))

    def _role(self) -> Role:
        return Role.of(leads=self._leadership.leads, shared=self._trial.settings.broker.shared)

    def _become(self, new: LoopState) -> None:
        """The only place where the state changes, so that no change goes without its effects."""
        old, self._state = self._state, new
        if new is old:
            return
        if new.role is not old.role:
            self._unlinked_at = time.monotonic()
        elif old.link:
            self._unlinked_at = old.link.heard_at
        self._metrics.leader.set(new.leads)
        self._metrics.broker_connected.set(new.link is not None)
        self._metrics.store_available.set(not new.store_fault)
        self._metrics.problems.note(new.lost)
        if new.role is not old.role:
            if not self._trial.database.is_sqlite:
                log.info("this provider %s", new.role.value)
            if not new.leads:
                self._reviewer.stop()
                self._transactions.abandon_close()
                if new.link:
                    # Quotas that waited through a freeze would replace newer ones.
                    new.link.drop_unpublished()
        if old.link and old.link is not new.link:
            old.link.abandon()
            self._transactions.drop_put_off()

    def _lose_broker(self, error: HubbubError) -> None:
        self._become(self._state.broker_lost(str(error), time.monotonic()))

    def _disconnect(self) -> None:
        if self._state.link:
            self._state.link.leave(self._farewell)

    def _publish(self, messages: list[Outgoing]) -> None:
        if self._state.link:
            self._state.link.publish(messages)


class LoginKeeper:
    """Passes changes of logins to the embedded broker, and tells the store that they are in force.

    A reload takes seconds for a large roster, so it runs beside the loop. With no `broker` of its
    own, whoever changed a login has told the one that there is.
    """

    def __init__(self, trial: Trial, broker: EmbeddedBroker | None) -> None:
        self._trial, self._broker = trial, broker
        self._in_force = -1
        self._reloading: Future[int] | None = None

    def tend(self, version: int) -> None:
        """Work towards this version of the accounts. After an error, the next call tries again."""
        if self._broker is None:
            self._note(version)
        elif self._reloading is None:
            self._broker.ensure_running()
            if version != self._in_force:
                broker = self._broker
                self._reloading = in_a_thread("logins", lambda: self._reload(broker, version))
        elif self._reloading.done():
            reloaded, self._reloading = self._reloading, None
            self._note(reloaded.result())

    def _reload(self, broker: EmbeddedBroker, version: int) -> int:
        with self._trial.database.read() as connection:
            accounts = Roster(self._trial).accounts(connection)
        broker.set_accounts(accounts)
        return version

    def _note(self, version: int) -> None:
        if version != self._in_force:
            with self._trial.database.write() as connection:
                state.note_accounts_in_force(connection, version)
            self._in_force = version
