"""A provider's reviews, in forked processes that are cheap to start and get their share of a core.

The product starts a new interpreter at the lowest priority. Under the soak most providers would be
killed before that had loaded, and on a busy machine it would starve while it held a lock.
"""

import multiprocessing
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path
from types import SimpleNamespace

from provider.review import process, steps  # noqa: F401 (loaded before the fork)
from provider.system.logs import log_to_stderr

_FORKS = multiprocessing.get_context("fork")
_REVIEW_EVERY_S = 5


def fork_reviews(folder: Path) -> None:
    """Call before the provider has any thread or open store, which a fork must not inherit."""
    near, far = _FORKS.Pipe()
    # Not a `Process`, for which a provider that stops would wait.
    if not os.fork():
        try:
            near.close()
            _launch(folder, far)
        finally:
            os._exit(0)
    far.close()

    @contextmanager
    def reviewing(*_: object, **__: object) -> Iterator[SimpleNamespace]:
        near.send("start")
        yield SimpleNamespace(poll=lambda: 0 if near.poll() else None)
        near.send("stop")
        near.recv()

    vars(process).update(tethered=reviewing)


def _launch(folder: Path, far: Connection) -> None:
    """Ends, with any review, as soon as the provider does."""
    with suppress(EOFError, OSError):
        while far.recv():
            review = _FORKS.Process(target=_review, args=(folder,))
            review.start()
            wait([review.sentinel, far])
            review.kill()
            review.join()
            far.send("ended")
            far.recv()


def _review(folder: Path) -> None:
    log_to_stderr()
    process._LOOK_EVERY_S = _REVIEW_EVERY_S
    process._work(folder)
