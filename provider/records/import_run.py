"""One run of `hubbub import`: its number, where its rows and tags go, and taking it back."""

from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass
from typing import NamedTuple

from sqlalchemy import Connection

from hubbub.errors import HubbubError, InputError
from hubbub.recordings import devices
from hubbub.recordings.staging import TrackTags
from provider.rules.map.heard import TaggedWalk
from provider.rules.readings.validation import Limits
from provider.rules.rewards.cost import Profile
from provider.store.engine.database import in_chunks
from provider.store.engine.locks import no_other_review
from provider.store.engine.scratch import Scratch
from provider.store.imports import import_runs, imported_names, undoing
from provider.store.ledger import state
from provider.store.people import users
from provider.store.people.users import User
from provider.store.readings import heard
from provider.trial.folder import Trial

_USERS_PER_TRANSACTION = 100


class Owner(NamedTuple):
    user: User
    is_new: bool


class ImportRun:
    """`same_person` says whether a device is the participant whose name it has. None is unsaid.

    `id` is None until a file has been read. With `scratch`, the trial is left as it is.
    """

    def __init__(
        self, trial: Trial, *, same_person: bool | None = None, scratch: Scratch | None = None
    ) -> None:
        self.id: int | None = None
        self.files = 0
        self.same_person = same_person
        # By name, the tags of devices that a later file may yet make users.
        self.unowned_tags: list[tuple[str, TaggedWalk]] = []
        self._trial, self._scratch = trial, scratch
        trial.fix_resolution(only_checking=scratch is not None)

    def read(self) -> AbstractContextManager[Connection]:
        return self._scratch.write() if self._scratch else self._trial.database.read()

    def write(self) -> AbstractContextManager[Connection]:
        return (self._scratch or self._trial.database).write()

    def listed(self) -> int:
        """Its number. The first call puts it on the list."""
        if self.id is None:
            now = self._trial.now()
            with self.write() as connection:
                import_runs.begin(connection, number := import_runs.next_id(connection), now)
            self.id = number
        return self.id

    def count_in(self, connection: Connection, readings: int) -> None:
        if not import_runs.count_in(connection, self.listed(), readings):
            raise HubbubError(f"import {self.id} was undone while it ran, and so has stopped")

    def known(self, connection: Connection, names: Collection[str]) -> dict[str, User]:
        """The users who are already there for a file's names, with their tracks at hand."""
        found = users.named(connection, names)
        people = {name for name, user in found.items() if not user.is_only_imported}
        if self.same_person is False:
            found = {name: user for name, user in found.items() if name not in people}
        found |= imported_names.of(connection, set(names) - people if self.same_person else names)
        if self._scratch:
            self._scratch.bring(connection, [user.id for user in found.values()])
        return found

    def owners(self, connection: Connection, names: Collection[str]) -> dict[str, Owner]:
        """Those that are new get no login."""
        known = self.known(connection, names)
        strangers = [name for name in names if name not in known]
        taken = users.named(connection, strangers)
        free = [name for name in strangers if name not in taken]
        users.add(connection, dict.fromkeys(free, (Profile(), None)))
        new = users.named(connection, free)
        new |= {name: imported_names.add(connection, name) for name in taken}
        return {name: Owner(user, is_new=name in new) for name, user in (known | new).items()}


@contextmanager
def open_run(trial: Trial, *, dry: bool, same_person: bool | None = None) -> Iterator[ImportRun]:
    if not dry:
        yield ImportRun(trial, same_person=same_person)
        return
    with closing(Scratch(trial.database)) as scratch:
        yield ImportRun(trial, same_person=same_person, scratch=scratch)


def store_tags(run: ImportRun, tracks: list[TrackTags], limits: Limits) -> list[TaggedWalk]:
    """Returns those that were kept. Call it after each file's rows, which may have made users."""
    new = []
    for track in tracks:
        times = track.time[(track.time >= limits.earliest) & (track.time <= limits.latest)]
        if len(times):
            # A row lasts a second, but the next track may begin sooner after the last one's stamp.
            span_ms = round(times.min() * 1000), round(times.max() * 1000) + 1
            walk = TaggedWalk(heard.NOBODY, *span_ms, track.tags, track.pleasantness)
            new.append((devices.user_name(track.device), walk))
    if not (waiting := run.unowned_tags + new):
        return []
    import_id = run.listed()
    with run.write() as connection:
        run.count_in(connection, 0)
        heard.add(connection, import_id, (walk for _, walk in new))
        known = run.known(connection, {name for name, _ in waiting})
        for name, walk in waiting:
            if name in known:
                heard.hand_over(connection, import_id, known[name].id, walk)
    run.unowned_tags = [(name, walk) for name, walk in waiting if name not in known]
    return [walk for _, walk in new]


@dataclass
class Undone:
    id: int
    removed: int
    users_removed: int
    notes: list[str]


def undo_import(trial: Trial, import_id: int) -> Undone:
    """It works beside a provider, and can be run again. A review then mends the map and offsets."""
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
