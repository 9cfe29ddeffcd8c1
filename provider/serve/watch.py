"""Work beside the loop: the doctor's checks, over and over, and erasures that were cut short."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from hubbub.errors import HubbubError
from provider.doctor.problems import OF_THE_MACHINE, QUICK, Found, find, find_slowly
from provider.people import erasure
from provider.store.engine.database import StoreUnavailableError
from provider.store.people import erasures
from provider.trial import apart
from provider.trial.folder import Trial

log = logging.getLogger(__name__)

_QUICK_EVERY_S, _SLOW_EVERY_S = 5, 900
# After a look, its thread rests for at least this multiple of the time that it took.
_REST = 20
# PostgreSQL's work shows only as waiting, but so does a store that is away.
_LONGEST_REST_AFTER_WAITING_S = 30
_ERASURES_EVERY_S = 2
# Each try sums the map again, so one that keeps failing is made less and less often.
_ERASURES_LONGEST_REST_S = 300


class OpenProblems(Collector):
    """Each keeps the words with which it began, so that a changing figure restarts no alert."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._open: dict[str, dict[tuple[str, str], str]] = {}

    def note(self, found: Found) -> None:
        """Checks that are not in `found` stay as they were. Any thread may call."""
        with self._lock:
            for check, findings in found.items():
                before = self._open.get(check, {})
                now = {(each.level, each.cure): each.unnamed or each.detail for each in findings}
                for (level, cure), cause in before.items():
                    if (level, cure) not in now:
                        log.info("cleared (%s): %s", check, cause)
                for (level, cure), cause in now.items():
                    if (level, cure) not in before:
                        severity = logging.ERROR if level == "fault" else logging.WARNING
                        log.log(severity, "%s (%s): %s; %s", level, check, cause, cure)
                self._open[check] = {key: before.get(key, cause) for key, cause in now.items()}

    def collect(self) -> Iterator[GaugeMetricFamily]:
        about = "1 for each thing that is wrong, as on the operator's page."
        labels = ("check", "level", "cause", "cure")
        gauge = GaugeMetricFamily("hubbub_problem", about, labels=labels)
        with self._lock:
            for check, its in self._open.items():
                for (level, cure), cause in its.items():
                    gauge.add_metric((check, level, cause, cure), 1)
        yield gauge


def watching(trial: Trial, problems: OpenProblems) -> AbstractContextManager[None]:
    """Each kind of check has a thread, so that one which waits for the store holds up no other."""

    def repeat(
        look: Callable[[], Found], every_s: float, rest_s: float, stop: threading.Event
    ) -> None:
        while not stop.wait(rest_s):
            began, began_cpu = time.monotonic(), time.thread_time()
            try:
                problems.note(look())
            except StoreUnavailableError:
                pass  # The loop reports it.
            except Exception:
                log.exception("could not check the trial; trying again")
            waited_s = min(_REST * (time.monotonic() - began), _LONGEST_REST_AFTER_WAITING_S)
            rest_s = max(every_s, waited_s, _REST * (time.thread_time() - began_cpu))

    slowly = partial(apart.if_large, find_slowly, trial, None, sums_visits=True)
    of_the_store = {name: check for name, check in QUICK.items() if name not in OF_THE_MACHINE}
    return _in_threads(
        "checks",
        partial(repeat, partial(find, trial, OF_THE_MACHINE), _QUICK_EVERY_S, 0),
        # Not at once: after downtime, the slot is overdue until the loop has had its first turn.
        partial(repeat, partial(find, trial, of_the_store), _QUICK_EVERY_S, _QUICK_EVERY_S),
        partial(repeat, slowly, _SLOW_EVERY_S, _SLOW_EVERY_S),
    )


def finishing_erasures(trial: Trial) -> AbstractContextManager[None]:
    """In a thread, since an erasure waits for the provider's loop. It may end at any point."""
    return _in_threads("erasures", partial(_finish_erasures, trial))


@contextmanager
def _in_threads(name: str, *loops: Callable[[threading.Event], None]) -> Iterator[None]:
    stop = threading.Event()
    threads = [threading.Thread(target=each, args=[stop], name=name, daemon=True) for each in loops]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join(timeout=1)


def _finish_erasures(trial: Trial, stop: threading.Event) -> None:
    rest_s = _ERASURES_EVERY_S
    while not stop.wait(rest_s):
        try:
            with trial.database.read() as connection:
                owed = erasures.count(connection)
            if owed:
                log.info("erasures still owed: %d; finishing them", owed)
                erasure.finish_withdrawals(trial)
            rest_s = _ERASURES_EVERY_S
        except StoreUnavailableError:
            pass  # The loop reports it.
        except Exception as error:
            rest_s = min(2 * rest_s, _ERASURES_LONGEST_REST_S)
            message = "an erasure is not finished: %s; looking again in %d s"
            log.warning(message, error, rest_s, exc_info=not isinstance(error, HubbubError))
