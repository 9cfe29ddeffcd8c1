"""A participant deletes some of their readings, such as those from inside a new quiet zone.

They are named by time, so the request holds no place. It can be repeated safely.
"""

from typing import Annotated

import msgspec
import numpy as np

from hubbub.errors import InputError
from provider.people import erasure
from provider.rules.arrays import Ints
from provider.rules.map.heard import TaggedWalk
from provider.rules.readings.walks import overlaps
from provider.store.engine.locks import no_other_review
from provider.store.ledger import state
from provider.store.people import forgetting
from provider.store.people.users import User
from provider.store.readings import deleting, heard
from provider.trial.folder import Trial

MOST_SPANS = 400
_Time = Annotated[float, msgspec.Meta(ge=0, le=2**35)]


class _Spans(msgspec.Struct):
    spans: Annotated[list[tuple[_Time, _Time]], msgspec.Meta(min_length=1, max_length=MOST_SPANS)]


def spans_in(body: bytes) -> Ints:
    """Rows of start and end in milliseconds."""
    rule = 'send {"spans": [[start, end], ...]}, each with its end after its start'
    try:
        spans = msgspec.json.decode(body, type=_Spans).spans
    except msgspec.DecodeError as error:
        raise InputError(f"{rule}: {error}") from None
    spans_ms: Ints = np.rint(np.array(spans) * 1000).astype(np.int64)
    if (spans_ms[:, 0] >= spans_ms[:, 1]).any():
        raise InputError(rule)
    return spans_ms


def delete(trial: Trial, user: User, spans_ms: Ints) -> int:
    """Those from each start up to but not at its end. It counts them, and waits for any review."""
    database, settings, deleted = trial.database, trial.settings, 0
    with database.read() as connection:
        hours = deleting.hours_holding(connection, user.id, spans_ms)
        tagged = [w for w in heard.of(connection, user.id) if overlaps(spans_ms, *w[1:3])]
    if not hours:
        _drop_tags(trial, tagged)
        return 0
    with no_other_review(database):
        forgetting.drop_prints_within(database, user.id, spans_ms.tolist())
        for slot, hour in hours:
            with database.write_in_turn() as connection:
                deleted += deleting.drop_readings(
                    connection, user.id, slot, hour, spans_ms, settings
                )
                # The review remakes the offsets, and the map too if this is cut short.
                state.note_reviewed(connection, None)
    _drop_tags(trial, tagged)
    erasure.clear_traces(trial)
    return deleted


def _drop_tags(trial: Trial, tagged: list[TaggedWalk]) -> None:
    """A walk's tags go with its last reading."""
    if tagged:
        with trial.database.write_in_turn() as connection:
            heard.drop(connection, heard.without_readings(connection, tagged))
