"""Weigh the phone's first look at a town's streets, and pan them with the CPU slowed four times.

Run `python -m benchmarks.pages.street_page [FILE]`, with any file that `hubbub streets` takes.
Without one it uses the invented city. Base tiles are off.
"""

import argparse
import sys
import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import Page, WebSocket

from phone_sim.city import City
from phone_sim.street_map import street_map
from provider.rules.map.streets import Streets, Way, Ways
from provider.store.map import streets as stored
from provider.trial.folder import Trial
from tests.support.browsers.browser import chromium
from tests.support.browsers.volunteer import volunteer_at
from tests.support.servers.served import Served, create_trial, hubbub_json

MOST_KB = 500
SLOWED = 4
# Nineteen frames in twenty must come within three beats of a 60 Hz screen.
SMOOTH_MS = 51
# Round a square of several screens, so that drags uncover streets that were not yet painted.
_DRAGS = [(-1, 0)] * 3 + [(0, -1)] * 3 + [(1, 0)] * 3 + [(0, 1)] * 3
_PAN = """async (drags) => {
  const canvas = document.getElementById("map-canvas");
  const { x, y, width, height } = canvas.getBoundingClientRect();
  const frames = [];
  for (const [across, down] of drags) {
    for (let step = -20; step <= 21; step++) {
      const type = step === -20 ? "mousedown" : step === 21 ? "mouseup" : "mousemove";
      const at = Math.min(step, 20) * 6;
      const [clientX, clientY] = [x + width / 2 + across * at, y + height / 2 + down * at];
      canvas.dispatchEvent(new MouseEvent(type, { clientX, clientY, bubbles: true }));
      frames.push(await new Promise(requestAnimationFrame));
    }
  }
  return frames.slice(1).map((time, frame) => time - frames[frame]);
}"""
_COUNT_PAINTS = """() => {
  window.painted = 0;
  const count = (changes) => changes.forEach(({ addedNodes }) => (painted += addedNodes.length));
  const tiles = document.querySelector(".street-tiles");
  new MutationObserver(count).observe(tiles, { childList: true, subtree: true });
}"""


def with_streets(folder: Path, file: Path | None) -> tuple[float, float]:
    """Gives the middle of them, as latitude and longitude."""
    if file:
        hubbub_json("streets", file, "--dir", folder)
    with Trial.open(folder) as trial:
        if not file:
            ways = Ways.of(Way(*street) for street in street_map(City(0)))
            stored.replace(trial.database, Streets(ways))
        with trial.database.read() as connection:
            streets = stored.read(connection)
    assert streets
    return float(np.median(streets.ways.lat)), float(np.median(streets.ways.lon))


def pans_smoothly(page: Page) -> bool:
    """Once for the page's CPU time, which other programs do not disturb, and once slowed down."""
    tools = page.context.new_cdp_session(page)
    tools.send("Performance.enable", {"timeDomain": "threadTicks"})

    def cpu_ms() -> float:
        metrics = tools.send("Performance.getMetrics")["metrics"]
        return 1000 * float(next(m["value"] for m in metrics if m["name"] == "TaskDuration"))

    page.evaluate(_COUNT_PAINTS)
    before_ms, frames = cpu_ms(), len(page.evaluate(_PAN, _DRAGS))
    each_ms, painted = (cpu_ms() - before_ms) / frames, page.evaluate("painted")
    print(
        f"{len(_DRAGS)} drags painted {painted} tiles, for {each_ms:.1f} ms of CPU a frame",
        flush=True,
    )
    tools.send("Emulation.setCPUThrottlingRate", {"rate": SLOWED})
    gaps_ms = page.evaluate(_PAN, [(-across, -down) for across, down in _DRAGS])
    median_ms, most_ms, longest_ms = np.percentile(gaps_ms, [50, 95, 100])
    print(
        f"with the CPU {SLOWED} times slower, frames took {median_ms:.0f} ms at the median, "
        f"{most_ms:.0f} ms at the 95th percentile (target: under {SMOOTH_MS}) "
        f"and {longest_ms:.0f} ms at most"
    )
    return bool(painted and most_ms < SMOOTH_MS)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path)
    file = parser.parse_args().file
    with tempfile.TemporaryDirectory() as name:
        folder = create_trial(Path(name), http={"tiles_url": ""})
        lat, lon = with_streets(folder, file)
        place = {"latitude": lat, "longitude": lon, "accuracy": 8}
        with (
            Served(folder) as served,
            chromium(whole=True) as browser,
            # The service worker would hide sizes, and only revalidates what is already loaded.
            volunteer_at(browser, service_workers="block", geolocation=place) as person,
        ):
            page, finished, frames = person.page, [], list[int]()

            def weigh(socket: WebSocket) -> None:
                socket.on("framereceived", lambda frame: frames.append(len(frame)))

            def loaded_kb(ending: str = "") -> float:
                sizes = [request.sizes() for request in finished if request.url.endswith(ending)]
                return sum(s["responseBodySize"] + s["responseHeadersSize"] for s in sizes) / 1000

            page.context.on("requestfinished", lambda request: finished.append(request))
            page.on("websocket", weigh)
            person.join(served.enrol("ada").join_url)
            joined_kb = loaded_kb()
            person.press("Map")
            person.sees("Streets from")
            levels_kb = sum(frames) / 1000
            map_kb = loaded_kb() - joined_kb + levels_kb
            print(
                f"the map's first load is {map_kb:.0f} kB (target: under {MOST_KB}), of which "
                f"{loaded_kb('/streets.json'):.0f} kB are shapes and {levels_kb:.0f} kB levels; "
                f"joining took {joined_kb:.0f} kB before it",
                flush=True,
            )
            return 0 if pans_smoothly(page) and map_kb < MOST_KB else 1


if __name__ == "__main__":
    sys.exit(main())
