"""The visits from which calibration learns, read in pieces."""

from collections.abc import Iterator

from sqlalchemy import Connection, func, select

from provider.rules.devices.calibration import COLUMNS
from provider.rules.map.visits import Visits
from provider.store.readings.excluded_visits import COUNTED, as_mapped
from provider.store.schema import users, visits

_ROWS_PER_PIECE = 20_000


def user_ids(connection: Connection) -> set[int]:
    return set(connection.scalars(select(users.c.id)))


def linking(connection: Connection, due_before: float) -> Iterator[Visits]:
    """Live and imported visits of any age that can link one device to another.

    Those are in a cell where more than one user has been, or else along the streets. The second
    kind counts only if it starts before `due_before`: while a lone walk is held back from others,
    it must not move their offsets.
    """
    c = visits.c
    shared = select(c.cell).group_by(c.cell).having(func.min(c.user_id) < func.max(c.user_id))
    links = c.cell.in_(shared) | ((c.street_energy > 0) & (c.start < max(0, due_before)))
    query = select(c.user_id, *c[COLUMNS[1:]], c.unmarked).where(links, COUNTED)
    for rows in connection.execute(query.execution_options(yield_per=_ROWS_PER_PIECE)).partitions():
        yield as_mapped(rows, COLUMNS)
