"""Deleting a user's rows, or everyone's old ones, so that the ledger audits after each commit.

A slot's blocks, visits and rides go together, and what was valued with them is marked redacted.
"""

from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import product

import msgspec
from sqlalchemy import ColumnElement, Connection, or_, select

from hubbub.units import DAY_S, HOUR_S
from provider.rules.map.visits import IMPORTED
from provider.rules.readings.tracks import Tail
from provider.rules.rewards.contribution import valued_together
from provider.rules.rewards.cost import Profile
from provider.settings.sections import Settings
from provider.store import schema
from provider.store.engine import health
from provider.store.engine.database import Database, in_chunks
from provider.store.imports import import_runs
from provider.store.people import users
from provider.store.readings import logger_buffers
from provider.store.readings.visits import starts_in
from provider.store.schema import (
    blocks,
    fingerprints,
    leases,
    priors,
    rides,
    slots,
    visits,
)
from provider.store.study import exclusions

_PRIORS_AT_ONCE = 5000

# No participant's name has a dot, so nobody can enrol or publish under one of these.
_ERASED = "erased."
_BY_USER = (
    schema.tails,
    schema.refusals,
    schema.trails,
    schema.offsets,
    schema.gains,
    schema.gain_offsets,
    schema.side_by_side,
    schema.earlier_phones,
    schema.earlier_salts,
    schema.takes,
    schema.trust,
    schema.logger_buffers,
    schema.person_days,
    schema.station_hours,
    schema.public_stations,
    schema.consents,
    schema.exclusions,
    schema.notice_recipients,
    schema.spans,
    schema.heard,
    schema.asides,
    schema.import_parts,
    schema.import_asides,
    schema.import_gains,
    schema.namesakes,
)
_BY_SLOT_AND_USER = (
    visits,
    rides,
    schema.usage,
    schema.terms,
    priors,
    schema.lease_ends,
    schema.draw_seconds,
)


