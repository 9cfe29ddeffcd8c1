"""Merging and compressing the blocks of closed slots, which ingest wrote a commit at a time."""

from collections.abc import Sequence
from itertools import groupby
from operator import itemgetter

from sqlalchemy import Connection, select

from provider.settings.sections import Settings
from provider.store.engine.database import Database, in_chunks
from provider.store.ledger import state
from provider.store.readings import blocks as stored_blocks
from provider.store.schema import blocks, slots, trial

# Few enough that a transaction holds ingest up for milliseconds.
_BLOCKS_AT_ONCE = 3000


def compact(database: Database, settings: Settings, now: float) -> None:
    """Run it after the trust review, which tells by the blocks' numbers who was first."""
    with database.read() as connection:
        reviewed = state.read(connection).reviewed_slot or 0
        due = (slots.c.start >= compacted_until(connection)) & (slots.c.start < reviewed)
        query = select(slots.c.start, slots.c.end).where(due).order_by(slots.c.start)
        bounds = connection.execute(query).all()
    for start, end in bounds:
        _compact_slot(database, start)
        with database.write() as connection:
            connection.execute(trial.update().values(compacted_slot=end))


def compacted_until(connection: Connection) -> int:
    return connection.scalar(select(trial.c.compacted_slot)) or 0


def _compact_slot(database: Database, slot: int) -> None:
    c = blocks.c
    with database.read() as connection:
        query = select(c.user_id, c.hour, c.id).where(c.slot == slot)
        rows = connection.execute(query.order_by(c.user_id, c.hour, c.id)).all()
    batch: list[list[int]] = []
    size = 0
    for _, same in groupby(rows, itemgetter(0, 1)):
        batch.append([row[2] for row in same])
        size += len(batch[-1])
        if size >= _BLOCKS_AT_ONCE:
            _merge(database, batch)
            batch, size = [], 0
    if batch:
        _merge(database, batch)


def _merge(database: Database, groups: Sequence[Sequence[int]]) -> None:
    ids = [each for group in groups for each in group]
    with database.read() as connection:
        found = {
            row.id: row
            for chunk in in_chunks(ids)
            for row in connection.execute(select(blocks).where(blocks.c.id.in_(chunk)))
        }
    merged = []
    for group in groups:
        if parts := [found[each] for each in group if each in found]:
            records = stored_blocks.records_of([part.data for part in parts])[0]
            data = stored_blocks.compressed(records)
            merged.append({**parts[0]._asdict(), "readings": len(records), "data": data})
    with database.write() as connection:
        # If an erasure came between, what was read must not be written back.
        if _delete(connection, list(found)) != len(found):
            connection.rollback()
        elif merged:
            connection.execute(blocks.insert(), merged)


def _delete(connection: Connection, ids: Sequence[int]) -> int:
    return sum(
        connection.execute(blocks.delete().where(blocks.c.id.in_(chunk))).rowcount
        for chunk in in_chunks(ids)
    )
