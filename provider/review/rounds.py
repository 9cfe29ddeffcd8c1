"""One review: calibration, trust, and then the map that follows from both."""

from provider.noisemap.layers import publish
from provider.review.calibration import calibrate
from provider.review.trust import review_trust
from provider.store import state
from provider.trial import Trial


def review(trial: Trial, now: float | None = None) -> None:
    """Safe beside a running provider: each step reads a snapshot and writes briefly."""
    now = trial.now() if now is None else now
    with trial.database.write() as connection:
        state.note_reviewed(connection, state.read(connection).open_slot)
    for step in (calibrate, review_trust, publish):
        step(trial.database, trial.settings, now)
