"""Locks that outlast a transaction: who serves a trial, who leads, and whose turn it is to review.

The leader closes slots and starts reviews. On SQLite the one provider holds a file lock. On
PostgreSQL each holds a shared advisory lock, and the leader an exclusive one too. The server ends
the session of a holder that dies or falls silent, and with it the locks. Leading only saves work:
a close checks the open slot in its own transaction, so two that think they lead close it once.
"""

import fcntl
import time
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec
from sqlalchemy import Connection, exc

from hubbub.errors import HubbubError, InputError
from provider.store.engine.database import LOCK_SPACE, SILENCE_S, Database
from provider.store.ledger import state

# Writes have the advisory lock 0.
_SERVING, _LEAD, _REVIEW, _ERASURE = 1, 2, 3, 4
_RENEW_EVERY_S = 0.5
# How long the others have to take a lead that was given up.
_ASIDE_S = 3
_HOLDERS = (
    "SELECT count(*) FROM pg_locks JOIN pg_database d ON d.oid = database "
    f"WHERE locktype = 'advisory' AND classid = {LOCK_SPACE} AND objid = {_SERVING} "
    "AND d.datname = current_database()"
)


class Leadership:
    """That of a provider that can have no rival, and so always leads."""

    leads = True

    def renew(self, *, fit: bool = True) -> None:
        """Call often. Raises `StoreUnavailableError` while its lock cannot be held.

        A leader that is not `fit` offers the lead to the other providers, if there are any.
        """


class _ContestedLeadership(Leadership):
    def __init__(self, database: Database, terms: Mapping[str, Any], *, alone: bool) -> None:
        self.leads = False
        self._database, self._terms, self._alone = database, terms, alone
        self._session: Connection | None = None
        self._due = self._aside_until = 0.0
        self._fit = True

    def renew(self, *, fit: bool = True) -> None:
        # Between two closes and two tries at its broker, a leader may be unfit for one call only.
        was_fit, self._fit = self._fit, fit
        if self._session and time.monotonic() < self._due and fit == was_fit:
            return
        try:
            session = self._session or self._join()
            if self.leads and not fit and session.exec_driver_sql(_HOLDERS).scalar_one() > 1:
                session.exec_driver_sql(f"SELECT pg_advisory_unlock({_key(_LEAD)})")
                self.leads, self._aside_until = False, time.monotonic() + _ASIDE_S
            # Either query is the heartbeat that keeps the session.
            asked = f"SELECT pg_try_advisory_lock({_key(_LEAD)})"
            if self.leads or time.monotonic() < self._aside_until:
                asked = f"SELECT {self.leads}"
            self.leads = bool(session.exec_driver_sql(asked).scalar())
            self._due = time.monotonic() + _RENEW_EVERY_S
        except exc.DBAPIError as error:
            self.leave()
            cure = "check store.url, and that the server runs and is PostgreSQL 14 or newer"
            raise self._database.unavailable(error.orig, cure) from error
        except HubbubError:
            self.leave()
            raise

    def leave(self) -> None:
        self.leads = False
        if self._session:
            # Back in the pool it would keep its locks.
            self._session.invalidate()
            self._session.close()
            self._session = None

    def _join(self) -> Connection:
        session = self._database.engine.connect().execution_options(isolation_level="AUTOCOMMIT")
        self._session = session
        session.exec_driver_sql(f"SET idle_session_timeout = '{SILENCE_S}s'")
        with self._database.write() as connection:
            if not connection.exec_driver_sql(_HOLDERS).scalar():
                state.set_serving_terms(connection, msgspec.json.encode(self._terms).decode())
            elif self._alone:
                raise HubbubError(
                    "a provider is already serving this store; stop it, or for several set "
                    "broker.url to a broker that they share"
                )
            else:
                self._agree_with(msgspec.json.decode(state.serving_terms(connection)))
            session.exec_driver_sql(f"SELECT pg_advisory_lock_shared({_key(_SERVING)})")
        return session

    def _agree_with(self, theirs: Mapping[str, Any]) -> None:
        for name, mine in self._terms.items():
            if theirs.get(name) != mine:
                raise InputError(
                    f"{name} is {mine} here, but {theirs.get(name)} in the providers that are "
                    "running; make them agree, or stop them all to change it"
                )


@contextmanager
def serving(database: Database, terms: Mapping[str, Any], *, alone: bool) -> Iterator[Leadership]:
    """`terms` must be those of every other provider. With `alone`, there may be no other."""
    if not database.is_sqlite:
        leadership = _ContestedLeadership(database, terms, alone=alone)
        try:
            leadership.renew()
            yield leadership
        finally:
            leadership.leave()
        return
    # `is_served` takes the lock for an instant, so one failed try proves nothing.
    for _ in range(20):
        with _file_lock(database, fcntl.LOCK_EX) as held:
            if held:
                yield Leadership()
                return
        time.sleep(0.05)
    raise HubbubError(
        f"a provider is already serving {database}; stop it, or give another --dir "
        "(several providers need PostgreSQL)"
    )


def is_served(database: Database) -> bool:
    if database.is_sqlite:
        with _file_lock(database, fcntl.LOCK_SH) as held:
            return not held
    with database.read() as connection:
        return bool(connection.exec_driver_sql(_HOLDERS).scalar())


def no_other_review(database: Database) -> AbstractContextManager[None]:
    return _in_turn(database, "review", _REVIEW)


def no_other_erasure(database: Database) -> AbstractContextManager[None]:
    return _in_turn(database, "erasure", _ERASURE)


@contextmanager
def _in_turn(database: Database, name: str, lock: int) -> Iterator[None]:
    """Waits for its turn. The system takes the lock back from a holder that is killed."""
    if database.is_sqlite:
        with Path(f"{database.url.database}.{name}.lock").open("ab") as file:
            fcntl.flock(file, fcntl.LOCK_EX)
            yield
        return
    with ExitStack() as held:
        try:
            session = held.enter_context(database.engine.connect())
            # Back in the pool it would keep the lock.
            held.callback(session.invalidate)
            session.execution_options(isolation_level="AUTOCOMMIT")
            session.exec_driver_sql(f"SELECT pg_advisory_lock({_key(lock)})")
        except exc.DBAPIError as error:
            raise database.unavailable(error.orig, "check that it runs") from error
        yield


def _key(lock: int) -> str:
    return f"{LOCK_SPACE}, {lock}"


@contextmanager
def _file_lock(database: Database, kind: int) -> Iterator[bool]:
    with Path(f"{database.url.database}.lock").open("ab") as file:
        held = False
        with suppress(BlockingIOError):
            fcntl.flock(file, kind | fcntl.LOCK_NB)
            held = True
        yield held
