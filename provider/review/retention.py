"""Deleting raw readings once they are past `store.retention_days`."""

from provider.noisemap.archiving import to_archive
from provider.settings.sections import Settings
from provider.store import forgetting, maps, rides
from provider.store.database import Database
from provider.store.forgetting import HOUR_S, earliest_kept


def expire(database: Database, settings: Settings, now: float) -> None:
    """An hour of readings to a transaction, oldest first. Their levels stay, in the archive."""
    if not (before := earliest_kept(settings, now)):
        return
    with database.read() as connection:
        lengths = forgetting.slot_lengths(connection, settings)
    while True:
        with forgetting.in_turn(database) as connection:
            starts = maps.first_start(connection, 0), rides.first_start(connection)
            first = min((each for each in starts if each is not None), default=None)
            if first is None or first >= before:
                forgetting.drop_last_positions(connection, before)
                forgetting.drop_takes(connection, before)
                break
            hour = first // HOUR_S
            to_archive(connection, settings, (hour + 1) * HOUR_S)
            forgetting.drop_hour(connection, hour, lengths)
    forgetting.drop_prints_before(database, before)
