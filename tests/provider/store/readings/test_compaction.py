import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import func, select

from provider.close.audit import audit
from provider.store.ledger import state
from provider.store.readings import blocks as stored_blocks
from provider.store.readings import compaction
from provider.store.schema import blocks
from tests.support.in_memory import NOON, walk


@given(st.lists(st.binary(min_size=16, max_size=16), min_size=1, max_size=40), st.booleans())
def test_any_records_come_back_from_compression(rests, alike):
    offsets = range(0, 1000 * len(rests), 1000)
    plain = b"".join(
        offset.to_bytes(4, "little") + (rests[0] if alike else rest)
        for offset, rest in zip(offsets, rests, strict=True)
    )
    packed = stored_blocks.compressed(np.frombuffer(plain, stored_blocks.RECORD)[::-1])
    records, counts = stored_blocks.records_of([packed, plain])
    assert (records.tobytes(), counts) == (plain * 2, [len(rests)] * 2)
    assert len(packed) <= len(plain)


def stored(trial):
    with trial.database.read() as connection:
        rows, size = connection.execute(
            select(func.count(), func.sum(func.length(blocks.c.data)))
        ).one()
        tracks = [
            [column.tolist() for column in track]
            for user in (1, 2)
            for track in stored_blocks.tracks_of(connection, user)
        ]
    return rows, size, tracks


def reviewed_after_two_walks(in_memory):
    for minute in range(-5, 5):
        for user in ("ann", "bob"):
            in_memory.upload(user, walk(NOON + 60 * minute, 60, north_m=84 * minute))
    in_memory.close()
    with in_memory.trial.database.write() as connection:
        state.note_reviewed(connection, in_memory.transactions.slot.start)


@pytest.mark.both_stores
def test_a_closed_slot_becomes_a_block_a_user_and_hour_and_reads_the_same(in_memory):
    trial = in_memory.trial
    reviewed_after_two_walks(in_memory)
    in_memory.upload("ann", walk(NOON + 3000, 5))
    _, size, tracks = stored(trial)

    compaction.compact(trial.database, trial.settings, in_memory.now)
    rows, smaller, same = stored(trial)
    assert (rows, same) == (5, tracks)
    assert smaller < size / 3
    assert in_memory.upload("bob", walk(NOON, 60))["duplicate"] == 60
    with trial.database.read() as connection:
        assert audit(connection).difference is None


@pytest.mark.both_stores
def test_blocks_deleted_meanwhile_are_not_written_back(in_memory, monkeypatch):
    trial, compressed = in_memory.trial, stored_blocks.compressed
    reviewed_after_two_walks(in_memory)

    def erasing(records):
        with trial.database.write() as connection:
            connection.execute(blocks.delete().where(blocks.c.user_id == 1))
        return compressed(records)

    monkeypatch.setattr(stored_blocks, "compressed", erasing)
    compaction.compact(trial.database, trial.settings, in_memory.now)
    assert trial.reading_count() == 600
