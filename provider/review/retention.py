"""Deleting raw readings once they are past `store.retention_days`."""

import logging
from datetime import UTC, datetime

from hubbub.units import HOUR_S
from provider.noisemap.archiving import to_archive
from provider.settings.sections import Settings
from provider.store.devices import stations
from provider.store.engine.database import Database
from provider.store.ledger import times
from provider.store.people import forgetting
from provider.store.people.forgetting import earliest_kept
from provider.store.readings import rides
from provider.store.readings import visits as stored_visits

log = logging.getLogger(__name__)


def expire(database: Database, settings: Settings, now: float) -> None:
    """An hour of readings to a transaction, oldest first. Their levels stay, in the archive."""
    if (days := settings.store.retention_days) == "forever":
        return
    with database.read() as connection:
        before = earliest_kept(settings, times.certain(connection, now))
        lengths = forgetting.slot_lengths(connection, settings)
    stations.expire(database, before)
    while True:
        with database.write_in_turn() as connection:
            starts = stored_visits.first_start(connection, 0), rides.first_start(connection)
            first = min((each for each in starts if each is not None), default=None)
            if first is None or first >= before:
                forgetting.drop_last_positions(connection, before)
                forgetting.drop_calibration_levels(connection, before)
                break
            hour = first // HOUR_S
            to_archive(connection, settings, (hour + 1) * HOUR_S)
            deleted = forgetting.drop_hour(connection, hour, lengths)
        log.info(
            "retention deleted %d readings of the hour from %s, which is over %g days ago",
            *(deleted, f"{datetime.fromtimestamp(hour * HOUR_S, UTC):%F %R} UTC", days),
        )
    forgetting.drop_fingerprints_before(database, before)
