"""A small trial with some history, and ways to see what is left of someone in it."""

import struct

import numpy as np
from scipy.signal import lfilter
from sqlalchemy import select

from provider.close.audit import audit
from provider.review.steps import review
from provider.store import schema
from tests.support.in_memory import reading, walk

# Long and odd enough not to turn up in a file by chance.
LEAVER = "wilhelmina-quist"
REQUEST_ID = "ring-me-on-0612345678"
HOME = {"lat": 45.7712345, "lon": 4.8454321}
# As a block, a tail and a message hold a latitude.
HOME_BYTES = [
    struct.pack("<ii", 457712345, 48454321),
    struct.pack(">d", HOME["lat"]),
    struct.pack("<d", HOME["lat"]),
    b"45.7712345",
]
TRACES = [LEAVER.encode(), REQUEST_ID.encode(), *HOME_BYTES]


def noisy(readings, seed):
    """Levels that drift as real ones do, so that the trust review believes them."""
    steps = np.random.default_rng(seed).normal(0, 1.2, len(readings))
    levels = (62 + lfilter([1], [1, -0.95], steps)).round(1)
    return [{**each, "laeq_db": level} for each, level in zip(readings, levels, strict=True)]


def live_in(in_memory):
    """Three closed slots and an open one. In the second, bob alone uploads, and late."""
    began = in_memory.now
    for seed, name in enumerate(("ann", LEAVER, "cy")):
        in_memory.upload(name, noisy(walk(began - 1500, 400), seed))
        in_memory.demand(name, 600, standing=True)
    in_memory.upload(LEAVER, [reading(began - 100 + step, **HOME) for step in range(5)])
    in_memory.close()
    in_memory.upload("bob", noisy(walk(began - 1500, 400), 7))
    in_memory.request(LEAVER, REQUEST_ID)
    in_memory.request("ann")
    in_memory.close()
    in_memory.now += 600
    in_memory.upload("ann", noisy(walk(in_memory.now - 300, 200), 8))
    in_memory.close()
    review(in_memory.trial, in_memory.now)
    in_memory.now += 60
    in_memory.upload(LEAVER, [reading(in_memory.now - 10 + step, **HOME) for step in range(5)])
    return in_memory


def audited(trial):
    with trial.database.read() as connection:
        return audit(connection)


def rows_of(trial):
    with trial.database.read() as connection:
        return {
            name: sorted(map(tuple, connection.execute(select(table))))
            for name, table in schema.metadata.tables.items()
        }


def traces_in(folder, traces=TRACES):
    contents = {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}
    return {
        (str(path.relative_to(folder)), trace)
        for path, data in contents.items()
        for trace in traces
        if trace in data
    }
