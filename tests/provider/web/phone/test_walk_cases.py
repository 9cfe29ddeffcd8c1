"""The server and the phone page find the same walks."""

import numpy as np
import pytest

from provider.rules.readings import walks
from provider.rules.readings.tracks import Track
from provider.web.pages import STATIC
from tests.provider.web.phone.walk_cases import BEGAN, CASES
from tests.support.browsers.browser import chromium, fresh_page

# The first `sent` readings are listed as the server would, and two of those still await a receipt.
LISTED = """async ([source, readings, told, sent]) => {
  const url = `data:text/javascript,${encodeURIComponent(source)}`;
  const { walksOf, withUnsent } = await import(url);
  const stored = walksOf(readings.slice(0, sent), told, {});
  return withUnsent(stored, readings.slice(Math.max(0, sent - 2)), told, {}).reverse();
}"""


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


def test_the_page_passes_also_while_a_walk_is_partly_sent():
    source = (STATIC / "phone/walks/unsent-walks.js").read_text()
    with chromium() as browser, fresh_page(browser) as page:

        def listed(name, sent):
            readings, told, _ = CASES[name]
            rows = [{"time": BEGAN + at, "duration_s": s, "laeq_db": 60} for at, s in readings]
            spans = [{"start": BEGAN + start, "end": BEGAN + end} for start, end in told]
            found = page.evaluate(LISTED, [source, rows, spans, sent])
            return [(it["start"] - BEGAN, it["end"] - BEGAN, it["measured_s"]) for it in found]

        for name, (_, _, expected) in CASES.items():
            assert listed(name, 0) == expected, name
        for name, sent in (
            ("a test and then a walk", 20),
            ("told walks may touch", 10),
            ("a pause in a told walk", 1),
            ("a pause of two minutes is none", 1),
        ):
            assert listed(name, sent) == CASES[name][2], name
