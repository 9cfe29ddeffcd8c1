"""The process that reviews, at the lowest priority, and the provider's handle on it.

It is started when there is something to review, and ends once there has been nothing for a while,
so that between hourly closes it holds no memory.
"""

import logging
import os
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path

from hubbub.errors import HubbubError
from provider.store.ledger import state
from provider.store.ledger.state import State
from provider.system.child_process import tethered
from provider.system.logs import log_to_stderr
from provider.trial.folder import Trial

log = logging.getLogger(__name__)

# The quotas go out first.
_START_AFTER_S = 2
_LINGER_S = 30
_LOOK_EVERY_S = 1


class Reviewer:
    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._running = ExitStack()
        self._process: subprocess.Popen[bytes] | None = None
        self._start_at: float | None = None

    def tend(self, stored: State) -> None:
        if self._process and self._process.poll() is None:
            return
        self.stop()
        if not _is_due(stored):
            self._start_at = None
        elif self._start_at is None:
            self._start_at = time.monotonic() + _START_AFTER_S
        elif time.monotonic() >= self._start_at:
            self._start_at = time.monotonic() + _LINGER_S
            # -P keeps files in the current folder from standing in for modules.
            argv = [sys.executable, "-P", "-m", __name__, str(self._folder)]
            try:
                self._process = self._running.enter_context(
                    tethered(argv, stdout=subprocess.DEVNULL, grace_s=1)
                )
            except OSError as error:
                log.error("cannot start the review: %s", error.strerror)

    def stop(self) -> None:
        self._running.close()
        self._process = None


def _is_due(stored: State) -> bool:
    return stored.reviewed_slot != stored.open_slot


def _work(folder: Path) -> None:
    from provider.review.steps import review

    with Trial.open(folder) as trial:
        idle_from = time.monotonic()
        while time.monotonic() < idle_from + _LINGER_S:
            with trial.database.read() as connection:
                due = _is_due(state.read(connection))
            began = time.monotonic()
            if due:
                review(trial)
                idle_from = time.monotonic()
            # On a fast clock there is always more, and it must leave the machine to the trial.
            time.sleep(min(_LINGER_S / 2, max(_LOOK_EVERY_S, time.monotonic() - began)))


if __name__ == "__main__":
    os.nice(19)
    log_to_stderr()
    try:
        _work(Path(sys.argv[1]))
    except HubbubError as error:
        sys.exit(f"the review has stopped, and will be tried again: {error}")
