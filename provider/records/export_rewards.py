"""Rewards for an analyst: the ledger, and the draws for offers."""

import math
from collections.abc import Iterator

from sqlalchemy import Connection

from provider.store.ledger import stored_quotas, stored_slots
from provider.store.ledger.stored_quotas import Entry
from provider.store.study import draws
from provider.store.study.draws import DrawRecord

_OF_SLOT = ("earned_in", "closed", "scheme", "fallback", "qos", "total_s")
_OF_ENTRY = tuple(name for name in Entry._fields if name not in ("user_id", "bonus"))
# Columns keep their places from release to release.
_LATER = _OF_ENTRY.index("added")

LEDGER_COLUMNS = (
    "slot_start",
    "slot_end",
    *_OF_ENTRY[:_LATER],
    *_OF_SLOT,
    *_OF_ENTRY[_LATER:],
    "bonus",
)
DRAW_COLUMNS = tuple(name for name in DrawRecord._fields if name != "user_id")


def ledger_rows(connection: Connection) -> Iterator[tuple[object, ...]]:
    """A row for each quota, with all that is needed to work it out again."""
    for slot in stored_slots.all_slots(connection):
        in_slot = stored_slots.markets(connection, slot)
        shared = {each.arm: [getattr(each, name) for name in _OF_SLOT] for each in in_slot}
        for entry in stored_quotas.entries(connection, slot.start):
            own = [getattr(entry, name) for name in _OF_ENTRY]
            its = shared[stored_slots.market_of(in_slot, entry.arm).arm]
            yield slot.start, slot.end, *own[:_LATER], *its, *own[_LATER:], entry.bonus


def draw_rows(
    connection: Connection, since: float | None = None, until: float | None = None
) -> Iterator[tuple[object, ...]]:
    """A row for each draw, won or lost, with the time measured in its hour."""
    for record in draws.records(connection):
        if (since or 0) <= record.time < (until or math.inf):
            values = (getattr(record, name) for name in DRAW_COLUMNS)
            yield tuple(int(value) if isinstance(value, bool) else value for value in values)
