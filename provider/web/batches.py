"""Requests that come together are served together, by one call in one thread."""

import asyncio
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

Question = TypeVar("Question")
Answer = TypeVar("Answer")

# Keeps a batch's transaction short.
_MOST = 100


class Batches(Generic[Question, Answer]):
    """A lone request is served at once. While more wait, batches are `rest_s` apart."""

    def __init__(self, work: Callable[[list[Question]], Sequence[Answer]], rest_s: float) -> None:
        self._work, self._rest_s = work, rest_s
        self._waiting: list[tuple[Question, asyncio.Future[Answer]]] = []
        self._serving: asyncio.Task[None] | None = None

    async def ask(self, question: Question) -> Answer:
        answer: asyncio.Future[Answer] = asyncio.get_running_loop().create_future()
        self._waiting.append((question, answer))
        if self._serving is None or self._serving.done():
            self._serving = asyncio.create_task(self._serve())
        return await asyncio.shield(answer)

    async def _serve(self) -> None:
        while self._waiting:
            batch, self._waiting = self._waiting[:_MOST], self._waiting[_MOST:]
            try:
                answers = await asyncio.to_thread(self._work, [question for question, _ in batch])
            except Exception as error:
                for _, waiter in batch:
                    waiter.set_exception(error)
            else:
                for (_, waiter), answer in zip(batch, answers, strict=True):
                    waiter.set_result(answer)
            if self._waiting:
                await asyncio.sleep(self._rest_s)
