"""Weigh the phone page's first load in Chromium, up to an open map, and list the hosts it used.

Run `python -m benchmarks.page`. It exits 1 if a target is missed. Base tiles are off.
"""

import sys
import tempfile
from pathlib import Path
from urllib.parse import urlsplit

from tests.support.browser import chromium
from tests.support.served import Served, create_trial
from tests.support.volunteer import volunteer_at

MOST_KB = 400


def main() -> int:
    with (
        tempfile.TemporaryDirectory() as folder,
        Served(create_trial(Path(folder), http={"tiles_url": ""})) as served,
        chromium() as browser,
        # The service worker would hide sizes, and only revalidates what is already loaded.
        volunteer_at(browser, service_workers="block") as person,
    ):
        requests = []
        person.page.context.on("request", lambda request: requests.append(request))

        def loaded_kb() -> float:
            sizes = [request.sizes() for request in requests]
            return sum(s["responseBodySize"] + s["responseHeadersSize"] for s in sizes) / 1000

        person.join(served.enrol("ada").join_url)
        joined_kb = loaded_kb()
        person.press("Map")
        person.sees("Using your welcome gift")
        total_kb = loaded_kb()
        others = {urlsplit(request.url).netloc for request in requests}
        others.discard(urlsplit(served.url).netloc)
    print(
        f"{joined_kb:.0f} kB to join, {total_kb:.0f} kB with the map (target: under {MOST_KB}), "
        f"in {len(requests)} requests; other hosts: {', '.join(sorted(others)) or 'none'}"
    )
    return 0 if total_kb < MOST_KB and not others else 1


if __name__ == "__main__":
    sys.exit(main())
