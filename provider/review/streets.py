"""Summing new streets along the visits that were stored before them. Ingest does later ones."""

from provider.settings.sections import Settings
from provider.store.engine.database import Database, in_chunks
from provider.store.map import streets
from provider.store.readings import excluded_visits

_PER_WRITE = 100


def sum_streets(database: Database, settings: Settings, now: float) -> None:
    """If it is cut short, the next review carries on."""
    with database.read() as connection:
        owed = streets.unsummed(connection) if streets.version(connection) is not None else []
        marking = sorted(
            {user_id for _, user_id in owed}.intersection(excluded_visits.markers(connection))
        )
    for user_id in marking:
        with database.write_in_turn() as connection:
            excluded_visits.recut_all(connection, user_id)
    for some in in_chunks(owed, _PER_WRITE):
        with database.write_in_turn() as connection:
            for slot, user_id in some:
                streets.sum_along(connection, slot, user_id, settings.map.resolution)