def earliest_kept(settings: Settings, now: float) -> float:
    """Readings before this time are deleted, and refused. It is a whole hour, as blocks are."""
    days = settings.store.retention_days
    if days == "forever":
        return 0.0
    return max(0.0, (now - days * DAY_S) // HOUR_S * HOUR_S)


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


def redact_ahead(database: Database, user_id: int, slot: int, lengths: Iterable[int]) -> None:
    """A large slot's priors take seconds to delete, so most go before `drop_slot_of`, in pieces."""
    with database.read() as connection:
        if not health.has_more_users_than(connection, _PRIORS_AT_ONCE):
            return
        owners = select(priors.c.user_id).order_by(priors.c.user_id).offset(_PRIORS_AT_ONCE)
        by_slot = {
            each: connection.scalars(owners.where(priors.c.slot == each)).all()
            for each in _valued_with(connection, user_id, slot, lengths)
        }
    for each, its in by_slot.items():
        for some in in_chunks(its, _PRIORS_AT_ONCE):
            with database.write_in_turn() as connection:
                _redact(connection, [each], priors.c.user_id.between(some[0], some[-1]))


def redact(connection: Connection, user_id: int, slot: int, lengths: Iterable[int]) -> None:
    """The slots that drew on a user's visits of this one can no longer be valued again."""
    _redact(connection, _valued_with(connection, user_id, slot, lengths))


def drop_slot_of(connection: Connection, user_id: int, slot: int, lengths: Iterable[int]) -> None:
    """Everything that a user left in one slot, but for the figures of their quota and leases."""
    redact(connection, user_id, slot, lengths)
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


def drop_prints_of(database: Database, user_id: int) -> None:
    _drop_prints(database, fingerprints.c.user_id == user_id)


def drop_prints_within(database: Database, user_id: int, spans_ms: Iterable[Sequence[int]]) -> None:
    c = fingerprints.c
    within = or_(*(c.time_ms.between(start, end - 1) for start, end in spans_ms))
    _drop_prints(database, (c.user_id == user_id) & within)


def drop_fingerprints_before(database: Database, before: float) -> None:
    _drop_prints(database, fingerprints.c.time_ms < before * 1000)


def _drop_prints(database: Database, which: ColumnElement[bool]) -> None:
    """Finding them takes a scan, for which no writer is kept waiting."""
    with database.read() as connection:
        hashes = array("q", connection.scalars(select(fingerprints.c.hash).where(which)))
    for chunk in in_chunks(hashes):
        with database.write_in_turn() as connection:
            among = fingerprints.c.hash.in_(list(chunk))
            connection.execute(fingerprints.delete().where(among, which))


def drop_details(connection: Connection, user_id: int) -> None:
    """All that is known of a user's device, plan and whereabouts."""
    import_runs.forget_files_of(connection, user_id)
    exclusions.forget_reasons_about(connection, user_id)
    for table in _BY_USER:
        connection.execute(table.delete().where(table.c.user_id == user_id))
    users.set_profile(connection, user_id, Profile())
    users.revoke(connection, user_id)
    blank = dict.fromkeys(("salt", "lease_source", "known_offset_db", "set_trust"))
    connection.execute(
        schema.users.update().where(schema.users.c.id == user_id),
        {**blank, "standing": False, "lease_until": 0},
    )
    # A study's flow still counts them among those who made contact.
    contacted = (schema.users.c.id == user_id) & schema.users.c.first_contact.is_not(None)
    connection.execute(schema.users.update().where(contacted).values(first_contact=0))


def drop_name(connection: Connection, user_id: int) -> None:
    """The row stays, with its arm: quotas were worked out in the order of its id.

    Their draws go only now, since the audit needs them while any of their visits is left.
    """
    connection.execute(schema.draws.delete().where(schema.draws.c.user_id == user_id))
    row = schema.users.update().where(schema.users.c.id == user_id)
    connection.execute(row.values(name=f"{_ERASED}{user_id}"))


def drop_unvalued_users(connection: Connection, ids: Sequence[int]) -> None:
    """Every row of theirs. The ledger would no longer audit if a slot had valued them."""
    for table in schema.metadata.tables.values():
        key = table.c.id if table is schema.users else table.c.get("user_id")
        if key is not None:
            connection.execute(table.delete().where(key.in_(ids)))


def drop_imported_users(connection: Connection, ids: Sequence[int]) -> None:
    """Those who never made contact and have no readings, and so are in no table of slots."""
    for table in _BY_USER:
        connection.execute(table.delete().where(table.c.user_id.in_(ids)))
    connection.execute(schema.users.delete().where(schema.users.c.id.in_(ids)))


def drop_hour(connection: Connection, hour: int, lengths: Iterable[int]) -> int:
    """Everyone's readings, visits and rides of an hour since the epoch. It counts the readings."""
    c = visits.c
    first, end = hour * HOUR_S, (hour + 1) * HOUR_S
    within = (c.start >= first) & (c.start < end)
    stored = connection.execute(select(c.slot, c.user_id).where(within).distinct()).all()
    if any(slot > IMPORTED for slot, _ in stored):
        for length in lengths:
            (since, _), (_, until) = (valued_together(each, length) for each in (first, end - 1))
            periods = (c.start >= since) & (c.start < until)
            _redact(connection, connection.scalars(select(c.slot).where(periods).distinct()))
    ridden = (rides.c.start >= first) & (rides.c.start < end)
    riders = connection.scalars(select(rides.c.user_id).where(ridden))
    deleted = 0
    for chunk in in_chunks(sorted({*riders, *(user for _, user in stored)})):
        theirs = blocks.c.user_id.in_(chunk) & (blocks.c.hour == hour)
        deleted += sum(connection.scalars(select(blocks.c.readings).where(theirs)))
        connection.execute(blocks.delete().where(theirs))
    connection.execute(visits.delete().where(within))
    connection.execute(rides.delete().where(ridden))
    for table in (schema.asides, schema.gains, schema.import_asides, schema.import_gains):
        connection.execute(table.delete().where(table.c.start < end))
    return deleted


def drop_station_hours(connection: Connection, user_id: int, hours: Sequence[int]) -> None:
    """They are summed again from whatever readings are left in them."""
    c = schema.station_hours.c
    for some in in_chunks(hours):
        connection.execute(
            schema.station_hours.delete().where(c.user_id == user_id, c.hour.in_(some))
        )


def drop_last_positions(connection: Connection, before: float) -> None:
    """Those of tracks that ended, and of Sensor Loggers that fell silent, before this time.

    The walks, marks, tags, calibration levels, counts of refusals and imported files' names of
    before then go too.
    """
    connection.execute(schema.takes.delete().where(schema.takes.c.start < before))
    tails, no_track = schema.tails, Tail()._asdict()
    no_stray = {name: value for name, value in no_track.items() if name.startswith("stray")}
    no_end = {name: no_track[name] for name in no_track.keys() - no_stray.keys()}
    for time_ms, blank in ((tails.c.last_ms, no_end), (tails.c.stray_ms, no_stray)):
        connection.execute(tails.update().where(time_ms > 0, time_ms < before * 1000).values(blank))
    connection.execute(schema.trails.delete().where(schema.trails.c.first_ms < before * 1000))
    for table in (schema.spans, schema.heard):
        connection.execute(table.delete().where(table.c.end_ms <= before * 1000))
    connection.execute(schema.refusals.delete().where(schema.refusals.c.last_at < before))
    parts = schema.import_parts
    connection.execute(parts.delete().where(parts.c.last_ms < before * 1000))
    owner = schema.logger_buffers.c.user_id
    for user, buffer in logger_buffers.read(connection, connection.scalars(select(owner))).items():
        arrivals = [fix.arrived for fix in buffer.fixes]
        arrivals += [second.arrived for second in buffer.seconds.values()]
        if arrivals and max(arrivals) < before:
            connection.execute(schema.logger_buffers.delete().where(owner == user))


def _redact(connection: Connection, starts: Iterable[int], *whose: ColumnElement[bool]) -> None:
    for chunk in in_chunks(sorted(starts)):
        connection.execute(slots.update().where(slots.c.start.in_(chunk)).values(redacted=True))
        connection.execute(priors.delete().where(priors.c.slot.in_(chunk), *whose))


def _valued_with(
    connection: Connection, user_id: int, slot: int, lengths: Iterable[int]
) -> set[int]:
    """The slots that drew on a user's visits of one.

    A late reading was valued against the earlier ones of its cell and period.
    """
    c = visits.c
    theirs = select(c.cell, c.start).where(c.slot == slot, c.user_id == user_id)
    stays = connection.execute(theirs).all() if slot > IMPORTED else []
    cells_by_period: dict[tuple[int, int], set[int]] = {}
    for length in lengths:
        for cell, start in stays:
            cells_by_period.setdefault(valued_together(start, length), set()).add(cell)
    drew = {slot} if stays else set()
    for (first, end), cells in cells_by_period.items():
        for start, chunk in product(starts_in(connection, first, end), in_chunks(list(cells))):
            drew.update(_later_slots(connection, slot, (c.start == start) & c.cell.in_(chunk)))
    return drew


def _later_slots(connection: Connection, slot: int, which: ColumnElement[bool]) -> Iterator[int]:
    """Those with such a visit. The first in each is enough, and a large one has millions."""
    query = select(visits.c.slot).where(which).order_by(visits.c.slot).limit(1)
    while (later := connection.scalar(query.where(visits.c.slot > slot))) is not None:
        yield (slot := later)
