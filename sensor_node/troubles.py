"""What is going wrong, told once and counted, so that months of it do not fill the log."""

import logging
import math
import threading
from collections import Counter
from time import monotonic

log = logging.getLogger("sensor_node")

_REPEAT_AFTER_S = 3600


class Troubles:
    """Any thread may use it. A `kind` is the label of its count in the summary."""

    def __init__(self) -> None:
        self.counts: Counter[str] = Counter()
        self._told_at: dict[str, float] = {}
        self._open: set[str] = set()
        self._lock = threading.Lock()

    def note(self, kind: str, sentence: str, count: int = 1) -> None:
        with self._lock:
            if count:
                self.counts[kind] += count
            if monotonic() - self._told_at.get(kind, -math.inf) >= _REPEAT_AFTER_S:
                self._told_at[kind] = monotonic()
                self._open.add(kind)
                log.warning("%s", sentence)

    def over(self, kind: str, sentence: str) -> None:
        """Say that a trouble has passed, if it was told."""
        with self._lock:
            if kind in self._open:
                self._open.remove(kind)
                log.info("%s", sentence)

    def summary(self) -> list[str]:
        with self._lock:
            return [f"{kind}: {count}" for kind, count in self.counts.items()]
