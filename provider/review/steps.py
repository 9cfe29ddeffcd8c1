"""One review: streets, calibration, trust, people's days, stations, retention, map, compaction."""

import logging
from datetime import UTC, datetime

from hubbub.units import HOUR_S
from provider.noisemap.archiving import to_archive
from provider.noisemap.layers import publish
from provider.review.calibration import calibrate
from provider.review.trust import review_trust
from provider.settings.sections import Settings
from provider.store.devices import stations
from provider.store.engine.database import Database, in_chunks
from provider.store.engine.locks import no_other_review
from provider.store.ledger import state, times
from provider.store.map import streets
from provider.store.people import forgetting
from provider.store.people.forgetting import earliest_kept
from provider.store.readings import excluded_visits, rides
from provider.store.readings import visits as stored_visits
from provider.store.readings.compaction import compact
from provider.store.study.days import count_closed_slots
from provider.trial.folder import Trial

_STREET_SUMS_PER_WRITE = 100
log = logging.getLogger(__name__)


def review(trial: Trial, now: float | None = None) -> None:
    """Safe beside a running provider: each step reads a snapshot and writes briefly."""
    with no_other_review(trial.database):
        now = trial.now() if now is None else now
        with trial.database.write() as connection:
            state.note_reviewed(connection, state.read(connection).open_slot)
        for step in (
            sum_streets,
            calibrate,
            review_trust,
            count_closed_slots,
            stations.sum_changed,
            expire,
            publish,
            compact,
        ):
            step(trial.database, trial.settings, now)


def sum_streets(database: Database, settings: Settings, now: float) -> None:
    """Along the visits stored before the streets. If it is cut short, the next review goes on."""
    with database.read() as connection:
        owed = streets.unsummed(connection) if streets.version(connection) is not None else []
        marking = sorted(
            {user_id for _, user_id in owed}.intersection(excluded_visits.markers(connection))
        )
    for user_id in marking:
        with database.write_in_turn() as connection:
            excluded_visits.recut_all(connection, user_id)
    for some in in_chunks(owed, _STREET_SUMS_PER_WRITE):
        with database.write_in_turn() as connection:
            for slot, user_id in some:
                streets.sum_along(connection, slot, user_id, settings.map.resolution)


def expire(database: Database, settings: Settings, now: float) -> None:
    """Delete readings past `store.retention_days`, an hour at a time. The archive keeps levels."""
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
                break
            hour = first // HOUR_S
            to_archive(connection, settings, (hour + 1) * HOUR_S)
            deleted = forgetting.drop_hour(connection, hour, lengths)
        log.info(
            "retention deleted %d readings of the hour from %s, which is over %g days ago",
            *(deleted, f"{datetime.fromtimestamp(hour * HOUR_S, UTC):%F %R} UTC", days),
        )
    forgetting.drop_fingerprints_before(database, before)
