"""Deleting a user's rows, or everyone's old ones, so that the ledger audits after each commit.

A slot's blocks and visits go together, and whatever was valued with their help is marked redacted.
"""

from array import array
from collections.abc import Iterable, Sequence

import msgspec
from sqlalchemy import ColumnElement, Connection, bindparam, select

from provider.rules.cost import Profile
from provider.settings.sections import Settings
from provider.store import schema, users
from provider.store.database import Database, in_chunks
from provider.store.schema import IMPORTED, blocks, fingerprints, leases, slots, visits

# No participant's name has a dot, so nobody can enrol or publish under one of these.
_ERASED = "erased."
_BY_USER = (schema.tails, schema.offsets, schema.trust, schema.logger_buffers)
_BY_SLOT_AND_USER = (visits, schema.usage, schema.terms)


def is_erased(name: str) -> bool:
    return name.startswith(_ERASED)


def slot_lengths(connection: Connection, settings: Settings) -> set[int]:
    """Every `slot_s` by which visits have been valued, or will be."""
    stored = connection.scalars(select(slots.c.settings).distinct())
    return {
        each.clock.slot_s
        for each in (settings, *(msgspec.json.decode(text, type=Settings) for text in stored))
    }


def slots_of(connection: Connection, user_id: int) -> list[int]:
    found: set[int] = set()
    for table in (blocks, *_BY_SLOT_AND_USER, leases):
        query = select(table.c.slot).where(table.c.user_id == user_id)
        found.update(connection.scalars(query.distinct()))
    return sorted(found)


def drop_slot_of(connection: Connection, user_id: int, slot: int, lengths: Iterable[int]) -> None:
    """Everything that a user left in one slot, but for the figures of their quota and leases."""
    if slot != IMPORTED:
        mine = select(visits.c.cell, visits.c.start)
        stays = connection.execute(mine.where(visits.c.slot == slot, visits.c.user_id == user_id))
        _redact_sharing(connection, slot, [(cell, start) for cell, start in stays], lengths)
    # Adding 0 keeps the planner on the index of users.
    connection.execute(
        blocks.delete().where(blocks.c.user_id == user_id, blocks.c.slot + 0 == slot)
    )
    for table in _BY_SLOT_AND_USER:
        connection.execute(table.delete().where(table.c.slot == slot, table.c.user_id == user_id))
    # A device chooses its request ids, and may put anything in them.
    theirs = (leases.c.slot == slot) & (leases.c.user_id == user_id)
    if rows := connection.execute(select(leases).where(theirs).order_by(leases.c.start)).all():
        connection.execute(leases.delete().where(theirs))
        numbered = [{**row._asdict(), "request_id": str(n)} for n, row in enumerate(rows)]
        connection.execute(leases.insert(), numbered)


def drop_prints(database: Database, which: ColumnElement[bool]) -> None:
    """Finding them takes a scan, for which no writer is kept waiting."""
    with database.read() as connection:
        hashes = array("q", connection.scalars(select(fingerprints.c.hash).where(which)))
    for chunk in in_chunks(hashes):
        with database.write() as connection:
            among = fingerprints.c.hash.in_(list(chunk))
            connection.execute(fingerprints.delete().where(among, which))


def drop_details(connection: Connection, user_id: int) -> None:
    """All that is known of a user's device, plan and whereabouts."""
    for table in _BY_USER:
        connection.execute(table.delete().where(table.c.user_id == user_id))
    users.set_profile(connection, user_id, Profile())
    users.revoke(connection, user_id)
    blank = dict.fromkeys(("salt", "lease_source", "known_offset_db", "set_trust"))
    connection.execute(
        schema.users.update().where(schema.users.c.id == user_id),
        {**blank, "standing": False, "lease_until": 0},
    )


def drop_name(connection: Connection, user_id: int) -> None:
    """The row stays: quotas were worked out in the order of its id."""
    row = schema.users.update().where(schema.users.c.id == user_id)
    connection.execute(row.values(name=f"{_ERASED}{user_id}"))


def redact(connection: Connection, starts: Iterable[int]) -> None:
    for chunk in in_chunks(sorted(starts)):
        connection.execute(slots.update().where(slots.c.start.in_(chunk)).values(redacted=True))


def _redact_sharing(
    connection: Connection, slot: int, stays: Sequence[tuple[int, int]], lengths: Iterable[int]
) -> None:
    """A late reading was valued against the earlier ones of its cell and period."""
    c = visits.c
    later = select(c.slot).where(
        c.start >= bindparam("first"),
        c.start < bindparam("end"),
        c.slot + 0 > slot,
        c.cell.in_(bindparam("cells", expanding=True)),
    )
    cells_by_period: dict[tuple[int, int], set[int]] = {}
    for length in lengths:
        for cell, start in stays:
            first = start // length * length
            cells_by_period.setdefault((first, first + length), set()).add(cell)
    drew = {slot} if stays else set()
    for (first, end), cells in cells_by_period.items():
        for chunk in in_chunks(list(cells)):
            wanted = {"first": first, "end": end, "cells": chunk}
            drew.update(connection.scalars(later.distinct(), wanted))
    redact(connection, drew)
