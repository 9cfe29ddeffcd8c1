"""A few slots at a time, for a screen. A long trial has too many to read them all."""

from typing import NamedTuple

from sqlalchemy import Connection, func, select

from provider.rules.rewards.market import Quotas
from provider.rules.rewards.schemes import OPEN
from provider.store.ledger import stored_quotas, stored_slots
from provider.store.ledger.stored_slots import Slot
from provider.store.people import crowd
from provider.store.people.crowd import Turnout
from provider.store.schema import quotas, slots, users


class MarketTurnout(NamedTuple):
    """A slot, or one of its markets, and who took part in it."""

    market: Slot
    turnout: Turnout

    @property
    def is_free(self) -> bool:
        return self.market.scheme == OPEN.name

    @property
    def fairness(self) -> float | None:
        """Jain's index, unless there is nothing to compare: it is 1 for nobody and for one."""
        return self.market.jain if self.market.granted_s and self.turnout.compared > 1 else None


def count(connection: Connection) -> int:
    return connection.execute(select(func.count()).select_from(slots)).scalar_one()


def first_start(connection: Connection) -> int | None:
    start: int | None = connection.scalar(select(func.min(slots.c.start)))
    return start


def newest(connection: Connection, rows: range) -> list[Slot]:
    query = stored_slots.SLOTS.order_by(slots.c.start.desc()).offset(rows.start).limit(len(rows))
    return [Slot(*row) for row in connection.execute(query)]


def starting_at(connection: Connection, start: int) -> Slot | None:
    row = connection.execute(stored_slots.SLOTS.where(slots.c.start == start)).first()
    return None if row is None else Slot(*row)


def with_turnout(connection: Connection, slot: Slot, arm: str | None = None) -> MarketTurnout:
    """The market in which an arm's people got their quotas, or with None the whole slot."""
    market = (
        slot if arm is None else stored_slots.market_of(stored_slots.markets(connection, slot), arm)
    )
    return MarketTurnout(market, crowd.turnout(connection, slot.start, arm))


def market_with_quotas(connection: Connection, slot: Slot, arm: str) -> tuple[Slot, Quotas]:
    """As `stored_quotas.market_with_entries`, but with no names, and no object for each person."""
    in_slot = stored_slots.markets(connection, slot)
    market = stored_slots.market_of(in_slot, arm)
    if not (others := [each.arm for each in in_slot[1:]]):
        return market, stored_quotas.spent_in(connection, slot.start)
    its = users.c.arm.not_in(others) if market is in_slot[0] else users.c.arm == arm
    return market, stored_quotas.spent_in(
        connection, slot.start, users.c.id == quotas.c.user_id, its
    )
