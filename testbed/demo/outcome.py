"""What a demo found. `DemoOutcome` is the document that `--json` prints."""

from collections.abc import Sequence
from datetime import UTC, datetime

import msgspec

from hubbub.errors import HubbubError
from hubbub.units import DAY_S
from phone_sim.fleet import FleetTotals
from testbed.demo.payoff import Payoff


class SlotOutcome(msgspec.Struct, kw_only=True):
    """A slot in which quotas are spent. `participants` and `qos` are of the slot before.

    `bits` is everyone's contribution, where that outlasts a slot. `limit_s_per_bit` is set where
    `demand_s` is only the part that counted.
    """

    start: int
    participants: int
    qos: float
    total_s: float
    demand_s: float
    granted_s: float
    used_s: float
    burst_s: float
    welcome_s: float
    denials: int
    jain: float
    bits: float | None = None
    limit_s_per_bit: float | None = None

    @property
    def scarce(self) -> bool:
        """Quotas took all the time on offer, and left no pool for bursts."""
        return self.granted_s >= self.total_s * (1 - 1e-9)


class DemoOutcome(msgspec.Struct, kw_only=True):
    phones: int
    readings_sent: int
    readings_stored: int
    readings_rejected: int
    readings_duplicate: int
    guest_readings: int = 0
    rejected: dict[str, int]
    cells: int
    slots: list[SlotOutcome]
    payoff: Payoff | None = None
    picture: str | None


def reconcile(totals: FleetTotals, stored: int, repeats: int) -> dict[str, int]:
    """The counts of readings, or an error unless the phones' receipts and the store agree.

    When a receipt is lost, the batch is sent again and its readings come back as duplicates. They
    were sent once and stored once, and count so. Only `repeats` in the input are true duplicates.
    """
    duplicate = totals.accepted + totals.duplicate - stored
    rejected = sum(totals.rejected.values())
    if totals.sent != stored + rejected + duplicate or not (
        0 <= duplicate <= min(totals.duplicate, repeats)
    ):
        raise HubbubError(
            f"the counts do not add up: phones sent {totals.sent:,} readings; receipts show "
            f"{totals.accepted:,} accepted, {rejected:,} rejected and {totals.duplicate:,} "
            f"duplicate; the store holds {stored:,}. Check that nothing else uses the broker, or "
            "run again with --dir and read serve.log there"
        )
    return {
        "readings_sent": totals.sent,
        "readings_stored": stored,
        "readings_rejected": rejected,
        "readings_duplicate": duplicate,
    }


def slot_labels(slots: Sequence[SlotOutcome]) -> list[str]:
    """Times of day, with the date when that alone would be ambiguous."""
    days = bool(slots) and slots[-1].start - slots[0].start >= DAY_S
    return [utc(slot.start, "%d %b %H:%M" if days else "%H:%M") for slot in slots]


def utc(trial_time: float, form: str) -> str:
    return datetime.fromtimestamp(trial_time, UTC).strftime(form)
