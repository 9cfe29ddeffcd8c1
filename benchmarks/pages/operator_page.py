"""Time the operator's page in Chromium, at 50 participants and at 5,000.

The trial has the field rules and four arms. Everyone walks for two minutes in each of three slots,
and the trial is then reviewed, as after any close. A load starts with an empty browser cache and no
kept map, picks an arm so that there are tanks, and ends once every part is drawn. The two sizes
take turns, so that a change in the machine's speed falls on both. The target is for wall time; CPU
times are given too.

With `--large` it draws the 100,000 of `large_trial` instead, once on each store, with no pass mark.
"""

import argparse
import os
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from statistics import median
from typing import NamedTuple

import numpy as np
from playwright.sync_api import Browser

from benchmarks.inputs import large_trial
from hubbub.clock import Clock
from provider.people.enrolment import Roster
from provider.review.steps import review
from provider.rules.rewards.cost import Profile
from provider.store.ledger import state
from provider.system.network import free_port
from provider.trial.folder import Trial
from provider.web.operator.sessions import login_link
from tests.support.browsers.browser import chromium, fresh_page
from tests.support.in_memory import LYON, InMemoryProvider, reading
from tests.support.trials.web_trials import pages_of

MOST_RATIO = 1.25
SLOTS, LOADS = 3, 21
_WATCH = """
const parts = {
  lists: () => document.querySelector("#people tr") && document.querySelector("#slots tr"),
  answers: () => document.querySelector("#covered dd") && document.querySelector("#trends .chart"),
  tanks: () => document.querySelector("#tanks")?.naturalWidth,
  map: () => document.querySelector("#map-note")?.textContent.includes("as of"),
};
new MutationObserver((_, observer) => {
  const market = document.querySelector("#market");
  if (!market?.querySelector("[value=itf-ccp]")) return;
  market.value = "itf-ccp";
  observer.disconnect();
}).observe(document, { childList: true, subtree: true });
const drawn = (isThere) => new Promise((resolve) => {
  const painted = () => resolve(performance.now() / 1000);
  const look = () => (isThere() ? setTimeout(painted) : requestAnimationFrame(look));
  requestAnimationFrame(look);
});
window.timesDrawn = Promise.all(Object.values(parts).map(drawn));
"""


class Load(NamedTuple):
    lists_s: float
    whole_s: float
    cells: str
    server_cpu_s: float
    page_cpu_s: float


def play(trial: Trial, participants: int) -> None:
    random, in_memory = np.random.default_rng(1), InMemoryProvider(trial)
    names = [f"p{number:04}" for number in range(participants)]
    Roster(trial).enrol(dict.fromkeys(names, Profile()))
    in_memory._known.update(names)
    homes = random.normal(0, 900, (participants, 2)).tolist()
    for slot in range(SLOTS):
        messages = []
        for name, (north_m, east_m) in zip(names, homes, strict=True):
            place = {"lon": LYON[1] + east_m / 77_600, "laeq_db": random.normal(62, 7)}
            readings = [
                reading(in_memory.now - 120 + s, north_m + 170 * slot + 1.4 * s, **place)
                | {"duration_s": 10}
                for s in range(0, 120, 10)
            ]
            messages.append((name, "readings", {"id": f"b{slot}", "readings": readings}))
            messages.append((name, "demand", {"demand_s": int(random.integers(60, 3600))}))
        in_memory.send_all(messages)
        in_memory.close()
        in_memory.now += 1800
    review(trial, in_memory.now)
    with trial.database.write() as connection:
        state.set_clock(connection, Clock(in_memory.now, time.time(), 1))


def load(browser: Browser, folder: Path) -> Load:
    with (
        Trial.open(folder) as trial,
        pages_of(trial, trial.settings.http.port),
        fresh_page(browser) as page,
    ):
        page.add_init_script(_WATCH)
        tools = page.context.new_cdp_session(page)
        tools.send("Performance.enable")
        began = _cpu_s()
        page.goto(login_link(trial))
        times = page.evaluate("timesDrawn")
        server_cpu_s = _cpu_s() - began
        metrics = {m["name"]: m["value"] for m in tools.send("Performance.getMetrics")["metrics"]}
        cells = page.inner_text("#map-note").partition(", as of")[0]
        return Load(times[0], max(times), cells, server_cpu_s, metrics["ThreadTime"])


def _cpu_s() -> float:
    """With that of the processes which gave an answer and have ended, but not PostgreSQL's."""
    return time.process_time() + os.times().children_user + os.times().children_system


@contextmanager
def trial_of(fill: Callable[[Trial], None]) -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as name:
        large_trial.create(folder := Path(name), http={"port": free_port(), "tiles_url": ""})
        with Trial.open(folder) as trial:
            fill(trial)
        yield folder


def report(who: str, loads: Sequence[Load]) -> float:
    whole_s = median(each.whole_s for each in loads)
    print(
        f"{who}, {loads[0].cells}: lists in "
        f"{median(each.lists_s for each in loads):.2f} s, everything in {whole_s:.2f} s "
        f"(median of {len(loads)}; best {min(each.whole_s for each in loads):.2f} s; "
        f"load average {os.getloadavg()[0]:.1f}); CPU: server "
        f"{median(each.server_cpu_s for each in loads):.2f} s, the page's main thread "
        f"{median(each.page_cpu_s for each in loads):.2f} s"
    )
    return whole_s


def large() -> None:
    who = f"{large_trial.PEOPLE:,} participants on"
    with trial_of(large_trial.fill) as folder, chromium(whole=True) as browser:
        report(f"{who} SQLite", [load(browser, folder)])
        with large_trial.on_postgresql(folder):
            report(f"{who} PostgreSQL", [load(browser, folder)])


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true")
    if parser.parse_args().large:
        large()
        return 0
    with (
        trial_of(partial(play, participants=50)) as small,
        trial_of(partial(play, participants=5000)) as big,
        chromium(whole=True) as browser,
    ):
        turns = [(load(browser, small), load(browser, big)) for _ in range(LOADS)]
    few, many = zip(*turns, strict=True)
    few_s, many_s = report("50 participants", few), report("5,000 participants", many)
    ratio = many_s / few_s
    print(f"{ratio:.2f} times as long at 100 times the people (target: at most {MOST_RATIO})")
    return 0 if ratio <= MOST_RATIO else 1


if __name__ == "__main__":
    sys.exit(main())
