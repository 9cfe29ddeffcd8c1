"""The draws for an analyst: a row for each, won or lost, with the time measured in its hour."""

import math
from collections.abc import Iterator

from sqlalchemy import Connection

from provider.store.study import draws
from provider.store.study.draws import DrawRecord

COLUMNS = tuple(name for name in DrawRecord._fields if name != "user_id")


def rows(
    connection: Connection, since: float | None = None, until: float | None = None
) -> Iterator[tuple[object, ...]]:
    for record in draws.records(connection):
        if (since or 0) <= record.time < (until or math.inf):
            values = (getattr(record, name) for name in COLUMNS)
            yield tuple(int(value) if isinstance(value, bool) else value for value in values)
