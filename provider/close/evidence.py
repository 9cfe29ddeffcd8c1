"""What the readings stored in a slot were worth, from the visits kept for it."""

from collections.abc import Mapping

import numpy as np
from sqlalchemy import Connection

from provider.rules import contribution
from provider.rules.contribution import Earnings, Evidence
from provider.rules.standing import ValuationTerms
from provider.settings.sections import Settings
from provider.store import standings, sums
from provider.store.sums import StoredVisits, VisitRows


def settle(
    connection: Connection, slot: int, settings: Settings, fresh: VisitRows | None
) -> tuple[Evidence, dict[int, ValuationTerms]]:
    """For the close: the evidence on the terms that hold now, and those terms, for it to store."""
    visits = sums.visits_to_value(connection, slot, settings.clock.slot_s, fresh)
    known = standings.everyone(connection)
    present = known.keys() & np.flatnonzero(np.bincount(visits.user)).tolist()
    terms = {user: known[user].terms(settings.contribution) for user in present}
    return _evidence(visits, terms, settings), terms


def evidence_in(connection: Connection, slot: int, settings: Settings) -> Evidence:
    visits = sums.visits_to_value(connection, slot, settings.clock.slot_s)
    return _evidence(visits, standings.at_close(connection, slot), settings)


def earnings_in(connection: Connection, slot: int, settings: Settings) -> Earnings:
    """For a closed slot and the settings of its close, this gives what the close gave."""
    evidence = evidence_in(connection, slot, settings)
    return contribution.value(evidence, slot, settings.clock.slot_s, settings.contribution)


def _evidence(
    visits: StoredVisits, terms: Mapping[int, ValuationTerms], settings: Settings
) -> Evidence:
    plain = ValuationTerms(settings.contribution.device_sd_db)
    users = range(visits.user.max(initial=0) + 1)
    table = np.array([terms.get(user, plain)[:2] for user in users], np.float64)
    device_sd_db, trust = table.T.take(visits.user, axis=1)
    return Evidence(*visits[:4], visits.placed_s * trust, device_sd_db, visits.earning)
