"""Taking an import back. It works whether or not a provider is running, and can be run again."""

from dataclasses import dataclass

from hubbub.errors import InputError
from provider.store.engine.database import in_chunks
from provider.store.engine.locks import no_other_review
from provider.store.imports import import_runs, undoing
from provider.store.ledger import state
from provider.trial.folder import Trial

_USERS_PER_TRANSACTION = 100


@dataclass
class Undone:
    id: int
    removed: int
    users_removed: int
    notes: list[str]


def undo_import(trial: Trial, import_id: int) -> Undone:
    """Afterwards a review brings the map and offsets up to date."""
    database = trial.database
    # A review under way could move these readings to the archive, or publish them afterwards.
    with no_other_review(database):
        with database.write() as connection:
            if not 0 < import_id < import_runs.next_id(connection):
                raise InputError(f"there is no import {import_id}; see `hubbub import --list`")
            [before] = import_runs.listed(connection, import_id)
            undoing.mark_undone(connection, import_id)
        with database.read() as connection:
            leaning = import_runs.later_with_repeats(connection, import_id)
            user_ids = undoing.users_in(connection, import_id)
        gone = 0
        for some in in_chunks(user_ids, _USERS_PER_TRANSACTION):
            with database.write_in_turn() as connection:
                gone += undoing.take_out(connection, import_id, some)
                state.note_reviewed(connection, None)
    notes = [
        f"import {later} passed over rows because their times were taken; run it again to add them"
        for later in leaning
    ]
    if before.undone:
        notes.append("an earlier undo was cut short" if before.kept else "it was already undone")
    elif before.kept < before.readings:
        notes.append(
            f"{before.readings - before.kept:,} of its readings had already been erased or had "
            "expired; expired levels stay in the operator's map, merged with others"
        )
    return Undone(id=import_id, removed=before.kept, users_removed=gone, notes=notes)
