"""The provider without its sockets: messages and the time go in, messages come out.

Whatever a method returns is already committed, so it is safe to publish. If the store is
unavailable the method raises, and may be called again with the same messages.
"""

import logging
import time
from collections.abc import Iterator, Sequence
from functools import partial

from sqlalchemy import Connection

from hubbub.clock import Clock
from hubbub.protocol import topics
from hubbub.protocol.messages import encode
from provider.brokers.connection import Incoming, Outgoing
from provider.close import draft
from provider.close.background import BackgroundClose
from provider.close.published import quota_payloads
from provider.ingest.readings import pushes_as_arrivals, take_batches
from provider.noisemap.replies import LiveMap
from provider.people.own import terms
from provider.rules.readings.decoding import MessageError, id_in
from provider.rules.readings.throttle import Throttle
from provider.rules.rewards.cost import Profile
from provider.rules.rewards.offers import Offer
from provider.serve.answers import Answers
from provider.serve.metrics import Metrics
from provider.serve.sorting import Request, UpMessage, sort, status_message
from provider.spend import offering
from provider.spend.metering import LeaseMeter
from provider.store.engine.database import StoreUnavailableError
from provider.store.imports import imported_names
from provider.store.ledger import state, stored_quotas, stored_slots, times
from provider.store.ledger.state import State
from provider.store.ledger.stored_slots import Slot
from provider.store.ledger.times import ClockCheck
from provider.store.people import consents, users
from provider.store.people.users import User
from provider.trial.assigning import assign
from provider.trial.clock_advice import doubt
from provider.trial.folder import Trial
from provider.trial.offering import adopt as adopt_offers

log = logging.getLogger(__name__)

_MOST_PUT_OFF, _RESUMED_AT_ONCE = 20_000, 50


