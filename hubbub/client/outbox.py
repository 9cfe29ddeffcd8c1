"""Where a device keeps its batches until their receipts come."""

import math
import random
from itertools import islice
from typing import Protocol

from hubbub.protocol.messages import Batch

PAUSE_S = 60.0


class Outbox(Protocol):
    """A queue of batches, oldest first. Keep it on disk, and a restart loses no reading."""

    def add(self, batch: Batch) -> None: ...

    def oldest(self, limit: int) -> list[Batch]:
        """Up to `limit` batches, which stay in the outbox."""

    def remove(self, batch_id: str) -> Batch | None:
        """Take a batch out and return it; None if it is not there."""

    def __len__(self) -> int: ...


class MemoryOutbox:
    """An outbox that lasts as long as the process."""

    def __init__(self) -> None:
        self._batches: dict[str, Batch] = {}

    def add(self, batch: Batch) -> None:
        self._batches[batch.id] = batch

    def oldest(self, limit: int) -> list[Batch]:
        return list(islice(self._batches.values(), limit))

    def remove(self, batch_id: str) -> Batch | None:
        return self._batches.pop(batch_id, None)

    def __len__(self) -> int:
        return len(self._batches)


class FailedBatches:
    """Those that the provider failed on. They stay in the outbox, and wait apart from the rest.

    They take turns, one to a pause, so a fault that lasts costs little traffic.
    """

    def __init__(self) -> None:
        self.due = math.inf
        self._payloads: dict[str, bytes] = {}
        self._tries = 0

    def __contains__(self, batch_id: str) -> bool:
        return batch_id in self._payloads

    def __len__(self) -> int:
        return len(self._payloads)

    def add(self, batch_id: str, payload: bytes, wall: float) -> None:
        if not self._payloads:
            self._pause(wall)
        self._payloads[batch_id] = payload

    def take_turn(self, wall: float) -> bytes:
        """The one to send again, once `due` has come."""
        batch_id = next(iter(self._payloads))
        self._payloads[batch_id] = self._payloads.pop(batch_id)
        self._pause(wall)
        return self._payloads[batch_id]

    def settle(self, batch_id: str) -> None:
        """An answer to one suggests that the fault is mended, so the next goes at once."""
        if self._payloads.pop(batch_id, None):
            self._tries, self.due = 0, 0.0 if self._payloads else math.inf

    def _pause(self, wall: float) -> None:
        self.due = wall + PAUSE_S * 2 ** min(self._tries, 4) * random.uniform(1, 1.25)
        self._tries += 1
