"""The provider without its sockets: messages and the time go in, messages come out.

Whatever a method returns is already committed, so it is safe to publish. If the store is
unavailable, the method raises and has changed nothing.
"""

import logging
import time
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from sqlalchemy import Connection

from hubbub.clock import Clock
from hubbub.protocol import topics
from hubbub.protocol.messages import Demand, Error, ServiceRequest, Status, encode
from provider import closing
from provider.ingest import Arrival, take_batches
from provider.metering import Meter
from provider.metrics import Metrics
from provider.noisemap.live import LiveMap
from provider.rules.cost import Profile
from provider.rules.decoding import MessageError, decode_batch, decode_demand, decode_request
from provider.settings.sections import Settings
from provider.store import ledger, state, users
from provider.store.database import StoreUnavailableError
from provider.store.ledger import Entry, Slot
from provider.store.users import User
from provider.trial import Trial

log = logging.getLogger(__name__)


class Incoming(NamedTuple):
    topic: str
    payload: bytes | bytearray


class Outgoing(NamedTuple):
    topic: str
    payload: bytes
    retain: bool = False


def status_message(settings: Settings, *, online: bool) -> Outgoing:
    status = Status(online=online, slot_s=settings.clock.slot_s, speed=settings.clock.speed)
    return Outgoing(topics.STATUS, encode(status), retain=True)


@dataclass
class _Sorted:
    arrivals: list[Arrival] = field(default_factory=list)
    demands: dict[int, Demand] = field(default_factory=dict)
    requests: list[tuple[User, ServiceRequest]] = field(default_factory=list)
    refused: list[tuple[str, MessageError]] = field(default_factory=list)