class Transactions:
    """`wall` is always the real time, from which the trial's is worked out.

    A close and a large map are got ready in threads, so that messages are taken meanwhile.
    """

    def __init__(self, trial: Trial, metrics: Metrics, wall: float) -> None:
        self._put_off: list[Incoming] = []
        self._trial = trial
        self._settings = settings = trial.settings
        self._database = trial.database
        self._metrics = metrics
        self._terms_in = partial(terms.version_in_force, trial=trial)
        self._throttle = Throttle(settings.limits)
        self._close = BackgroundClose(trial.database, settings)
        self.opened_here: int | None = None
        self.clock = trial.start_clock(wall)
        trial.adopt_design()
        adopt_offers(trial, self.clock.at(wall))
        with self._database.write() as connection:
            if state.read(connection).open_slot is None:
                first = draft.blank_slot(self.clock.at(wall), settings)
                stored_slots.begin_slot(connection, first)
                state.note_reviewed(connection, first.start)
            self.slot = stored_slots.open_slot(connection)
            self._opening = state.opening_slot(connection)
            check = times.check(connection, settings, wall)
        assert check is not None
        self._reached = check.reached
        self._doubtful_s: dict[int, float] = {}
        self._map = LiveMap(
            settings, shared=not self._database.is_sqlite, database=self._database, area=trial.area
        )
        self._answers = Answers(self._map, metrics, self._throttle, settings.limits)
        with self._database.read() as connection:
            self._map.refresh(connection, self.slot.start, self.clock.at(wall))
        metrics.show_settings(settings)
        self._adopt(self.slot)

    def announcements(self) -> list[Outgoing]:
        """What must be retained. A broker may have lost it, so it is sent on every connection."""
        with self._database.read() as connection:
            self._adopt(stored_slots.open_slot(connection))
            markets = stored_slots.markets(connection, self.slot)
            entries = stored_quotas.entries(connection, self.slot.start)
            void = list(self._void_quotas(connection))
        quotas = _retained(quota_payloads(markets, entries))
        return [status_message(self._settings, online=True), *void, *quotas]

    def check_clock(self, wall: float) -> ClockCheck:
        """While it is behind, call nothing that answers a device."""
        reached = max(self._reached, self.slot.start)
        return ClockCheck(clock=self.clock, reached=reached, wall=wall, chosen=self._settings.clock)

    def note_reached(self) -> None:
        """Anchor the clock at the latest time handed out, so that commands know of it too."""
        clock, reached = self.clock, max(self._reached, self.slot.start)
        wall = clock.anchor_wall + (reached - clock.anchor) / clock.speed
        with self._database.write() as connection:
            if state.read(connection).clock != clock:
                return
            state.set_clock(connection, anchored := Clock(reached, wall, clock.speed))
        self.clock = anchored

    def follow(self, connection: Connection, stored: State) -> list[Outgoing]:
        """Take up what other processes have stored, and tell the devices if the clock has moved."""
        clock = stored.clock or self.clock
        moved, self.clock = clock != self.clock, clock
        self._opening = stored.opening_slot
        if not self._database.is_sqlite:
            self._adopt(stored_slots.open_slot(connection))
        return [status_message(self._settings, online=True)] if moved else []

    @property
    def is_closing(self) -> bool:
        """Whether any provider has begun a close, as far as this one has seen."""
        return self._opening is not None

    @property
    def is_drafting(self) -> bool:
        return self._close.is_under_way

    def abandon_close(self) -> None:
        self._close.abandon()

    def close_if_due(self, wall: float) -> list[Outgoing]:
        """The whole close, for a caller who has nothing else to do while it is drafted."""
        quotas = self.advance_close(wall)
        while self.is_closing:
            self._close.wait()
            quotas = self.advance_close(wall)
        return quotas

    def advance_close(self, wall: float) -> list[Outgoing]:
        """Begin a close that is due, or store one that is drafted and return its quotas.

        `opened_here` tells a close that gave no quotas from no close.
        """
        now, close = self.clock.at(wall), self._close
        if not close.is_under_way:
            if now < self.slot.end and not self.is_closing:
                close.read_ahead(self.slot.start, (self.slot.end - now) / (self.clock.speed or 1))
            else:
                self._opening = close.begin(now)
            return []
        if close.is_busy:
            return []
        with self._database.write() as connection:
            # Another provider may have closed it while this one was frozen or cut off.
            self._adopt(stored_slots.open_slot(connection))
            made = close.finish(connection, self.slot)
        if made is None:
            return []
        self._opening = None
        slot = made.opened
        if (gap_s := slot.start - made.ending.end) >= times.LONG_GAP_S * self.clock.speed:
            log.warning("%s", doubt(gap_s))
        self._adopt(slot)
        self.opened_here = slot.start
        self._metrics.count_close(slot, made.left_over, time.perf_counter() - close.began)
        self._metrics.bonus.inc(sum(entry.bonus for entry in made.entries))
        if slot.stale_layer is not None:
            log.warning(
                "the review is behind and the map is large, so slot %d was valued against the map "
                "of slot %d; streets that others have measured since were paid as if they had not",
                *(made.ending.start, slot.stale_layer),
            )
        for market in made.markets:
            if market.fallback:
                log.error("%s; %s gave this slot's quotas instead", market.fallback, market.scheme)
        log.info(
            "slot %d is open: %d participants, QoS %.2f, %.0f of %.0f s granted",
            *(slot.start, slot.participants, slot.qos, slot.granted_s, slot.total_s),
        )
        return _retained(made.quota_payloads)

    @property
    def can_resume(self) -> bool:
        """Whether map requests were put off, for a close or a layer that is now ready."""
        return bool(self._put_off) and not (self.is_closing or self._map.is_loading)

    def resume(self, wall: float) -> list[Outgoing]:
        """Answer the first few of those."""
        first, rest = self._put_off[:_RESUMED_AT_ONCE], self._put_off[_RESUMED_AT_ONCE:]
        self._put_off = []
        try:
            return self.handle(first, wall)
        except StoreUnavailableError:
            self._put_off = first
            raise
        finally:
            self._put_off += rest

    def drop_put_off(self) -> None:
        """A device asks again, and must not be charged for a reply that it has given up on."""
        self._put_off = []

    def handle(self, incoming: Sequence[Incoming], wall: float) -> list[Outgoing]:
        """Take a group of messages in one commit. One that cannot be taken costs no other."""
        # Devices on a fast clock send faster, but a skip of the clock gives them nothing.
        pace = wall * max(1.0, self.clock.speed)
        self._throttle.tidy(pace)
        messages: list[UpMessage] = []
        held: list[UpMessage] = []
        for topic, payload in incoming:
            message = (*topics.split_up(topic), payload)
            admitted = self._throttle.admits(message[0], len(payload), pace)
            (messages if admitted else held).append(message)
        try:
            outgoing = self._take_apart(messages, wall) if messages else []
        except StoreUnavailableError:
            for name, _, payload in messages:
                self._throttle.charge(name, -len(payload), messages=-1)
            raise
        return outgoing + self._answers.throttled(held, self.clock.at(wall)) if held else outgoing

    def _take_apart(self, messages: Sequence[UpMessage], wall: float) -> list[Outgoing]:
        try:
            return self._take(messages, wall)
        except StoreUnavailableError:
            raise
        except Exception:
            if half := len(messages) // 2:
                first = self._take_apart(messages[:half], wall)
                return first + self._take_apart(messages[half:], wall)
            name, kind, payload = messages[0]
            log.exception("could not handle a message on %r", f"up/{kind[:100]}")
            detail = "the provider failed on this message; tell the operator"
            error = MessageError(detail, id_in(payload), "internal")
            return self._answers.refused(name, kind, error, self.clock.at(wall), self.clock.speed)

    def _take(self, messages: Sequence[UpMessage], wall: float) -> list[Outgoing]:
        intake, replies = None, []
        later: list[Request] = []
        held: dict[int, list[Offer]] = {}
        with self._database.write(shared=True) as connection:
            senders = self._senders(connection, {message[0] for message in messages})
            ids = [user.id for user in senders.values()]
            outdated = consents.outdated(connection, ids, self._terms_in(connection).version)
            group = sort(messages, senders, self._settings.clock.slot_s, outdated)
            slot = self.slot if self._database.is_sqlite else stored_slots.open_slot(connection)
            self._opening = state.opening_slot(connection)
            booked = self._opening or slot.start
            # A wall clock that steps back must not reopen a closed slot.
            now = max(self.clock.at(wall), float(booked))
            self._reached = max(self._reached, now)
            users.note_first_contact(connection, senders.values(), now)
            if group.requests and (
                self._put_off
                or self.is_closing
                or not self._map.refresh(connection, slot.start, now)
            ):
                later, group.requests = self._split_waiting(group.requests)
            if group.pushes:
                group.arrivals += pushes_as_arrivals(connection, group.pushes, now)
            if group.arrivals:
                area, certain = self._trial.area, self._certain(connection, slot, now)
                intake = take_batches(
                    connection, group.arrivals, booked, now, self._settings, area, certain
                )
            users.set_demands(connection, group.demands, now)
            answers = [
                offering.answer(connection, user, request, now, self._settings)
                for user, request in group.offer_requests
            ]
            if group.requests:
                slot = stored_slots.open_slot(connection, lock=True)
                meter = LeaseMeter(connection, slot, now, self._settings)
                replies = [
                    meter.end(user, request)
                    if request.done
                    else meter.serve(
                        user,
                        request.id,
                        partial(self._map.is_empty, user.id, request.bbox, request.streets),
                    )
                    for user, request in group.requests
                ]
                slot = meter.finish()
                lookers = (user for user, request in group.requests if not request.done)
                held = offering.promised(connection, lookers, now, self._settings)
        for user, request in later[: _MOST_PUT_OFF - len(self._put_off)]:
            self._put_off.append(Incoming(topics.up(user.name, "service"), encode(request)))
        if slot != self.slot:
            self._adopt(slot)
        outgoing = [
            message
            for refused in group.refused
            for message in self._answers.refused(*refused, now, self.clock.speed)
        ]
        if intake:
            self._map.add(intake.visits, booked, now)
            outgoing += self._answers.receipts(group, intake)
        outgoing += self._answers.offers(group, answers, now)
        return outgoing + self._answers.looks(group, replies, held, now)

    def _split_waiting(self, requests: list[Request]) -> tuple[list[Request], list[Request]]:
        """Those to put off, and the rest. A `done` needs no map, but overtakes no look."""
        if self.is_closing or not any(request.done for _, request in requests):
            return requests, []
        waiting = {topics.split_up(topic)[0] for topic, _ in self._put_off}
        waiting |= {user.name for user, request in requests if not request.done}
        later = [each for each in requests if each[0].name in waiting]
        return later, [each for each in requests if each[0].name not in waiting]

    def _certain(self, connection: Connection, slot: Slot, now: float) -> float:
        """`times.certain`, with one look at the store in each slot."""
        if slot.start not in self._doubtful_s:
            self._doubtful_s = {slot.start: slot.end - times.certain(connection, slot.end)}
        return min(now, slot.end) - self._doubtful_s[slot.start]

    def _void_quotas(self, connection: Connection) -> Iterator[Outgoing]:
        """After a repair, the broker and the devices hold quotas of slots that were undone."""
        if (repaired := times.repaired_slot(connection)) in (self.slot.start, self.slot.earned_in):
            for user in users.everyone(connection) if repaired is not None else ():
                if user.first_contact and topics.is_user_name(user.name):
                    yield Outgoing(topics.down(user.name, "quota"), b"", retain=True)

    def _senders(self, connection: Connection, names: set[str]) -> dict[str, User]:
        names = set(filter(topics.is_user_name, names))
        known = users.named(connection, names, lock=True)
        if not self._trial.keeps_accounts:
            for name in imported_names.rename_clashing(
                connection, (u for u in known.values() if not u.revoked)
            ):
                log.warning(imported_names.NEWCOMER)
                del known[name]
        strangers = sorted(names - known.keys())
        # Whoever another's broker lets in is a participant.
        if strangers and not self._trial.keeps_accounts:
            users.add(connection, dict.fromkeys(strangers, (Profile(), None)))
            assign(connection, users.named(connection, strangers, lock=True).values())
            known |= users.named(connection, strangers)
        return known

    def _adopt(self, slot: Slot) -> None:
        self.slot = slot
        self._metrics.show_slot(slot, self.clock)


def _retained(quotas: list[tuple[str, bytes]]) -> list[Outgoing]:
    return [Outgoing(topics.down(user, "quota"), payload, True) for user, payload in quotas]
