"""Bringing back a trial that ran on a wrong clock. It is one transaction, after a backup."""

import time
from datetime import UTC, datetime
from pathlib import Path

from sqlalchemy import Connection

from hubbub.errors import HubbubError
from provider.close.draft import blank_slot
from provider.records.backup import back_up
from provider.review.steps import review
from provider.store.engine.locks import no_other_review
from provider.store.ledger import rewinding, times
from provider.store.ledger.rewinding import Rewind
from provider.store.ledger.times import SLACK_S
from provider.trial.folder import Trial


def plan(trial: Trial, wall: float) -> Rewind | None:
    """None if the trial is sound."""
    with trial.database.read() as connection:
        return _plan(connection, trial, wall)


def repair(trial: Trial, wall: float) -> Path:
    """Returns the backup."""
    with trial.database.read() as connection:
        check = times.check(connection, trial.settings, wall)
    # A provider that is behind answers nobody, and starts afresh when it finds the repair.
    if trial.is_served() and not (check and check.behind_s > SLACK_S):
        raise HubbubError("the provider is taking readings; stop `hubbub serve`, and repair then")
    began = time.monotonic()
    stamp = f"{datetime.fromtimestamp(wall, UTC):%Y%m%dT%H%M%S.%fZ}"
    back_up(trial, backup := trial.folder / f"before-clock-repair-{stamp}.backup")
    with no_other_review(trial.database), trial.database.write() as connection:
        if rewind := _plan(connection, trial, wall + time.monotonic() - began):
            first = blank_slot(rewind.clock.anchor, trial.settings)
            rewinding.carry_out(connection, rewind, first, trial.settings.clock.time_zone)
    if rewind and not trial.is_served():
        review(trial, rewind.clock.anchor)
    return backup


def _plan(connection: Connection, trial: Trial, wall: float) -> Rewind | None:
    check = times.check(connection, trial.settings, wall)
    if check and (check.error_s or check.clock.speed != check.right_clock.speed):
        return rewinding.plan(connection, check.right_clock)
    return None
