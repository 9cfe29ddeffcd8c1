"""What a demo found. `DemoOutcome` is the document that `--json` prints."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from statistics import fmean
from typing import NamedTuple

import msgspec
import numpy as np

from hubbub.errors import HubbubError
from hubbub.units import DAY_S, HOUR_S
from phone_sim.fleet import FleetTotals
from provider.store.ledger.stored_quotas import Entry

Ledgers = Mapping[int, Sequence[Entry]]

# Longer rests share the last group.
LONGEST_REST_H = 4


class Earner(NamedTuple):
    """One person's means, over the slots in which they had points and asked for time."""

    bits: float
    quota_s: float


class Rest(msgspec.Struct, kw_only=True):
    """The quotas of those who asked for time `hours` after the last slot in which they added."""

    hours: int
    quotas: int
    mean_quota_s: float


class Payoff(msgspec.Struct, kw_only=True):
    """Where points last: whether effort paid, and whether the time was still there hours later.

    The thirds of the people run from the fewest bits to the most. Under three have none.
    """

    third_bits: list[float]
    third_quota_s: list[float]
    rests: list[Rest]


def earners(ledgers: Ledgers) -> list[Earner]:
    """In order of bits."""
    by_user = defaultdict(list)
    for rows in ledgers.values():
        for row in filter(_claims, rows):
            by_user[row.user].append(row)
    return sorted(
        Earner(bits=fmean(r.contribution for r in rows), quota_s=fmean(r.quota_s for r in rows))
        for rows in by_user.values()
    )


def payoff_of(ledgers: Ledgers) -> Payoff:
    """`ledgers` holds each slot's rows by its start."""
    people = np.array(earners(ledgers))
    thirds = [part.mean(axis=0) for part in np.array_split(people, 3)] if len(people) >= 3 else []
    return Payoff(
        third_bits=[float(bits) for bits, _ in thirds],
        third_quota_s=[float(quota_s) for _, quota_s in thirds],
        rests=_rests(ledgers),
    )


def _rests(ledgers: Ledgers) -> list[Rest]:
    last_paid: dict[str, int] = {}
    quotas_s = defaultdict(list)
    for start, rows in sorted(ledgers.items()):
        last_paid |= {row.user: start for row in rows if row.added}
        for row in rows:
            if _claims(row) and row.user in last_paid:
                hours = min((start - last_paid[row.user]) // HOUR_S, LONGEST_REST_H)
                quotas_s[hours].append(row.quota_s)
    return [
        Rest(hours=hours, quotas=len(each), mean_quota_s=fmean(each))
        for hours, each in sorted(quotas_s.items())
    ]


def _claims(row: Entry) -> bool:
    return row.contribution > 0 and row.declared_s > 0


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
