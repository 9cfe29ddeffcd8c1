"""The doctor's checks, made over and over, and told to the log and to Prometheus."""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial

from prometheus_client.core import GaugeMetricFamily
from prometheus_client.registry import Collector

from provider.doctor.findings import Finding
from provider.doctor.problems import OF_THE_MACHINE, QUICK, Found, find, find_slowly
from provider.store.engine.database import StoreUnavailableError
from provider.trial import apart
from provider.trial.folder import Trial

log = logging.getLogger(__name__)

_QUICK_EVERY_S, _SLOW_EVERY_S = 5, 900
# After a look, its thread rests for at least this multiple of the time that it took.
_REST = 20
# PostgreSQL's work shows only as waiting, but so does a store that is away.
_LONGEST_REST_AFTER_WAITING_S = 30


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
                now = {(each.level, each.cure): _words(each) for each in findings}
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


def _words(finding: Finding) -> str:
    return finding.unnamed or finding.detail


@contextmanager
def watching(trial: Trial, problems: OpenProblems) -> Iterator[None]:
    """Each kind of check has a thread, so that one which waits for the store holds up no other."""
    stop = threading.Event()

    def repeat(look: Callable[[], Found], every_s: float, rest_s: float) -> None:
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
    threads = [
        threading.Thread(target=repeat, args=arguments, name="checks", daemon=True)
        for arguments in (
            (partial(find, trial, OF_THE_MACHINE), _QUICK_EVERY_S, 0),
            (partial(find, trial, of_the_store), _QUICK_EVERY_S, 0),
            (slowly, _SLOW_EVERY_S, _SLOW_EVERY_S),
        )
    ]
    for thread in threads:
        thread.start()
    try:
        yield
    finally:
        stop.set()
        for thread in threads:
            thread.join(timeout=1)
