"""A provider's seat in its trial, and which of the providers leads: closes slots and reviews.

On SQLite there is one seat, a file lock. On PostgreSQL each provider holds a shared advisory lock,
and the leader an exclusive one too. The server ends the session of a holder that dies or falls
silent, and with it the locks. Leading only saves work: a close checks the open slot in its own
transaction, so two that both think they lead still close it once.
"""

import fcntl
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import msgspec
from sqlalchemy import Connection, exc

from hubbub.errors import HubbubError, InputError
from provider.store import state
from provider.store.database import LOCK_SPACE, Database, StoreUnavailableError, first_line

_SEAT, _LEAD = 1, 2
_SILENCE_S = 12
_RENEW_EVERY_S = 0.5
_HOLDERS = (
    "SELECT count(*) FROM pg_locks JOIN pg_database d ON d.oid = database "
    f"WHERE locktype = 'advisory' AND classid = {LOCK_SPACE} AND objid = {_SEAT} "
    "AND d.datname = current_database()"
)


class Leadership:
    """The only seat, which always leads."""

    leads = True

    def renew(self) -> None:
        """Call often. Raises `StoreUnavailableError` while the seat cannot be held."""


class _ContestedLeadership(Leadership):
    def __init__(self, database: Database, terms: Mapping[str, Any], *, alone: bool) -> None:
        self.leads = False
        self._database, self._terms, self._alone = database, terms, alone
        self._session: Connection | None = None
        self._due = 0.0

    def renew(self) -> None:
        if self._session and time.monotonic() < self._due:
            return
        try:
            session = self._session or self._sit_down()
            # Either query is the heartbeat that keeps the session.
            asked = "SELECT true" if self.leads else f"SELECT pg_try_advisory_lock({_key(_LEAD)})"
            self.leads = bool(session.exec_driver_sql(asked).scalar())
            self._due = time.monotonic() + _RENEW_EVERY_S
        except exc.DBAPIError as error:
            self.leave()
            raise StoreUnavailableError(
                f"the store {self._database} is unavailable: {first_line(error.orig)}; check "
                "store.url, and that the server runs and is PostgreSQL 14 or newer"
            ) from error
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

    def _sit_down(self) -> Connection:
        session = self._database.engine.connect().execution_options(isolation_level="AUTOCOMMIT")
        self._session = session
        session.exec_driver_sql(f"SET idle_session_timeout = '{_SILENCE_S}s'")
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
            session.exec_driver_sql(f"SELECT pg_advisory_lock_shared({_key(_SEAT)})")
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
        seat = _ContestedLeadership(database, terms, alone=alone)
        try:
            seat.renew()
            yield seat
        finally:
            seat.leave()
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
