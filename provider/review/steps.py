"""One review: streets, calibration, trust, people's days, stations, retention, map, compaction."""

from provider.noisemap.layers import publish
from provider.review.calibration import calibrate
from provider.review.retention import expire
from provider.review.streets import sum_streets
from provider.review.trust import review_trust
from provider.store.devices import stations
from provider.store.engine.locks import no_other_review
from provider.store.ledger import state
from provider.store.readings.compaction import compact
from provider.store.study.days import count_closed_slots
from provider.trial.folder import Trial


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
