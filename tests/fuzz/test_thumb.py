"""A clumsy person at the phone page, in Chromium, against a real `hubbub serve`.

They start, stop, mark, undo, go back, reload, tap twice and lose the signal in a seeded order.
At the end the page and the export must both say what they did.
"""

import csv
import os
import random
import re
from collections import Counter
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import pytest
from playwright.sync_api import expect

from tests.support.browsers.browser import chromium
from tests.support.browsers.volunteer import START, volunteer_at
from tests.support.servers.served import Device, Served, create_trial, hubbub
from tests.support.waiting import wait_until

SEEDS = range(2 * int(os.environ.get("FUZZ_TIMES", "1")))
STEPS = 45
FULL_SCALE_DB = 123.01
MARK = "This was indoors or a test"
OPEN_WALK = "#walks:not([hidden]) #walk-list details[open]"
LINES = "#walk-list summary"
# The Walks tab shows its old lines until it has made its list again.
HAS_ARRIVED = """(screen) => {
  const lines = [...document.querySelectorAll("#walk-list details")];
  if (document.getElementById(screen).hidden) return false;
  if (screen !== "walks") lines.forEach((line) => (line.isOld = true));
  return screen !== "walks" || !lines.some((line) => line.isOld);
}"""

# The next answer about a walk arrives just before the receipt of a mark, and no other ever does.
LET_A_MARK_OVERTAKE = """() => {
  const send = fetch;
  window.fetch = async (path, options) => {
    const response = await send(path, options);
    if (path.startsWith("/me/walk?")) {
      const walk = await response.json();
      await new Promise((resolve) => (window.arrive ??= resolve));
      return {ok: true, json: () => walk};
    }
    if (path === "/me/mark") await new Promise((resolve) => setTimeout(resolve, 0, arrive()));
    return response;
  };
}"""
NO_MARK_WAITS = "() => !JSON.stringify(localStorage).includes('off_map')"


@dataclass
class Walk:
    """Each has a level of its own, by which it is known on the page and in the export."""

    level_db: int
    seconds: int = 0
    is_marked: bool = False


class Clock:
    """The provider's clock, which is moved as far as the phone's."""

    def __init__(self, trial, device):
        self._trial, self._device = trial, device

    def skip(self, seconds):
        self._trial.skip_clock(to := self._trial.now() + seconds + 0.05)
        ping = {"id": "ping", "readings": []}
        wait_until(lambda: self._device.ask("readings", ping)["now"] >= to)


