"""Readings that stay off the map and out of calibration.

A person's mark of a walk as indoors or a test, and a side-by-side calibration, are spans of time,
which hold to the reading and cover those that arrive later. A visit that one cuts has the sums of
its other readings in `unmarked`, which `recut` works out from the readings alone.

A row of `asides` takes a whole visit, by its user, cell and quarter of an hour. Imports' indoor
tags are such rows, and so are the marks and calibrations that were stored before schema 0007.

The readings stay stored, and earn as they would have. The valuation goes on remembering the whole
visit as its owner's, or setting a walk aside would let its street earn again. The map follows at
the next `provider.noisemap.layers.publish`, and the offsets at the next review.
"""

from collections.abc import Callable, Sequence
from typing import Any

import h3.api.basic_int as h3
import msgspec
import numpy as np
from sqlalchemy import Connection, bindparam, exists, func, or_, select

from hubbub.units import HOUR_S
from provider.rules.arrays import Flags, Floats, Ints
from provider.rules.cells import cells_of
from provider.rules.map.visits import SUMMED, VISIT_S, Visits, sum_visits
from provider.rules.readings import walks
from provider.rules.readings.tracks import Admitted, Track
from provider.store import schema
from provider.store.engine import bulk
from provider.store.engine.database import in_chunks
from provider.store.map import streets
from provider.store.readings import blocks, rides, spans
from provider.store.schema import asides, visits

_c, _span = visits.c, schema.spans.c
_VISIT_MS = VISIT_S * 1000
_TAKEN_WHOLE = exists().where(
    asides.c.user_id == _c.user_id,
    asides.c.start == _c.start - _c.start % VISIT_S,
    asides.c.cell == _c.cell,
)
# For the `where` of any query of `visits` that feeds the map or calibration. It selects `unmarked`
# last, and gives its rows to `as_mapped`.
COUNTED = (_c.unmarked.is_(None) | (func.length(_c.unmarked) > 0)) & ~_TAKEN_WHOLE
_HIDES = or_(*(_span.kind == kind for kind in spans.OFF_MAP))
# The visits of which any reading is set aside.
TOUCHED = _c.user_id.in_(select(asides.c.user_id).union(select(_span.user_id).where(_HIDES))) & (
    _c.unmarked.is_not(None) | _TAKEN_WHOLE
)
_LATELY = _HIDES & (_span.end_ms > bindparam("since_ms"))
_ANY_MARK = select(exists().where(_LATELY))
_USERS: Any = bindparam("users", expanding=True)
_RECENT = select(asides).where(asides.c.user_id.in_(_USERS), asides.c.start >= bindparam("since"))
_MARKERS = select(_span.user_id).where(
    _span.user_id.in_(_USERS), _LATELY, _span.start_ms < bindparam("until_ms")
)
_CUT = select(_c.cell, _c.start).where(
    _c.slot == bindparam("slot"), _c.user_id == bindparam("user"), _c.unmarked.is_not(None)
)


def as_mapped(rows: Sequence[Sequence[Any]], names: Sequence[str]) -> Visits:
    """From rows with `names` and then `unmarked`. A visit with nothing unmarked stays whole."""
    *columns, unmarked = zip(*rows, strict=True) if rows else [()] * (len(names) + 1)
    found = Visits.of_columns(columns, names)
    summed = {name: column for name, column in found.columns().items() if name in SUMMED}
    for row, packed in enumerate(unmarked) if any(unmarked) else ():
        for name, value in msgspec.msgpack.decode(packed).items() if packed else ():
            # The sum of streets that have been replaced is not known, for a part or the whole.
            if name in summed and not (name == "street_energy" and np.isnan(summed[name][row])):
                summed[name][row] = value
    return found


