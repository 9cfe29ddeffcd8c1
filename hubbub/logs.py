"""The log of a process that runs for months, in which a line that repeats is written once.

Its count follows when it has stopped repeating, each hour while it goes on, and at the end.
"""

import logging
import threading
from dataclasses import dataclass
from time import monotonic
from typing import TextIO

_OVER_AFTER_S, _COUNT_EVERY_S, _LOOK_EVERY_S = 120, 3600, 10
# Lines that never repeat must not fill the memory. Past this many, new ones are not watched.
_MOST_WATCHED = 1000


@dataclass
class _Repeated:
    record: logging.LogRecord
    told_at: float
    seen_at: float
    untold: int = 0


class CountingHandler(logging.StreamHandler[TextIO]):
    def __init__(self, stream: TextIO | None = None) -> None:
        super().__init__(stream)
        self._watched: dict[tuple[int, str, str], _Repeated] = {}
        self._closed_down = threading.Event()
        threading.Thread(target=self._keep_telling, name="log counts", daemon=True).start()

    def emit(self, record: logging.LogRecord) -> None:
        try:
            error = record.exc_info and record.exc_info[1]
            key = record.levelno, record.getMessage(), repr(error)
        except Exception:
            self.handleError(record)
            return
        now = monotonic()
        if known := self._watched.get(key):
            known.seen_at, known.untold = now, known.untold + 1
            return
        if len(self._watched) < _MOST_WATCHED:
            # A traceback would keep its frames alive.
            plain = logging.LogRecord(record.name, record.levelno, "", 0, key[1], None, None)
            self._watched[key] = _Repeated(record=plain, told_at=now, seen_at=now)
        super().emit(record)

    def tell_counts(self, *, ending: bool = False) -> None:
        """In the order of their last repeats, so that the last line is the state of things."""
        self.acquire()
        try:
            now = monotonic()
            for key, each in sorted(self._watched.items(), key=lambda item: item[1].seen_at):
                is_over = ending or now - each.seen_at >= _OVER_AFTER_S
                if each.untold and (is_over or now - each.told_at >= _COUNT_EVERY_S):
                    super().emit(_count_of(each))
                    each.told_at, each.untold = now, 0
                if is_over:
                    del self._watched[key]
        finally:
            self.release()

    def close(self) -> None:
        self._closed_down.set()
        self.tell_counts(ending=True)
        super().close()

    def _keep_telling(self) -> None:
        while not self._closed_down.wait(_LOOK_EVERY_S):
            self.tell_counts()


def start_log(package: str, line_format: str) -> None:
    """To stderr: everyone's warnings, and this package's news too."""
    if not logging.root.handlers:
        logging.basicConfig(format=line_format, handlers=[CountingHandler()])
    logging.getLogger(package).setLevel(logging.INFO)


def _count_of(each: _Repeated) -> logging.LogRecord:
    first, times = each.record, "time" if each.untold == 1 else "times"
    text = f"{first.msg} ({each.untold:,} more {times} in {each.seen_at - each.told_at:,.0f} s)"
    return logging.LogRecord(first.name, first.levelno, "", 0, text, None, None)
