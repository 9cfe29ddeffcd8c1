"""Every version of every offer, with the time from which it was in force. None is ever changed."""

import json
import math
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from sqlalchemy import Connection, func, select

from provider.rules.area import Area
from provider.rules.rewards.offers import Offer
from provider.store.engine import bulk
from provider.store.ledger import state
from provider.store.schema import draws, offers

_AS_THEY_ARE = ("factor", "chance", "hours", "time_zone")


class OfferRow(NamedTuple):
    """With no `terms`, it ends the offer."""

    name: str
    version: int
    since: float
    slot: int
    from_settings: bool
    seed: str
    terms: str | None


_ROWS = select(offers).order_by(offers.c.name, offers.c.version)


def rows(connection: Connection) -> list[OfferRow]:
    if bulk.any_value(connection, offers.c.version) is None:
        return []
    return list(map(OfferRow._make, connection.execute(_ROWS)))


def versions(connection: Connection, slot: float = math.inf) -> list[Offer]:
    """By name and then in order. With `slot`, as the close of that slot knew them."""
    known = [row for row in rows(connection) if row.slot <= slot]
    return [
        _offer(row, later.since if later and later.name == row.name else math.inf)
        for row, later in pairwise([*known, None])
        if row and row.terms
    ]


def in_force(connection: Connection) -> list[Offer]:
    """The last version of each offer that was not ended. Its own dates may be past, or to come."""
    return [offer for offer in versions(connection) if offer.until == math.inf]


def has_had_chance(connection: Connection) -> bool:
    return any(not offer.is_task for offer in versions(connection))


def seeds(connection: Connection) -> dict[tuple[str, int], str]:
    """By name and version. They are kept out of `Offer`, which people are shown."""
    return {(row.name, row.version): row.seed for row in rows(connection)}


def terms_of(offer: Offer) -> str:
    terms = {name: getattr(offer, name) for name in (*_AS_THEY_ARE, "arms")}
    dates = {"starts": offer.starts, "ends": offer.ends}
    terms |= {name: moment for name, moment in dates.items() if math.isfinite(moment)}
    return json.dumps(terms | {"area": offer.area and offer.area.polygons})


def add_version(
    connection: Connection,
    name: str,
    terms: str | None,
    now: float,
    *,
    seed: str,
    from_settings: bool,
) -> None:
    """In a write that is not shared. One made before the trial first runs has always held."""
    stored, earlier = state.read(connection), [row for row in rows(connection) if row.name == name]
    last_draw = connection.scalar(select(func.max(draws.c.time)).where(draws.c.offer == name))
    since = max(now, last_draw or 0, *(row.since for row in earlier))
    row = OfferRow(
        name=name,
        version=len(earlier) + 1,
        since=0 if stored.open_slot is None else since,
        slot=stored.opening_slot or stored.open_slot or 0,
        from_settings=from_settings,
        seed=seed,
        terms=terms,
    )
    connection.execute(offers.insert(), row._asdict())


@lru_cache(maxsize=1024)
def _offer(row: OfferRow, until: float) -> Offer:
    terms = json.loads(row.terms or "")
    return Offer(
        name=row.name,
        version=row.version,
        since=row.since,
        until=until,
        from_settings=row.from_settings,
        starts=terms.get("starts", -math.inf),
        ends=terms.get("ends", math.inf),
        arms=tuple(terms["arms"]),
        area=Area(terms["area"]) if terms["area"] else None,
        **{name: terms[name] for name in _AS_THEY_ARE},
    )
