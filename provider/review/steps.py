"""One review: calibration, trust and retention, the map that follows from them, and compaction."""

import fcntl
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sqlalchemy import exc

from provider.noisemap.layers import publish
from provider.review.calibration import calibrate
from provider.review.retention import expire
from provider.review.trust import review_trust
from provider.store import state
from provider.store.compaction import compact
from provider.store.database import LOCK_SPACE, Database, StoreUnavailableError, first_line
from provider.trial.folder import Trial

# Writes and seats have the advisory locks below this one.
_REVIEW_LOCK = 3


def review(trial: Trial, now: float | None = None) -> None:
    """Safe beside a running provider: each step reads a snapshot and writes briefly."""
    with no_other_review(trial.database):
        now = trial.now() if now is None else now
        with trial.database.write() as connection:
            state.note_reviewed(connection, state.read(connection).open_slot)
        for step in (calibrate, review_trust, expire, publish, compact):
            step(trial.database, trial.settings, now)


@contextmanager
def no_other_review(database: Database) -> Iterator[None]:
    """Waits for its turn. The system takes the lock back from a holder that is killed."""
    if database.is_sqlite:
        with Path(f"{database.url.database}.review.lock").open("ab") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield
        return
    with ExitStack() as held:
        try:
            session = held.enter_context(database.engine.connect())
            # Back in the pool it would keep the lock.
            held.callback(session.invalidate)
            session.execution_options(isolation_level="AUTOCOMMIT")
            session.exec_driver_sql(f"SELECT pg_advisory_lock({LOCK_SPACE}, {_REVIEW_LOCK})")
        except exc.DBAPIError as error:
            raise StoreUnavailableError(
                f"the store {database} is unavailable: {first_line(error.orig)}; check that it runs"
            ) from error
        yield
