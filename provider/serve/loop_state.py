"""The loop's role, connection and faults, and every way in which they change.

A state is never altered, so any thread may read one. In every state:

- A provider that stands by has no connection, since the leader is using their one session.
- `announced_slot` was announced in this role and over this connection.
- A fault lasts until a whole turn of the loop has worked. Connecting proves too little.
- While the clock is behind a time that was handed out, nothing is said to any device.
"""

from dataclasses import dataclass, replace
from enum import Enum
from typing import Self

from provider.brokers.connection import BrokerConnection
from provider.doctor.findings import failure
from provider.doctor.problems import MEND_THE_BROKER, Found
from provider.trial.clock_advice import Disagreement

RETRY_S = 0.5
_STARTING, _STOPPING = "the provider is starting", "the provider is stopping"


class Role(Enum):
    """Each value completes "this provider ..." in the log."""

    STARTING = "is starting"
    LEADER = "leads"
    SHARER = "takes a share of the messages"
    STANDBY = "stands by"

    @staticmethod
    def of(*, leads: bool, shared: bool) -> "Role":
        return Role.LEADER if leads else Role.SHARER if shared else Role.STANDBY


@dataclass(frozen=True, kw_only=True)
class LoopState:
    """`reconnect_at` is on the monotonic clock. A fault is its cause, or empty."""

    role: Role = Role.STARTING
    link: BrokerConnection | None = None
    announced_slot: int | None = None
    reconnect_at: float = 0.0
    broker_fault: str = _STARTING
    store_fault: str = ""
    clock: Disagreement | None = None

    @property
    def leads(self) -> bool:
        return self.role is Role.LEADER

    @property
    def lacks_link(self) -> bool:
        return self.link is None and self.role is not Role.STANDBY

    @property
    def fault(self) -> str:
        stopped = self.clock.what if self.clock and self.clock.stops else ""
        return self.store_fault or stopped or self.broker_fault

    @property
    def lost(self) -> Found:
        """The two checks that only the loop can make."""
        # While the store is away no turn works, so a broker that is back still has its fault.
        is_back = self.store_fault and self.link
        broker = "" if is_back or self.broker_fault in (_STARTING, _STOPPING) else self.broker_fault
        store = self.store_fault
        return {
            "store": [failure(store, "run `hubbub doctor`")] if store else [],
            "broker": [failure(broker, MEND_THE_BROKER)] if broker else [],
        }

    def given_clock(self, found: Disagreement | None) -> Self:
        """Its words change by the second, and that is no new state."""
        same = (found and found.stops) == (self.clock and self.clock.stops)
        return self if same else replace(self, clock=found, announced_slot=None)

    def given_role(self, role: Role) -> Self:
        if role is self.role:
            return self
        link = None if role is Role.STANDBY else self.link
        return replace(self, role=role, link=link, announced_slot=None)

    def connected(self, link: BrokerConnection | None) -> Self:
        return replace(self, link=link, announced_slot=None)

    def announced(self, slot: int) -> Self:
        return replace(self, announced_slot=slot)

    def broker_lost(self, cause: str, now: float) -> Self:
        return replace(self.connected(None), broker_fault=cause, reconnect_at=now + RETRY_S)

    def store_lost(self, cause: str) -> Self:
        return replace(self, store_fault=cause)

    def turn_worked(self) -> Self:
        broker_fault = self.broker_fault if self.lacks_link else ""
        return replace(self, broker_fault=broker_fault, store_fault="") if self.fault else self

    def stopping(self) -> Self:
        return replace(self, broker_fault=_STOPPING)
