"""One user's visits, set aside or not."""

from typing import NamedTuple

from sqlalchemy import Connection, select

from provider.rules.arrays import Flags, Floats, Ints
from provider.store.asides import COUNTED
from provider.store.schema import blocks, visits
from provider.store.sums import as_columns


class OwnVisits(NamedTuple):
    """In order of slot, cell and start, which is the order of a user's priors."""

    slot: Ints
    user: Ints
    cell: Ints
    start: Ints
    covered_s: Floats
    placed_s: Floats
    seconds: Floats
    energy: Floats
    on_map: Flags

    def take(self, rows: Flags) -> "OwnVisits":
        return OwnVisits._make(column[rows] for column in self)


def read(connection: Connection, user_id: int) -> OwnVisits:
    c = visits.c
    # Visits have no index of users. Blocks have, and they give the slots in which to look.
    slots = select(blocks.c.slot).where(blocks.c.user_id == user_id)
    query = select(c.slot, c.user_id, *c[OwnVisits._fields[2:-1]], COUNTED)
    query = query.where(c.slot.in_(slots), c.user_id == user_id).order_by(c.slot, c.cell, c.start)
    return OwnVisits._make(as_columns(connection.execute(query).all(), "i8 i8 i8 i8 f8 f8 f8 f8 ?"))
