"""Where a device keeps its batches until their receipts come."""

from itertools import islice
from typing import Protocol

from hubbub.protocol.messages import Batch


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
