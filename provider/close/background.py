"""Getting a close ready without holding ingest up: reading ahead, then drafting, in a thread.

The store names the slot that is opening. While it does, every provider books readings to that slot
and puts map requests off, so the ending slot stands still unless a command touches it.
"""

import time
from concurrent.futures import Future, wait

from sqlalchemy import Connection

from provider.close import draft
from provider.close.draft import Draft
from provider.close.evidence import ReadAhead
from provider.settings.sections import Settings
from provider.store.engine.database import Database
from provider.store.ledger import state, stored_slots
from provider.store.ledger.stored_slots import Slot
from provider.store.readings import running_sums
from provider.system.threads import in_a_thread

_COUNT_AHEAD_S = 60
_READING_S_PER_USER = 0.0003


class BackgroundClose:
    """`began` is when the first draft of the last close did."""

    def __init__(self, database: Database, settings: Settings) -> None:
        self.began = 0.0
        self._database = database
        self._settings = settings
        self._senders: dict[int, int] = {}
        self._ahead: ReadAhead | None = None
        self._drafting: Future[Draft] | None = None
        self._ending: int | None = None

    @property
    def is_under_way(self) -> bool:
        return self._drafting is not None

    @property
    def is_busy(self) -> bool:
        return self._drafting is not None and not self._drafting.done()

    def read_ahead(self, slot: int, left_s: float) -> None:
        """It begins as late as it can, since whoever sends more after that is read twice."""
        if self._ahead or left_s > _COUNT_AHEAD_S:
            return
        if slot not in self._senders:
            with self._database.read() as connection:
                self._senders = {slot: running_sums.sender_count(connection, slot)}
        if left_s <= 1 + self._senders[slot] * _READING_S_PER_USER:
            self._ahead = ReadAhead(self._database, slot)

    def begin(self, now: float) -> int | None:
        """Start a draft, and say which slot it opens. None if the open slot has not ended."""
        with self._database.write() as connection:
            ending, opening = stored_slots.open_slot(connection), None
            if now >= ending.end:
                opening = draft.next_slot(connection, ending, now, self._settings)
            state.note_opening(connection, opening.start if opening else None)
        if opening is None:
            return None
        self.read_ahead(ending.start, 0)
        if ending.start != self._ending:
            self._ending, self.began = ending.start, time.perf_counter()
        ahead, self._ahead = self._ahead, None
        self._drafting = in_a_thread("close", lambda: self._draft(ending, opening, ahead))
        return opening.start

    def wait(self) -> None:
        wait([self._drafting] if self._drafting else [])

    def abandon(self) -> None:
        self._drafting = self._ahead = None

    def finish(self, connection: Connection, ending: Slot) -> Draft | None:
        """Store the draft in the caller's write. If it no longer holds, begin again."""
        drafting, self._drafting = self._drafting, None
        if not (drafting and draft.still_holds(connection, made := drafting.result(), ending)):
            return None
        draft.store(connection, made)
        return made

    def _draft(self, ending: Slot, opening: Slot, ahead: ReadAhead | None) -> Draft:
        with self._database.read() as connection:
            return draft.work_out(connection, ending, opening, self._settings, ahead)
