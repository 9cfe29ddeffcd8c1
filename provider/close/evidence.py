"""The visits by which a slot is valued, read from the store."""

import numpy as np
from sqlalchemy import Connection

from provider.rules.contribution import Evidence
from provider.rules.standing import ValuationTerms
from provider.settings.sections import Settings
from provider.store import standings, sums
from provider.store.sums import VisitRows


def settle(
    connection: Connection, slot: int, settings: Settings, fresh: VisitRows | None
) -> tuple[Evidence, dict[int, ValuationTerms]]:
    """For the close: the evidence on the terms that hold now, and those terms, for it to store."""
    visits = sums.visits_to_value(connection, slot, settings.clock.slot_s, fresh)
    known = standings.everyone(connection)
    present = known.keys() & np.flatnonzero(np.bincount(visits.user)).tolist()
    terms = {user: known[user].terms(settings.contribution) for user in present}
    return Evidence.of(visits, terms, settings.contribution), terms


def evidence_in(connection: Connection, slot: int, settings: Settings) -> Evidence:
    """For a closed slot and the settings of its close, this is what the close had."""
    visits = sums.visits_to_value(connection, slot, settings.clock.slot_s)
    return Evidence.of(visits, standings.at_close(connection, slot), settings.contribution)
