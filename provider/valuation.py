"""What the readings stored in a slot were worth, from the visits kept for it."""

import numpy as np
from sqlalchemy import Connection

from provider.rules import contribution
from provider.rules.contribution import Earnings, Evidence
from provider.settings.sections import Settings
from provider.store import sums


def evidence_in(connection: Connection, slot: int, settings: Settings) -> Evidence:
    visits = sums.visits_to_value(connection, slot, settings.clock.slot_s)
    device_sd_db = np.full(len(visits.user), settings.contribution.device_sd_db, np.float64)
    return Evidence(*visits[:5], device_sd_db, visits.earning)


def earnings_in(connection: Connection, slot: int, settings: Settings) -> Earnings:
    """For a closed slot and the settings of its close, this gives what the close gave."""
    evidence = evidence_in(connection, slot, settings)
    return contribution.value(evidence, slot, settings.clock.slot_s, settings.contribution)
