"""The answers to a committed group of messages. Each is counted, and charged to a user's rate."""

from hubbub.protocol import topics
from hubbub.protocol.messages import ServiceReply, encode
from provider.brokers.connection import Outgoing
from provider.ingest.readings import Intake
from provider.noisemap.replies import LiveMap
from provider.people.own import terms
from provider.rules.readings.decoding import MessageError, id_in
from provider.rules.readings.throttle import Throttle
from provider.rules.rewards.leases import EMPTY_MAP
from provider.rules.rewards.offers import Offer
from provider.serve.metrics import Metrics
from provider.serve.sorting import CONSENT_NEEDED, SortedMessages, UpMessage, refusal
from provider.settings.sections import LimitSettings
from provider.spend import offering

# Against a user's rate, work that a message's size does not show counts as this many bytes.
_REQUEST_BYTES = 4000
_JUMP_BYTES = 2000


class Answers:
    def __init__(
        self, live_map: LiveMap, metrics: Metrics, throttle: Throttle, limits: LimitSettings
    ) -> None:
        self._map = live_map
        self._metrics = metrics
        self._throttle = throttle
        self._limits = limits

    def receipts(self, group: SortedMessages, intake: Intake) -> list[Outgoing]:
        self._metrics.count_intake(intake)
        outgoing = []
        for arrival, receipt in zip(group.arrivals, intake.receipts, strict=True):
            name = arrival.user.name
            if receipt.rejected:
                self._throttle.charge(name, _JUMP_BYTES * receipt.rejected.get("jump", 0))
            outgoing.append(Outgoing(topics.down(name, "receipt"), encode(receipt)))
        return outgoing

    def offers(
        self, group: SortedMessages, answers: list[offering.Answered], now: float
    ) -> list[Outgoing]:
        outgoing = []
        for (user, request), (reply, made) in zip(group.offer_requests, answers, strict=True):
            self._metrics.count_draws(made)
            if self._throttle.is_overdrawn(user.name):
                outgoing += self.throttled([(user.name, "offers", encode(request))], now)
                continue
            self._throttle.charge(user.name, _REQUEST_BYTES + len(payload := encode(reply)))
            outgoing.append(Outgoing(topics.down(user.name, "offers"), payload))
        return outgoing

    def looks(
        self,
        group: SortedMessages,
        replies: list[ServiceReply],
        held: dict[int, list[Offer]],
        now: float,
    ) -> list[Outgoing]:
        outgoing = []
        for (user, request), reply in zip(group.requests, replies, strict=True):
            self._metrics.count_reply(reply)
            has_hints = reply.reason == EMPTY_MAP or (reply.reason and request.streets)
            if request.done or (reply.until <= now and not has_hints):
                payload = encode(reply)
            elif self._throttle.is_overdrawn(user.name):
                # Many small requests in one group must not buy as many large replies.
                outgoing += self.throttled([(user.name, "service", encode(request))], now)
                continue
            else:
                payload = self._map.encode(
                    reply, user.id, request.bbox, request.streets, offers=held.get(user.id, ())
                )
            self._throttle.charge(user.name, _REQUEST_BYTES + len(payload))
            outgoing.append(Outgoing(topics.down(user.name, "service"), payload))
        return outgoing

    def throttled(self, held: list[UpMessage], now: float) -> list[Outgoing]:
        self._metrics.refused.labels("throttled").inc(len(held))
        limits = self._limits
        outgoing = []
        for name, kind, payload in held:
            if (wait_s := self._throttle.notice(name)) is not None:
                detail = (
                    f"a user may send {limits.messages_per_s:g} messages and "
                    f"{limits.bytes_per_s:g} bytes a second, after a burst of "
                    f"{limits.burst_messages} and {limits.burst_bytes}; keep this one, and send "
                    "it again at retry_at"
                )
                error = MessageError(detail, id_in(payload), "throttled")
                outgoing += refusal(name, kind, error, retry_at=now + wait_s)
        return outgoing

    def refused(
        self, name: str, kind: str, error: MessageError, now: float, speed: float
    ) -> list[Outgoing]:
        self._metrics.refused.labels(error.reason).inc()
        # A client keeps its batch only if the error says when to try again.
        retry_at = now + terms.RETRY_S * speed
        return refusal(name, kind, error, retry_at if error.reason == CONSENT_NEEDED else None)