class Thumb:
    """Each action is done to the page and to a model of it: the walks, and the screens so far."""

    def __init__(self, person, clock, seed):
        self.person, self.page, self.clock = person, person.page, clock
        self.random = random.Random(seed)
        self.latitude = START["latitude"] + seed / 100
        self.walks, self.screens = [], ["measure"]
        self.running = self.summed_up = None
        self.has_signal = True
        self.done = []

    def step(self):
        weights = {
            self.start_or_stop: 6,
            self.walk_on: 3 * bool(self.running),
            self.pause: 0.5,
            self.mark_the_summary: 5 * bool(self.summed_up and self.summed_up.seconds),
            self.mark_in_the_list: 4 * bool(self.ended()),
            self.change_tab: 1,
            self.go_back: 3,
            self.leave: 0.5,
            self.reload: 1.5,
            self.lose_or_find_the_signal: 2,
        }
        [action] = self.random.choices(list(weights), list(weights.values()))
        self.done.append(action.__name__)
        action()
        self.arrive()
        expect(self.page.locator("#toggle")).to_have_text(
            "Stop" if self.running else "Start measuring"
        )

    def ended(self):
        return [walk for walk in self.walks if walk.seconds and walk is not self.running]

    def tap(self, target):
        """Once, or one time in three twice. The second lands on whatever is there by then."""
        self.page.evaluate(
            "phone.tapAfter(1000); onpointerdown = (e) => (window.spot = [e.x, e.y]); 0"
        )
        target.tap()
        if self.random.random() < 1 / 3:
            self.done.append("(twice)")
            self.page.touchscreen.tap(*self.page.evaluate("phone.tapAfter(200), spot"))

    def show(self, tab):
        if self.screens[-1] != tab:
            self.tap(self.page.locator(f"nav [data-view={tab}]"))
            self.screens.append(tab)
            self.arrive()

    def arrive(self):
        self.page.wait_for_function(HAS_ARRIVED, arg=self.screens[-1])

    def change_tab(self):
        self.show(self.random.choice(["measure", "walks", "time", "privacy"]))

    def start_or_stop(self):
        self.show("measure")
        self.tap(self.page.locator("#toggle"))
        if self.running:
            self.sum_up()
            return
        self.walks.append(walk := Walk(level_db=30 + len(self.walks)))
        self.running, self.summed_up = walk, None
        expect(self.page.locator("#toggle")).to_have_text("Stop")
        if self.random.random() < 0.85:
            self.walk_on()

    def sum_up(self):
        self.running, self.summed_up = None, self.running
        if seconds := self.summed_up.seconds:
            self.person.sees(f"You measured for {seconds} sec")
        else:
            expect(self.page.locator("#last-walk-note")).to_contain_text("Nothing was kept")

    def walk_on(self):
        seconds, is_poor = self.random.randint(1, 6), self.random.random() < 0.15
        self.latitude += self.random.choice([0, seconds / 111_195])
        coords = {**START, "latitude": self.latitude, "accuracy": 500 if is_poor else 8}
        self.let_pass(seconds, coords, self.running.level_db)
        self.running.seconds += 0 if is_poor else seconds

    def pause(self):
        """Long enough for a batch to leave, or for a gap that looks like the end of a walk."""
        self.let_pass(self.random.choice([35, 150]))

    def let_pass(self, seconds, coords=None, level_db=0):
        stretch = {"seconds": seconds, "coords": coords, "dbfs": level_db - FULL_SCALE_DB}
        self.page.evaluate("(stretch) => phone.pass(stretch)", stretch)
        self.clock.skip(seconds)
        self.page.evaluate("phone.release()")

    def flip_mark(self, walk, card):
        box = card.get_by_label(MARK)
        expect(box).to_be_checked(checked=walk.is_marked)
        self.tap(self.random.choice([box, card.get_by_text(MARK)]))
        walk.is_marked = not walk.is_marked
        self.done.append(f"({walk})")
        expect(box).to_be_checked(checked=walk.is_marked)

    def mark_the_summary(self):
        self.show("measure")
        self.flip_mark(self.summed_up, self.page.locator("#last-walk"))

    def mark_in_the_list(self):
        walk = self.random.choice(self.ended())
        self.show("walks")
        heading = self.page.locator("summary", has_text=re.compile(rf"{walk.level_db}\sdB"))
        line = self.page.locator("#walk-list details", has=heading)
        if not (self.has_signal or line.count()):
            self.lose_or_find_the_signal()
        if line.get_attribute("open") is None:
            self.tap(line.locator("summary"))
        self.flip_mark(walk, line)

    def go_back(self):
        opened = self.page.locator(OPEN_WALK)
        if count := opened.count():
            self.back_in_place(lambda: expect(opened).to_have_count(count - 1))
        elif earlier := [at for at, tab in enumerate(self.screens) if tab != self.screens[-1]]:
            self.page.evaluate("history.back()")
            del self.screens[earlier[-1] + 1 :]
        elif self.running:
            self.be_asked()
            if self.random.random() < 0.5:
                self.tap(self.page.locator("#leave-no"))
            else:
                self.back_in_place(lambda: expect(self.page.locator("#leave")).to_be_hidden())

    def back_in_place(self, wait_for_its_effect, depth=None):
        depth = depth or self.page.evaluate("history.state.depth")
        self.page.evaluate("history.back()")
        wait_for_its_effect()
        self.page.wait_for_function("(depth) => history.state?.depth === depth", arg=depth)

    def be_asked(self):
        self.back_in_place(lambda: self.person.sees("You are still measuring"), depth=1)
        del self.screens[1:]

    def leave(self):
        while len(set(self.screens)) > 1 or self.page.locator(OPEN_WALK).count():
            self.go_back()
            self.arrive()
        address = self.page.url
        if self.running:
            self.be_asked()
            self.page.evaluate("phone.tapAfter(1000)")
            self.page.locator("#leave-yes").tap()
        else:
            self.page.evaluate("setTimeout(() => history.back())")
        self.page.wait_for_url("about:blank")
        self.page.goto(address)
        self.screens = ["measure"]
        self.come_back()

    def reload(self):
        self.page.reload()
        self.screens[-1] = "measure"
        self.come_back()

    def come_back(self):
        self.person.sees("Connected" if self.has_signal else "Not connected")
        self.summed_up = None
        if self.running:
            expect(self.page.locator("#last-walk-note")).to_contain_text("was interrupted")
            self.sum_up()

    def lose_or_find_the_signal(self):
        self.has_signal = not self.has_signal
        self.page.evaluate("(hasSignal) => phone.setSignal(hasSignal)", self.has_signal)
        self.page.wait_for_selector(
            f"#connection{'.online' if self.has_signal else ':not(.online)'}"
        )

    def finish(self):
        if self.running:
            self.start_or_stop()
        if not self.has_signal:
            self.lose_or_find_the_signal()
        self.let_pass(35)
        expect(self.page.locator("#waiting")).to_have_text("0")

    def check_the_list(self):
        walks = self.ended()[::-1]
        self.show("measure")
        self.show("walks")
        expect(self.page.locator(LINES)).to_have_text([_line_of(walk) for walk in walks])
        total = _duration(sum(walk.seconds for walk in walks))
        expect(self.page.locator("#walk-totals")).to_contain_text(
            re.compile(rf"Walks{len(walks)}Time{total}Days")
        )


