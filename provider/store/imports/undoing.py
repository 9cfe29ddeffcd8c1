"""Taking one import out of the store, some users at a time, so that it is whole at each commit."""

from collections.abc import Sequence

from sqlalchemy import ColumnElement, Connection, func, select, union

from provider.rules.map.visits import VISIT_S
from provider.rules.readings.tracks import MAX_SUPPORT, Tail
from provider.store import schema
from provider.store.imports import import_runs
from provider.store.people import forgetting
from provider.store.readings import blocks, excluded_visits, heard, spans
from provider.store.readings import visits as stored_visits
from provider.store.schema import import_parts, rides, trails, users, visits

_BLOCK = schema.blocks.c


def mark_undone(connection: Connection, import_id: int) -> None:
    """An import that is still running stops at this. The tags that it gave go at once."""
    # Its stations' expired hours are found by no other step.
    _drop_station_hours(connection, import_runs.slot_of(import_id))
    row = schema.imports.update().where(schema.imports.c.id == import_id)
    connection.execute(row.values(undone=True))
    heard.take_back(connection, import_id)


def users_in(connection: Connection, import_id: int) -> list[int]:
    listed = select(import_parts.c.user_id).where(import_parts.c.import_id == import_id)
    stored = select(_BLOCK.user_id).where(_BLOCK.slot == import_runs.slot_of(import_id))
    return sorted(connection.scalars(union(listed, stored)))


def take_out(connection: Connection, import_id: int, user_ids: Sequence[int]) -> int:
    """Returns how many of these users went too, since imports had made them and left nothing."""
    slot, made = import_runs.slot_of(import_id), import_runs.made_by_imports(connection, user_ids)
    # Adding 0 keeps the planner on the index of users.
    its = _BLOCK.user_id.in_(user_ids) & (_BLOCK.slot + 0 == slot)
    last_hours = select(_BLOCK.user_id, func.max(_BLOCK.hour)).where(its).group_by(_BLOCK.user_id)
    for user_id, hour in connection.execute(last_hours).all():
        _drop_trail(connection, user_id, slot, hour)
    marking = select(schema.asides.c.user_id).where(schema.asides.c.user_id.in_(user_ids))
    marked = {user: visited(connection, user) for user in set(connection.scalars(marking))}
    spanning = select(schema.spans.c.user_id).where(schema.spans.c.user_id.in_(user_ids))
    filled = {user: _filled_spans(connection, user) for user in set(connection.scalars(spanning))}
    taggers = heard.owners_among(connection, user_ids)
    tagged = {walk for user in taggers for walk in heard.of(connection, user)}
    tagged -= heard.without_readings(connection, tagged)

    connection.execute(schema.blocks.delete().where(its))
    _drop_station_hours(connection, slot, schema.station_hours.c.user_id.in_(user_ids))
    for table in (visits, rides):
        connection.execute(
            table.delete().where(table.c.slot == slot, table.c.user_id.in_(user_ids))
        )
    parts = import_parts.c.user_id.in_(user_ids) & (import_parts.c.import_id == import_id)
    connection.execute(import_parts.delete().where(parts))
    import_runs.take_back_tags(connection, import_id, user_ids)
    for user_id, before in marked.items():
        excluded_visits.remove(connection, user_id, before - visited(connection, user_id))
    for user_id, had in filled.items():
        for emptied_span in had - _filled_spans(connection, user_id):
            spans.clear(connection, user_id, *emptied_span)
    heard.drop(connection, heard.without_readings(connection, tagged))

    unmet = users.c.id.in_(user_ids) & users.c.salt.is_(None) & users.c.first_contact.is_(None)
    devices = set(connection.scalars(select(users.c.id).where(unmet)))
    emptied = set(user_ids) - mend_tails(connection, user_ids, devices)
    forgetting.drop_imported_users(connection, gone := sorted(emptied & devices & made))
    return len(gone)


def _drop_station_hours(connection: Connection, slot: int, *whose: ColumnElement[bool]) -> None:
    """Those that also hold others' readings are summed again, unless those have expired."""
    c = schema.station_hours.c
    its = (c.first_slot == slot) | (c.last_slot == slot)
    connection.execute(schema.station_hours.delete().where(its, *whose))


def visited(connection: Connection, user_id: int) -> set[tuple[int, int]]:
    own = stored_visits.of_user(connection, user_id)
    return set(zip((own.start // VISIT_S * VISIT_S).tolist(), own.cell.tolist(), strict=True))


def _filled_spans(connection: Connection, user_id: int) -> set[tuple[spans.Kind, int, int]]:
    """Those that hold a reading."""
    return {
        (kind, start_ms, end_ms)
        for kind in spans.KINDS
        for start_ms, end_ms in spans.of(connection, user_id, kind).tolist()
        if len(blocks.track_between(connection, user_id, start_ms / 1000, end_ms / 1000).time_ms)
    }


def _drop_trail(connection: Connection, user_id: int, slot: int, last_hour: int) -> None:
    """If it may hold one of the import's positions."""
    query = select(_BLOCK.data).where(_BLOCK.user_id == user_id, _BLOCK.hour == last_hour)
    packed = connection.scalars(query.where(_BLOCK.slot + 0 == slot)).all()
    last_ms = int(blocks.unpack([last_hour] * len(packed), packed).time_ms[-1])
    connection.execute(
        trails.delete().where(trails.c.user_id == user_id, trails.c.first_ms <= last_ms)
    )


def mend_tails(connection: Connection, user_ids: Sequence[int], devices: set[int]) -> set[int]:
    """End each at the newest reading that is left. Returns the users who have any."""
    query = select(_BLOCK.user_id, func.max(_BLOCK.hour)).where(_BLOCK.user_id.in_(user_ids))
    last_hour = dict(connection.execute(query.group_by(_BLOCK.user_id)).all())
    mended = {}
    for user_id, (old, seen) in blocks.read_tails(connection, user_ids).items():
        tail = Tail()
        if user_id in last_hour:
            track = blocks.in_hours(
                connection, user_id, [last_hour[user_id] - 1, last_hour[user_id]]
            )
            tail = Tail(int(track.time_ms[-1]), float(track.lat[-1]), float(track.lon[-1]))
            if user_id in devices:
                tail = tail._replace(support=min(MAX_SUPPORT, len(track.time_ms)))
            elif tail.last_ms == old.last_ms:
                tail = old
            tail = tail._replace(covered_until_ms=int(max(track.time_ms + track.duration_ms)))
        mended[user_id] = tail, seen
    blocks.set_tails(connection, mended)
    return set(last_hour)
