"""The server and the phone page find the same walks."""

import numpy as np
import pytest

from provider.rules.readings import walks
from provider.rules.readings.tracks import Track
from tests.provider.web.phone.walk_cases import BEGAN, CASES
from tests.support.browsers.pure_modules import evaluate

# The first `sent` readings are listed as the server would, and two of those still await a receipt.
LISTED = """input.map(([readings, told]) => [...readings, null].map((_, sent) => {
  const stored = m.withUnsent([], readings.slice(0, sent), told, {});
  const walks = m.withUnsent(stored, readings.slice(Math.max(0, sent - 2)), told, {});
  return walks.reverse().map((walk) => [walk.start, walk.end, walk.measured_s]);
}))"""


@pytest.mark.parametrize("name", CASES)
def test_the_server_passes(name):
    readings, told, expected = CASES[name]
    time_ms, duration_ms = (np.add(readings, (BEGAN, 0)) * 1000).astype(np.int64).T
    track = Track(time_ms, *np.zeros((4, len(time_ms))), duration_ms)
    hours = time_ms // 3_600_000
    told_ms = ((np.array(told).reshape(-1, 2) + BEGAN) * 1000).astype(np.int64)
    found = walks.spans_of((track.take(hours == hour) for hour in np.unique(hours)), told_ms)
    assert [
        (
            span.start - BEGAN,
            span.end - BEGAN,
            walks.covered_s(track.take(span.holds(time_ms))).sum(),
        )
        for span in found
    ] == expected


def test_the_page_passes_however_much_is_sent():
    given = [
        (
            [{"time": BEGAN + at, "duration_s": s, "laeq_db": 60} for at, s in readings],
            [{"start": BEGAN + start, "end": BEGAN + end} for start, end in told],
        )
        for readings, told, _ in CASES.values()
    ]
    for name, lists in zip(CASES, evaluate("walks/unsent-walks.js", LISTED, given), strict=True):
        for sent, found in enumerate(lists):
            listed = [(start - BEGAN, end - BEGAN, seconds) for start, end, seconds in found]
            assert listed == CASES[name][2], (name, sent)
