import io
import logging

import pytest

from hubbub import logs


class Log:
    def __init__(self):
        self.now, self.stream = 0, io.StringIO()
        self.handler = logs.CountingHandler(self.stream)
        self.logger = logging.Logger("test")
        self.logger.addHandler(self.handler)

    def after(self, seconds):
        """The lines written since the last call."""
        self.now += seconds
        self.handler.tell_counts()
        lines = self.stream.getvalue().splitlines()
        self.stream.seek(0)
        self.stream.truncate()
        return lines


@pytest.fixture
def log(monkeypatch):
    log = Log()
    monkeypatch.setattr(logs, "monotonic", lambda: log.now)
    yield log
    log.handler.close()


def test_a_fault_is_told_once_then_counted_hourly_and_when_it_ends(log):
    lines = []
    for _ in range(70):
        log.logger.warning("cannot write %s", "100%")
        lines += log.after(60)
    assert lines == ["cannot write 100%", "cannot write 100% (59 more times in 3,540 s)"]
    assert log.after(60) == ["cannot write 100% (10 more times in 540 s)"]
    log.logger.warning("cannot write %s", "100%")
    assert log.after(600) == ["cannot write 100%"]


def test_other_lines_get_through_and_the_end_tells_what_is_left(log):
    for line in ("lost", "back", "lost", "back", "lost", "other"):
        log.logger.error(line)
        log.now += 1
    log.handler.close()
    counts = ["back (1 more time in 2 s)", "lost (2 more times in 4 s)"]
    assert log.after(0) == ["lost", "back", "other", *counts]


def test_one_line_with_another_cause_is_no_repeat(log):
    for cause in ("disk", "disk", "network"):
        log.logger.error("failed", exc_info=OSError(cause))
    assert log.after(0) == ["failed", "OSError: disk", "failed", "OSError: network"]
