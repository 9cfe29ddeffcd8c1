"""Answers that are slow to work out: one at a time, off the event loop, and kept for a while."""

import asyncio
import time
from collections.abc import Callable, Hashable
from typing import NamedTuple

_AT_LEAST_S = 2
_MOST_KEPT = 4


class _Answer(NamedTuple):
    body: bytes
    until: float


class Kept:
    """Each is kept `rest` times as long as it took, so an open page takes little from ingest."""

    def __init__(
        self, *, rest: float, at_most_s: float, clock: Callable[[], float] = time.monotonic
    ) -> None:
        self._rest, self._at_most_s, self._clock = rest, at_most_s, clock
        self._answers: dict[Hashable, _Answer] = {}
        self._one_at_a_time = asyncio.Lock()

    async def answer(self, question: Hashable, work: Callable[[], bytes]) -> bytes:
        if (fresh := self._fresh(question)) is not None:
            return fresh
        async with self._one_at_a_time:
            if (fresh := self._fresh(question)) is not None:
                return fresh
            began = self._clock()
            body = await asyncio.to_thread(work)
            now = self._clock()
            kept_s = min(max(self._rest * (now - began), _AT_LEAST_S), self._at_most_s)
            self._answers.pop(question, None)
            self._answers[question] = _Answer(body, now + kept_s)
            if len(self._answers) > _MOST_KEPT:
                del self._answers[next(iter(self._answers))]
            return body

    def _fresh(self, question: Hashable) -> bytes | None:
        kept = self._answers.get(question)
        return kept.body if kept and self._clock() < kept.until else None
