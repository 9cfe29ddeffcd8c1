"""The ledger for an analyst: a row for each quota, with all that is needed to work it out again."""

from collections.abc import Iterator

from sqlalchemy import Connection

from provider.store.ledger import stored_quotas, stored_slots
from provider.store.ledger.stored_quotas import Entry

_OF_SLOT = ("earned_in", "closed", "scheme", "fallback", "qos", "total_s")
_OF_ENTRY = tuple(name for name in Entry._fields if name not in ("user_id", "bonus"))
# Columns keep their places from release to release.
_LATER = _OF_ENTRY.index("added")

COLUMNS = ("slot_start", "slot_end", *_OF_ENTRY[:_LATER], *_OF_SLOT, *_OF_ENTRY[_LATER:], "bonus")


def rows(connection: Connection) -> Iterator[tuple[object, ...]]:
    for slot in stored_slots.all_slots(connection):
        in_slot = stored_slots.markets(connection, slot)
        shared = {each.arm: [getattr(each, name) for name in _OF_SLOT] for each in in_slot}
        for entry in stored_quotas.entries(connection, slot.start):
            own = [getattr(entry, name) for name in _OF_ENTRY]
            its = shared[stored_slots.market_of(in_slot, entry.arm).arm]
            yield slot.start, slot.end, *own[:_LATER], *its, *own[_LATER:], entry.bonus
