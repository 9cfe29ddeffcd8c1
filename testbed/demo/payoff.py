"""Where points last: whether effort paid, and whether the time was still there hours later."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from statistics import fmean
from typing import NamedTuple

import msgspec
import numpy as np

from hubbub.units import HOUR_S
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
    """The thirds of the people run from the fewest bits to the most. Under three have none."""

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
