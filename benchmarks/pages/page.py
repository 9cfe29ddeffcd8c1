"""Weigh the phone page's first load in Chromium, up to an open map, and list the hosts it used.

Then time a long history, from the tap on Walks until its first page is drawn.

Base tiles are off.
"""

import sys
import tempfile
import time
from pathlib import Path
from urllib.parse import urlsplit

from provider.people.enrolment import Roster
from provider.trial.folder import Trial
from tests.support.browsers.browser import chromium
from tests.support.browsers.volunteer import volunteer_at
from tests.support.in_memory import LYON, InMemoryProvider, walk
from tests.support.servers.served import Served, create_trial
from tests.support.trials.lived_trials import noisy

MOST_KB_TO_JOIN, MOST_KB = 250, 400
WALKS, WALK_S = 500, 1200
OPENS_WITHIN_S = 1.0


def with_history(folder: Path, name: str) -> Path:
    """Two walks a day up to yesterday, each in a street of its own."""
    began = int(time.time()) - (WALKS + 2) * 43_200
    with Trial.open(folder) as trial:
        trial.fix_resolution()
        provider = InMemoryProvider(trial, began)
        for number in range(WALKS):
            start = began + number * 43_200
            readings = noisy(walk(start, WALK_S, lon=LYON[1] + number / 1000), number)
            provider.now = start + WALK_S
            provider.transactions.close_if_due(provider.now)
            assert provider.upload(name, readings)["accepted"] == WALK_S
    return folder


def main() -> int:
    with (
        tempfile.TemporaryDirectory() as folder,
        Served(with_history(create_trial(Path(folder), http={"tiles_url": ""}), "bob")) as served,
        chromium(whole=True) as browser,
        # The service worker would hide sizes, and only revalidates what is already loaded.
        volunteer_at(browser, service_workers="block") as person,
    ):
        requests, finished = [], []
        person.page.context.on("request", lambda request: requests.append(request))
        # A request whose answer the page never reads has no sizes, and asking would wait for ever.
        person.page.context.on("requestfinished", lambda request: finished.append(request))

        def loaded_kb() -> float:
            sizes = [request.sizes() for request in finished]
            return sum(s["responseBodySize"] + s["responseHeadersSize"] for s in sizes) / 1000

        person.join(served.enrol("ada").join_url)
        joined_kb = loaded_kb()
        person.press("Map")
        person.sees("Using your welcome gift")
        total_kb = loaded_kb()
        others = {urlsplit(request.url).netloc for request in requests}
        others.discard(urlsplit(served.url).netloc)

        with volunteer_at(browser) as regular:
            regular.join(Roster(served.trial).logins(["bob"])[0].join_url)
            began = time.perf_counter()
            regular.press("Walks")
            regular.page.wait_for_function("() => document.querySelector('#walk-list details')")
            opened_s = time.perf_counter() - began
            listed = int(regular.page.locator("#walk-totals dd").first.inner_text())
    print(
        f"{joined_kb:.0f} kB to join (target: under {MOST_KB_TO_JOIN}), "
        f"{total_kb:.0f} kB with the map (target: under {MOST_KB}), "
        f"in {len(requests)} requests; other hosts: {', '.join(sorted(others)) or 'none'}"
    )
    print(
        f"a history of {listed} walks of {WALK_S // 60} min opens in {opened_s:.2f} s "
        f"(target: under {OPENS_WITHIN_S:g})"
    )
    is_light = joined_kb < MOST_KB_TO_JOIN and total_kb < MOST_KB and not others
    return 0 if is_light and listed == WALKS and opened_s < OPENS_WITHIN_S else 1


if __name__ == "__main__":
    sys.exit(main())