class Desk:
    """`wall` is always the real time, from which the trial's is worked out."""

    def __init__(self, trial: Trial, metrics: Metrics, wall: float) -> None:
        self._trial = trial
        self._settings = trial.settings
        self._database = trial.database
        self._metrics = metrics
        self.clock = trial.start_clock(wall)
        with self._database.write() as connection:
            if state.read(connection).open_slot is None:
                first = closing.blank_slot(self.clock.at(wall), self._settings)
                ledger.begin_slot(connection, first, [])
            self.slot = ledger.open_slot(connection)
            self._map = LiveMap(self._settings)
            self._map.refresh(connection, self.slot.start, self.clock.at(wall))
        metrics.show_slot(self.slot)
        metrics.last_close.set(wall - (self.clock.at(wall) - self.slot.start) / self.clock.speed)

    def announcements(self) -> list[Outgoing]:
        """What must be retained. A broker may have lost it, so it is sent on every connection."""
        with self._database.read() as connection:
            entries = ledger.entries(connection, self.slot.start)
        return [status_message(self._settings, online=True), *self._quotas(entries)]

    def follow(self, clock: Clock) -> list[Outgoing]:
        """Take up the stored clock, and tell the devices if it has been moved."""
        moved, self.clock = clock != self.clock, clock
        return [status_message(self._settings, online=True)] if moved else []

    def close_if_due(self, wall: float) -> list[Outgoing]:
        now = self.clock.at(wall)
        if now < self.slot.end:
            return []
        began = time.perf_counter()
        with self._database.write() as connection:
            slot, entries = closing.close(connection, self.slot, now, self._settings)
        self.slot = slot
        self._metrics.close_duration.observe(time.perf_counter() - began)
        self._metrics.last_close.set(wall)
        self._metrics.show_slot(slot)
        if slot.fallback:
            self._metrics.fallbacks.inc()
            log.error("%s; %s gave this slot's quotas instead", slot.fallback, slot.scheme)
        log.info(
            "slot %d is open: %d participants, QoS %.2f, %.0f of %.0f s granted",
            *(slot.start, slot.participants, slot.qos, slot.granted_s, slot.total_s),
        )
        return self._quotas(entries)

    def handle(self, messages: Sequence[Incoming], wall: float) -> list[Outgoing]:
        """Take a group of messages in one commit. One that cannot be taken costs no other."""
        try:
            return self._handle(messages, wall)
        except StoreUnavailableError:
            raise
        except Exception:
            if len(messages) > 1:
                half = len(messages) // 2
                return self.handle(messages[:half], wall) + self.handle(messages[half:], wall)
            log.exception("could not handle a message on %r", messages[0].topic)
            detail = "the provider failed on this message; tell the operator"
            return self._refusals([(messages[0].topic, MessageError(detail, reason="internal"))])

    def _handle(self, messages: Sequence[Incoming], wall: float) -> list[Outgoing]:
        # A wall clock that steps back must not reopen a closed slot.
        now = max(self.clock.at(wall), float(self.slot.start))
        with self._database.write() as connection:
            mail = self._sort(connection, messages)
            if mail.requests:
                self._map.refresh(connection, self.slot.start, now)
            intake = None
            if mail.arrivals:
                intake = take_batches(
                    connection, mail.arrivals, self.slot.start, now, self._settings
                )
            users.set_demands(connection, mail.demands)
            meter = Meter(connection, self.slot, now, self._settings.quota)
            replies = [meter.serve(user, request.id) for user, request in mail.requests]
        self.slot = meter.slot

        outgoing = self._refusals(mail.refused)
        if intake:
            self._map.add(intake.visits, self.slot.start, now)
            self._metrics.count_intake(intake)
            outgoing += [
                Outgoing(topics.down(arrival.user.name, "receipt"), encode(receipt))
                for arrival, receipt in zip(mail.arrivals, intake.receipts, strict=True)
            ]
        for (user, request), reply in zip(mail.requests, replies, strict=True):
            shown = reply.until > now
            payload = self._map.encode(reply, user.id, request.bbox) if shown else encode(reply)
            self._metrics.count_reply(reply)
            outgoing.append(Outgoing(topics.down(user.name, "service"), payload))
        if replies:
            self._metrics.show_slot(self.slot)
        return outgoing

    def _sort(self, connection: Connection, messages: Sequence[Incoming]) -> _Sorted:
        addressed = [topics.split_up(message.topic) for message in messages]
        senders = self._senders(connection, {name for name, _ in addressed})
        mail = _Sorted()
        for (name, kind), (topic, payload) in zip(addressed, messages, strict=True):
            user = senders.get(name)
            try:
                if user is None or user.revoked:
                    detail = "this user is not enrolled in the trial; ask the operator"
                    if not topics.is_user_name(name):
                        detail = topics.NAME_RULE
                    raise MessageError(detail, reason="not_enrolled")
                if kind == "readings":
                    mail.arrivals.append(Arrival(user, decode_batch(payload), len(payload)))
                elif kind == "demand":
                    mail.demands[user.id] = decode_demand(payload, self._settings.clock.slot_s)
                elif kind == "service":
                    mail.requests.append((user, decode_request(payload)))
                else:
                    detail = "the topics are up/readings, up/demand and up/service"
                    raise MessageError(detail, reason="unknown_topic")
            except MessageError as error:
                mail.refused.append((topic, error))
        return mail

    def _senders(self, connection: Connection, names: set[str]) -> dict[str, User]:
        names = set(filter(topics.is_user_name, names))
        known = users.named(connection, names)
        strangers = sorted(names - known.keys())
        # Whoever another's broker lets in is a participant.
        if strangers and not self._trial.keeps_accounts:
            users.add(connection, dict.fromkeys(strangers, (Profile(), None)))
            known |= users.named(connection, strangers)
        return known

    def _refusals(self, refused: list[tuple[str, MessageError]]) -> list[Outgoing]:
        outgoing = []
        for topic, error in refused:
            self._metrics.refused.labels(error.reason).inc()
            name, kind = topics.split_up(topic)
            reply = Error(
                topic=f"up/{kind[:100]}",
                reason=error.reason,
                detail=str(error),
                id=error.message_id,
            )
            if len(name) <= 200 and name.isprintable():
                outgoing.append(Outgoing(topics.down(name, "error"), encode(reply)))
        return outgoing

    def _quotas(self, entries: list[Entry]) -> list[Outgoing]:
        slot: Slot = self.slot
        return [
            Outgoing(
                topics.down(entry.user, "quota"), encode(closing.quota_message(slot, entry)), True
            )
            for entry in entries
        ]
