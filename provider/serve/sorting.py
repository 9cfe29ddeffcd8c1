"""Sorting incoming messages: who sent each, what it is, and the answer if it is refused."""

from collections.abc import Container, Mapping, Sequence
from dataclasses import dataclass, field

from hubbub.protocol import topics
from hubbub.protocol.messages import Demand, Error, OffersRequest, ServiceRequest, Status, encode
from provider.brokers.connection import Outgoing
from provider.ingest.readings import Arrival
from provider.people.own.terms import CHANGED
from provider.rules.readings.decoding import (
    MessageError,
    decode_batch,
    decode_demand,
    decode_offers_request,
    decode_request,
    id_in,
)
from provider.rules.readings.sensor_logger import Push, decode_push
from provider.settings.sections import Settings
from provider.store.people.users import User

# The sender's name, the part of the topic after `up/`, and the payload.
UpMessage = tuple[str, str, bytes | bytearray]
Request = tuple[User, ServiceRequest]
CONSENT_NEEDED = "consent_needed"


@dataclass
class SortedMessages:
    arrivals: list[Arrival] = field(default_factory=list)
    pushes: list[tuple[User, Push]] = field(default_factory=list)
    demands: list[tuple[User, Demand]] = field(default_factory=list)
    requests: list[Request] = field(default_factory=list)
    offer_requests: list[tuple[User, OffersRequest]] = field(default_factory=list)
    refused: list[tuple[str, str, MessageError]] = field(default_factory=list)


def status_message(settings: Settings, *, online: bool) -> Outgoing:
    status = Status(online=online, slot_s=settings.clock.slot_s, speed=settings.clock.speed)
    return Outgoing(topics.STATUS, encode(status), retain=True)


def sort(
    messages: Sequence[UpMessage],
    senders: Mapping[str, User],
    slot_s: int,
    outdated: Container[int] = (),
) -> SortedMessages:
    """`outdated` has the ids of those who must agree again.

    A page needs its ping answered, and map time that they have earned stays theirs to spend.
    """
    group = SortedMessages()
    for name, kind, payload in messages:
        user = senders.get(name)
        try:
            if user is None or user.revoked:
                detail = "this user is not enrolled in the trial; ask the operator"
                if not topics.is_user_name(name):
                    detail = topics.NAME_RULE
                raise MessageError(detail, reason="not_enrolled")
            if user.id in outdated and _tells_of_sender(kind, payload):
                raise MessageError(CHANGED, id_in(payload), CONSENT_NEEDED)
            if kind == "readings":
                group.arrivals.append(Arrival(user, decode_batch(payload), len(payload)))
            elif kind == "demand":
                group.demands.append((user, decode_demand(payload, slot_s)))
            elif kind == "service":
                group.requests.append((user, decode_request(payload)))
            elif kind == "offers":
                group.offer_requests.append((user, decode_offers_request(payload)))
            elif kind == "sensor-logger":
                group.pushes.append((user, decode_push(payload)))
            else:
                detail = (
                    "the topics are up/readings, up/demand, up/service, up/offers and "
                    "up/sensor-logger"
                )
                raise MessageError(detail, reason="unknown_topic")
        except MessageError as error:
            group.refused.append((name, kind, error))
    return group


def _tells_of_sender(kind: str, payload: bytes | bytearray) -> bool:
    if kind == "readings":
        return decode_batch(payload).count > 0
    return kind != "service"


def refusal(
    name: str, kind: str, error: MessageError, retry_at: float | None = None
) -> list[Outgoing]:
    """The message for `down/error`, unless the name is unfit for a topic."""
    reply = Error(
        topic=f"up/{kind[:100]}",
        reason=error.reason,
        detail=str(error),
        id=error.message_id,
        retry_at=retry_at,
    )
    fit = len(name) <= 200 and name.isprintable()
    return [Outgoing(topics.down(name, "error"), encode(reply))] if fit else []
