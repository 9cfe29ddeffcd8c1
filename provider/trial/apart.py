"""A process for one piece of work that needs everyone's rows.

In a thread, a large trial's would take the provider's memory, and the interpreter from ingest.
"""

import os
import sys
from collections.abc import Callable
from contextlib import closing
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import TypeVar

from hubbub.errors import HubbubError
from provider.settings.sections import Settings
from provider.store.engine import health
from provider.store.engine.database import Database
from provider.store.readings import visits as stored_visits
from provider.system.child_process import tethered
from provider.trial import plugins
from provider.trial.folder import Trial
from provider.trial.keys import Keys

Wanted = TypeVar("Wanted")
Answer = TypeVar("Answer")

# Up to these, an answer costs about as much as starting a process.
MOST_PEOPLE, MOST_VISITS = 10_000, 100_000


def if_large(
    work: Callable[[Trial, Wanted], Answer],
    trial: Trial,
    wanted: Wanted,
    *,
    sums_visits: bool = False,
) -> Answer:
    """`work` must be a module's own function. This waits for it."""
    with trial.database.read() as connection:
        is_large = health.has_more_users_than(connection, MOST_PEOPLE) or (
            sums_visits and stored_visits.has_more_than(connection, MOST_VISITS)
        )
    if not is_large:
        return work(trial, wanted)
    ours, theirs = Pipe()
    # -P keeps files in the current folder from standing in for modules.
    argv = [sys.executable, "-P", "-m", __name__, str(theirs.fileno())]
    try:
        with ours, theirs, tethered(argv, pass_fds=[theirs.fileno()], grace_s=1):
            theirs.close()
            # The settings are those in force, whatever the file says by now.
            ours.send((trial.folder, trial.settings, work, wanted))
            outcome: Answer | HubbubError = ours.recv()
    except (OSError, EOFError) as error:
        cure = "check that the machine has memory to spare"
        raise HubbubError(f"a process for a large trial's work ended early; {cure}") from error
    if isinstance(outcome, HubbubError):
        raise outcome
    return outcome


def _answer(
    folder: Path, settings: Settings, work: Callable[[Trial, Wanted], object], wanted: Wanted
) -> object:
    plugins.look_also_in(folder)
    try:
        with closing(Database(settings.store.url, folder)) as database:
            return work(Trial(folder, settings, database, Keys(folder, database.write)), wanted)
    except HubbubError as error:
        return error


if __name__ == "__main__":
    os.nice(10)
    with Connection(int(sys.argv[1])) as line:
        line.send(_answer(*line.recv()))
