"""What a person says of their walks: where each began and ended, and what they were like.

They may mark one as indoors or a test, and tag it with what they heard.
Each can be repeated safely, and may come before the readings do.
"""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from sqlalchemy import Connection

from hubbub.errors import InputError
from provider.people.own.walks import track_around, walks_in
from provider.rules.map.heard import TaggedWalk
from provider.rules.readings.walks import WalkSpan
from provider.store.ledger import state
from provider.store.people import users
from provider.store.people.users import User
from provider.store.readings import excluded_visits, heard, spans
from provider.trial.folder import Trial

# Ten walks a day come to this in years. The bound keeps spans of nothing from filling the store.
MOST_SPANS = 20_000


def note_walk(trial: Trial, user: User, span: WalkSpan) -> None:
    with _writing_for(trial, user) as connection:
        if connection:
            spans.put(connection, user.id, "walk", *span.ms)


def tag(
    trial: Trial, user: User, span: WalkSpan, tags: Iterable[str], pleasantness: float | None
) -> None:
    walk = TaggedWalk(user.id, *span.ms, tuple(sorted(set(tags))), pleasantness)
    with _writing_for(trial, user) as connection:
        if connection:
            heard.put_own(connection, walk)


def mark(trial: Trial, user: User, span: WalkSpan, *, off_map: bool) -> None:
    """The review that it asks for remakes the offsets and the map."""
    with _writing_for(trial, user) as connection:
        if not connection:
            return
        before = excluded_visits.stamp(connection)
        if off_map:
            spans.put(connection, user.id, "mark", *span.ms)
        else:
            _undo(connection, user.id, span, trial.settings.map.resolution)
        if excluded_visits.stamp(connection) != before:
            excluded_visits.recut(connection, user.id, *span.ms)
            state.note_reviewed(connection, None)


def _undo(connection: Connection, user_id: int, span: WalkSpan, resolution: int) -> None:
    """An indoor tag or a calibration stays, unless that is why the whole walk shows as marked."""
    spans.clear(connection, user_id, "mark", *span.ms)
    around = track_around(connection, user_id, span)
    track, whole = around.take(span.holds(around.time_ms)), excluded_visits.of(connection, user_id)
    its = excluded_visits.keys(track, resolution) & whole
    if len(track.time_ms) and excluded_visits.off_map(connection, user_id)(track).all():
        spans.clear(connection, user_id, "calibration", *span.ms)
    else:
        its -= excluded_visits.of(connection, user_id, tagged=True)
    # A test at home can share a whole visit with the next walk, and must not return with it.
    for other in walks_in(connection, user_id, [around]) if its else ():
        beside = around.take(other.holds(around.time_ms) & ~span.holds(around.time_ms))
        theirs = excluded_visits.keys(beside, resolution)
        if theirs & its and theirs <= whole:
            spans.put(connection, user_id, "mark", *other.ms)
            spans.clear(connection, user_id, "mark", *span.ms)
    excluded_visits.remove(connection, user_id, its)


@contextmanager
def _writing_for(trial: Trial, user: User) -> Iterator[Connection | None]:
    """None if an erasure has begun since their password was checked."""
    with trial.database.write() as connection:
        is_enrolled = users.is_still_enrolled(connection, user)
        before = _count(connection, user.id)
        yield connection if is_enrolled else None
        if _count(connection, user.id) > max(before, MOST_SPANS):
            raise InputError(f"you have {MOST_SPANS} walks and marks, and no more can be stored")


def _count(connection: Connection, user_id: int) -> int:
    return spans.count(connection, user_id) + heard.count(connection, user_id)
