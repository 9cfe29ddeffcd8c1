"""Passing changes of logins to the embedded broker, and telling the store that they are in force.

A reload takes seconds for a large roster, so it runs beside the loop.
"""

from concurrent.futures import Future

from provider.brokers.nats import EmbeddedBroker
from provider.people.enrolment import Roster
from provider.store.ledger import state
from provider.system.threads import in_a_thread
from provider.trial.folder import Trial


class LoginKeeper:
    """With no `broker` of its own, whoever changed a login has told the one that there is."""

    def __init__(self, trial: Trial, broker: EmbeddedBroker | None) -> None:
        self._trial, self._broker = trial, broker
        self._in_force = -1
        self._reloading: Future[int] | None = None

    def tend(self, version: int) -> None:
        """Work towards this version of the accounts. After an error, the next call tries again."""
        if self._broker is None:
            self._note(version)
        elif self._reloading is None:
            self._broker.ensure_running()
            if version != self._in_force:
                broker = self._broker
                self._reloading = in_a_thread("logins", lambda: self._reload(broker, version))
        elif self._reloading.done():
            reloaded, self._reloading = self._reloading, None
            self._note(reloaded.result())

    def _reload(self, broker: EmbeddedBroker, version: int) -> int:
        with self._trial.database.read() as connection:
            accounts = Roster(self._trial).accounts(connection)
        broker.set_accounts(accounts)
        return version

    def _note(self, version: int) -> None:
        if version != self._in_force:
            with self._trial.database.write() as connection:
                state.note_accounts_in_force(connection, version)
            self._in_force = version
