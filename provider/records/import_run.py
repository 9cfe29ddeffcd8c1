"""One run of `hubbub import`: its number, where its rows go, and whose they become."""

from collections.abc import Collection, Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from typing import NamedTuple

from sqlalchemy import Connection

from hubbub.errors import HubbubError
from provider.rules.map.heard import TaggedWalk
from provider.store.engine.scratch import Scratch
from provider.store.imports import import_runs, imported_names
from provider.store.people import users
from provider.store.people.users import User
from provider.store.readings import stored_tracks
from provider.trial.folder import Trial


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
        new = stored_tracks.users_for(connection, [name for name in strangers if name not in taken])
        new |= {name: imported_names.add(connection, name) for name in taken}
        return {name: Owner(user, is_new=name in new) for name, user in (known | new).items()}


@contextmanager
def open_run(trial: Trial, *, dry: bool, same_person: bool | None = None) -> Iterator[ImportRun]:
    if not dry:
        yield ImportRun(trial, same_person=same_person)
        return
    with closing(Scratch(trial.database)) as scratch:
        yield ImportRun(trial, same_person=same_person, scratch=scratch)
