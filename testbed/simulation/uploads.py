"""The batches in which a person's readings reach the provider, and when each arrives."""

from typing import NamedTuple

import numpy as np

from hubbub.protocol.messages import MAX_DURATION_S, Batch, encode
from phone_sim import draws
from phone_sim.cheats import Inventor
from phone_sim.person import Person
from provider.rules.arrays import Floats, Ints, group_numbers, sums
from provider.rules.readings.validation import Columns

# Longer than any spell without coverage, even two of them back to back.
_OFFLINE_S = 1800
_BATCH_ID = "0" * 16


class Uploads(NamedTuple):
    """`batch` has an entry for each reading; `arrival` and `size` have one for each batch."""

    readings: Columns
    batch: Ints
    arrival: Floats
    size: Ints


def uploads_of(
    person: Person, joined: float, start: float, end: float, repeat: int
) -> Uploads | None:
    """Those that arrive from `start` until `end`. A reading takes `repeat` times its bytes."""
    period_s = person.upload_s
    since = max(joined, start - MAX_DURATION_S - period_s - _OFFLINE_S)
    if isinstance(person, Inventor) and start <= person.joins_at < end:
        since = min(since, person.joins_at - person.backdated_s)
    if not len(made := person.readings(since, end)):
        return None
    messages = made.messages()
    readings = Columns.of(messages)
    complete = readings.time + np.nan_to_num(readings.duration_s, nan=1).clip(0, MAX_DURATION_S)
    phase_s = period_s * draws.uniform(person.name, "upload", 0)[0]
    due = phase_s + period_s * np.ceil((complete - phase_s) / period_s)
    arrival = due.copy()
    for lost, found in person.dead_spots(since - _OFFLINE_S, end):
        arrival[(arrival >= lost) & (arrival < found)] = found

    # A reading is a flat object of numbers, so its only closing brace is its last byte.
    closes = np.flatnonzero(np.frombuffer(encode(messages), np.uint8) == ord("}"))
    with_comma = np.diff(closes, prepend=-1)
    envelope = len(encode(Batch(id=_BATCH_ID, network=person.network, readings=[]))) - 1

    kept = (arrival >= start) & (arrival < end)
    batch, row = group_numbers(due[kept])
    size = envelope + repeat * sums(batch, with_comma[kept]).astype(np.int64)
    return Uploads(Columns._make(c[kept] for c in readings), batch, arrival[kept][row], size)