def _duration(seconds):
    parts = zip(divmod(seconds, 60), ("min", "sec"), strict=True)
    return r"\s".join(rf"{count}\s{unit}" for count, unit in parts if count)


def _line_of(walk):
    note = " · indoors or a test" if walk.is_marked else r"( · \d+ new places?)?"
    return re.compile(rf"[AP]M{_duration(walk.seconds)}{note}{walk.level_db}\sdB$")


def exported(served, user):
    """How many readings there are of each level, on the map and off it."""
    done = hubbub("export", "readings", "--dir", served.folder, "--user", user)
    rows = csv.DictReader(done.stdout.splitlines())
    return Counter((float(row["laeq_db"]), row["off_map"] == "1") for row in rows)


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trial")
    with Served(create_trial(folder, http={"tiles_url": ""})) as served:
        yield served


@pytest.fixture(scope="module")
def clock(served):
    with Device(served.enrol("clock")) as device:
        yield Clock(served.trial, device)


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@contextmanager
def thumb_of(login, clock, browser, seed):
    with volunteer_at(browser, service_workers="block", locale="en-US") as person:
        person.page.add_init_script(path=Path(__file__).with_name("pretend_phone.js"))
        person.join(login.join_url)
        yield Thumb(person, clock, seed)


@pytest.mark.parametrize("seed", SEEDS)
def test_the_page_and_the_export_say_what_a_clumsy_person_did(served, clock, browser, seed):
    login = served.enrol(f"walker{seed}")
    with thumb_of(login, clock, browser, seed) as thumb:
        try:
            for _ in range(STEPS):
                thumb.step()
            thumb.finish()
            meant = Counter({(w.level_db, w.is_marked): w.seconds for w in thumb.walks})
            thumb.person.until(lambda: exported(served, login.user) == meant)
            thumb.check_the_list()
            thumb.reload()
            thumb.check_the_list()
        finally:
            print(*thumb.done, *thumb.walks, exported(served, login.user), sep="\n")


def test_an_answer_that_a_mark_overtook_does_not_undo_it(served, clock, browser):
    with thumb_of(served.enrol("hasty"), clock, browser, seed=-1) as thumb:
        page = thumb.page
        thumb.start_or_stop()
        thumb.let_pass(5, {**START, "latitude": thumb.latitude}, thumb.running.level_db)
        thumb.running.seconds += 5
        thumb.finish()
        page.locator("#last-walk").get_by_text("1 new place").wait_for()
        page.evaluate(LET_A_MARK_OVERTAKE)
        thumb.show("walks")
        thumb.tap(page.locator(LINES))
        page.wait_for_function("() => Boolean(window.arrive)")
        thumb.flip_mark(thumb.walks[0], page.locator(OPEN_WALK))
        page.wait_for_function(NO_MARK_WAITS)
        assert page.locator(OPEN_WALK).get_by_label(MARK).is_checked()
        thumb.show("measure")
        assert page.locator("#last-walk").get_by_label(MARK).is_checked()