def recut(connection: Connection, user_id: int, start_ms: int, end_ms: int) -> None:
    """Bring `unmarked` in line with a user's spans, in each quarter of an hour of these times."""
    since, until = start_ms // _VISIT_MS * VISIT_S, -(-end_ms // _VISIT_MS) * VISIT_S
    b, marks = schema.blocks.c, spans.of(connection, user_id, *spans.OFF_MAP)
    query = select(b.slot, b.hour, b.data).where(b.user_id == user_id)
    stored = connection.execute(query.where(b.hour.between(since // HOUR_S, (until - 1) // HOUR_S)))
    by_slot: dict[int, list[tuple[int, bytes]]] = {}
    for slot, hour, data in stored:
        by_slot.setdefault(slot, []).append((hour, data))
    ridden_ms = rides.times_of(connection, user_id)
    for slot, its in by_slot.items():
        track = blocks.unpack([hour for hour, _ in its], [data for _, data in its])
        within = (track.time_ms >= since * 1000) & (track.time_ms < until * 1000)
        track = track.take(within & ~np.isin(track.time_ms, ridden_ms))
        theirs = _c.slot == slot, _c.user_id == user_id, _c.start.between(since, until - 1)
        query = select(_c.cell, _c.start, _c.readings).where(*theirs).order_by(_c.start)
        names = ("cell", "start", "readings")
        whole = Visits.of(connection.execute(query).all(), names)
        left = _unmarked(connection, whole, track, walks.within(marks, track.time_ms))
        rows = zip(whole.cell.tolist(), whole.start.tolist(), left, strict=True)
        one = _c.cell == bindparam("place"), _c.start == bindparam("at")
        if values := [{"place": cell, "at": at, "unmarked": part} for cell, at, part in rows]:
            connection.execute(visits.update().where(*theirs, *one), values)


def recut_all(connection: Connection, user_id: int) -> None:
    for start_ms, end_ms in spans.of(connection, user_id, *spans.OFF_MAP).tolist():
        recut(connection, user_id, start_ms, end_ms)


def markers(connection: Connection) -> list[int]:
    """The users who have a span off the map."""
    return list(connection.scalars(select(_span.user_id).where(_HIDES).distinct()))


def _unmarked(
    connection: Connection, whole: Visits, track: Track, marked: Flags
) -> list[bytes | None]:
    """For each of a user's visits in one slot, in order of start. `track` has their readings."""
    left: list[bytes | None] = [None] * len(whole.cell)
    if not (left and marked.any()):
        return left
    resolution = h3.get_resolution(whole.cell.item(0))
    cell, visit = cells_of(track.lat, track.lon, resolution), np.full(len(marked), -1)
    quarter = whole.start // VISIT_S
    # A slot may be shorter than a quarter of an hour, so a reading is in the last that had begun.
    for row, (place, start) in enumerate(zip(whole.cell, whole.start, strict=True)):
        first, end = np.searchsorted(track.time_ms, (start * 1000, (quarter[row] + 1) * _VISIT_MS))
        visit[first:end][cell[first:end] == place] = row
    # Stored positions are rounded, so a reading on a cell's edge may be missed, and left out.
    kept = ~marked & (visit >= 0)
    is_cut = np.bincount(visit[kept], minlength=len(left)) < whole.readings
    is_cut &= np.isin(quarter, track.time_ms[marked] // _VISIT_MS)
    for row in np.flatnonzero(is_cut).tolist():
        left[row] = b""
    if (kept := kept & is_cut[visit]).any():
        covered_s, its = walks.covered_s(track)[kept], track.take(kept)
        parts = sum_visits(
            visit[kept], its, covered_s, resolution, VISIT_S, streets.read(connection)
        )
        columns = (parts.columns()[name].tolist() for name in SUMMED)
        for row, *values in zip(parts.user.tolist(), *columns, strict=True):
            left[row] = msgspec.msgpack.encode(dict(zip(SUMMED, values, strict=True)))
    return left


def apply_marks(
    connection: Connection,
    slot: int,
    user_ids: Ints,
    on_foot: Admitted,
    new: Visits,
    summed: Callable[[Admitted], Visits],
) -> Visits:
    """Apply marks to readings that have just been stored. Returns what counts of their visits."""
    has_asides = bulk.any_value(connection, asides.c.user_id) is not None
    has_spans = bulk.any_value(connection, _span.user_id) is not None
    if not (len(new.user) and (has_asides or has_spans)):
        return new
    since = int(new.start.min()) // VISIT_S * VISIT_S
    times = {"since_ms": since * 1000, "until_ms": (int(new.start.max()) + VISIT_S) * 1000}
    has_marks = has_spans and connection.scalar(_ANY_MARK, times)
    chunks, marked = list(in_chunks(user_ids.tolist())), np.zeros(len(on_foot.user), bool)
    for chunk in chunks if has_marks else ():
        for user_id in set(connection.scalars(_MARKERS, {"users": chunk, **times})):
            theirs = user_ids[on_foot.user] == user_id
            time_ms = on_foot.track.time_ms[theirs]
            marks = spans.of(connection, user_id, *spans.OFF_MAP)
            marked[theirs] = walks.within(marks, time_ms)
            its = new.take(new.user == user_id)
            grown = set(zip(its.cell.tolist(), its.start.tolist(), strict=True))
            cut = connection.execute(_CUT, {"slot": slot, "user": user_id})
            changed = [start * 1000 for cell, start in cut if (cell, start) in grown]
            for quarter in np.unique(np.append(time_ms[marked[theirs]], changed) // _VISIT_MS):
                recut(connection, user_id, first := int(quarter) * _VISIT_MS, first + _VISIT_MS)
    if marked.any():
        new = summed(on_foot.take(~marked))
    found = {
        tuple(row)
        for chunk in (chunks if has_asides else ())
        for row in connection.execute(_RECENT, {"users": chunk, "since": since})
    }
    if not found:
        return new
    quarter = new.start // VISIT_S * VISIT_S
    named = zip(new.user.tolist(), quarter.tolist(), new.cell.tolist(), strict=True)
    return new.take(np.array([each not in found for each in named], bool))


def off_map(connection: Connection, user_id: int) -> Callable[[Track], Flags]:
    """It tells which of a user's readings are set aside, for any reason."""
    marks, whole = spans.of(connection, user_id, *spans.OFF_MAP), of(connection, user_id)
    resolution = h3.get_resolution(min(whole)[1]) if whole else 0
    return lambda track: walks.within(marks, track.time_ms) | among(track, whole, resolution)


def rows_for(
    user_id: Ints, time_ms: Ints, lat: Floats, lon: Floats, resolution: int
) -> list[dict[str, int]]:
    named = set(zip(user_id.tolist(), *_places(time_ms, lat, lon, resolution), strict=True))
    return [{"user_id": user, "start": start, "cell": cell} for user, start, cell in named]


def remove(connection: Connection, user_id: int, which: set[tuple[int, int]]) -> None:
    """Let these visits count again."""
    c = asides.c
    one = (c.user_id == user_id) & (c.start == bindparam("at")) & (c.cell == bindparam("place"))
    if rows := [{"at": start, "place": cell} for start, cell in which]:
        connection.execute(asides.delete().where(one), rows)


def keys(track: Track, resolution: int) -> set[tuple[int, int]]:
    """The visits of some readings, as `of` names them."""
    return set(zip(*_places(track.time_ms, track.lat, track.lon, resolution), strict=True))


def of(connection: Connection, user_id: int, *, tagged: bool = False) -> set[tuple[int, int]]:
    """The quarter of an hour and the cell of each whole visit, or of those that imports tagged."""
    c = (schema.import_asides if tagged else asides).c
    query = select(c.start, c.cell).where(c.user_id == user_id)
    return {(start, cell) for start, cell in connection.execute(query)}


def cut(connection: Connection, user_id: int) -> set[tuple[int, int]]:
    """As `of`, for the visits that have some or all of their readings in a span off the map."""
    c, stored = visits.c, schema.blocks.c
    slots = select(stored.slot).where(stored.user_id == user_id)
    query = select(c.start, c.cell).where(c.slot.in_(slots), c.user_id == user_id)
    rows = connection.execute(query.where(c.unmarked.is_not(None)))
    return {(start // VISIT_S * VISIT_S, cell) for start, cell in rows}


def among(track: Track, aside: set[tuple[int, int]], resolution: int) -> Flags:
    """Which of a user's readings are in the visits that `of` gave."""
    if not aside:
        return np.zeros(len(track.time_ms), bool)
    places = zip(*_places(track.time_ms, track.lat, track.lon, resolution), strict=True)
    return np.array([place in aside for place in places], bool)


def stamp(connection: Connection) -> tuple[int, int]:
    """It changes when what is set aside does."""
    whole = func.sum(asides.c.user_id + asides.c.start + asides.c.cell % 1_000_003)
    marked = func.sum(_span.user_id + (_span.start_ms + 3 * _span.end_ms) % 1_000_000_007)
    queries = select(func.count(), whole), select(func.count(), marked).where(_HIDES)
    counts, totals = zip(*(connection.execute(query).one() for query in queries), strict=True)
    return sum(counts), sum(int(total or 0) for total in totals)


def _places(
    time_ms: Ints, lat: Floats, lon: Floats, resolution: int
) -> tuple[list[int], list[int]]:
    return (time_ms // 1000 // VISIT_S * VISIT_S).tolist(), cells_of(lat, lon, resolution).tolist()
