"""Getting a close ready without holding ingest up: reading ahead, then drafting in a thread.

While a draft is under way, readings are booked to the slot that it will open, and demands and map
requests wait. So the ending slot stands still, unless another process touches it.
"""

import time
from concurrent.futures import Future, ThreadPoolExecutor

from sqlalchemy import Connection

from provider.close import draft
from provider.close.draft import Draft
from provider.settings.sections import Settings
from provider.store import ledger
from provider.store.database import Database
from provider.store.ledger import Slot
from provider.store.read_ahead import ReadAhead


class BackgroundClose:
    def __init__(self, database: Database, settings: Settings) -> None:
        self.began = 0.0
        self._database = database
        self._settings = settings
        self._ahead: ReadAhead | None = None
        self._drafting: Future[Draft] | None = None
        self._ending = self._opening = 0

    @property
    def is_under_way(self) -> bool:
        return self._drafting is not None

    @property
    def is_busy(self) -> bool:
        return self._drafting is not None and not self._drafting.done()

    def booking_slot(self, open_slot: int) -> int:
        """Where a reading that is stored now will earn."""
        return self._opening if self.is_under_way and open_slot == self._ending else open_slot

    def read_ahead(self, slot: int) -> None:
        if self._ahead is None or self._ahead.slot != slot:
            with self._database.read() as connection:
                self._ahead = ReadAhead(connection, slot)
        elif not self._ahead.is_done:
            with self._database.read() as connection:
                self._ahead.advance(connection)

    def begin(self, now: float) -> None:
        """Start a draft, unless the open slot has not ended: another provider has closed one."""
        with self._database.read() as connection:
            ending = ledger.open_slot(connection)
            if now < ending.end:
                return
            opening = draft.next_slot(connection, ending, now, self._settings)
        self._ending, self._opening, self.began = ending.start, opening.start, time.perf_counter()
        pool = ThreadPoolExecutor(1, "close")
        self._drafting = pool.submit(self._draft, ending, opening, self._ahead)
        self._ahead = None
        pool.shutdown(wait=False)

    def abandon(self) -> None:
        self._drafting = None

    def finish(self, connection: Connection, ending: Slot, now: float) -> Draft | None:
        """Close `ending` if it is due, in the caller's write. A draft serves if it still holds."""
        drafting, self._drafting = self._drafting, None
        ahead, self._ahead = self._ahead, None
        made = drafting.result() if drafting else None
        if made is None or not draft.still_holds(connection, made, ending):
            if now < ending.end:
                return None
            self.began = time.perf_counter()
            opening = draft.next_slot(connection, ending, now, self._settings)
            made = draft.work_out(connection, ending, opening, self._settings, ahead)
        draft.store(connection, made)
        return made

    def _draft(self, ending: Slot, opening: Slot, ahead: ReadAhead | None) -> Draft:
        with self._database.read() as connection:
            return draft.work_out(connection, ending, opening, self._settings, ahead)
