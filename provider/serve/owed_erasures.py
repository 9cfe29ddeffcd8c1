"""Finishing erasures that were cut short, here or in another process."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager

from hubbub.errors import HubbubError
from provider.people import erasure
from provider.store.engine.database import StoreUnavailableError
from provider.store.people import erasures
from provider.trial.folder import Trial

log = logging.getLogger(__name__)

_EVERY_S = 2
# Each try sums the map again, so one that keeps failing is made less and less often.
_LONGEST_REST_S = 300


@contextmanager
def finishing_erasures(trial: Trial) -> Iterator[None]:
    """In a thread, since an erasure waits for the provider's loop. It may end at any point."""
    stop = threading.Event()
    thread = threading.Thread(target=_watch, args=(trial, stop), name="erasures", daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join(timeout=1)


def _watch(trial: Trial, stop: threading.Event) -> None:
    rest_s = _EVERY_S
    while not stop.wait(rest_s):
        try:
            with trial.database.read() as connection:
                owed = erasures.count(connection)
            if owed:
                log.info("erasures still owed: %d; finishing them", owed)
                erasure.finish_withdrawals(trial)
            rest_s = _EVERY_S
        except StoreUnavailableError:
            pass  # The loop reports it.
        except Exception as error:
            rest_s = min(2 * rest_s, _LONGEST_REST_S)
            message = "an erasure is not finished: %s; looking again in %d s"
            log.warning(message, error, rest_s, exc_info=not isinstance(error, HubbubError))
