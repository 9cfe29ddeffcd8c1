"""A person at the phone page, who finds things by their words as a screen reader does."""

import json
import re
import time
from contextlib import contextmanager

from playwright.sync_api import expect

from tests.support.browsers.browser import PATIENCE_MS, PHONE, fresh_page

START = {"latitude": 45.7578, "longitude": 4.832, "accuracy": 8}
ALLOWED = ("microphone", "geolocation")
_NOTE_MAP_WORDS = """() => {
  const map = document.getElementById("map");
  window.shown = "";
  const watch = new MutationObserver(() => (shown += map.innerText));
  watch.observe(map, { childList: true, subtree: true });
}"""


@contextmanager
def volunteer_at(browser, permissions=ALLOWED, **options):
    options = {**PHONE, "geolocation": START, "permissions": list(permissions), **options}
    with fresh_page(browser, **options) as page:
        if "microphone" in permissions:
            _allow_wake_lock(browser, page)
        yield Volunteer(page)


def _allow_wake_lock(browser, page):
    """Granting some permissions denies the rest, and a phone gives this one unasked."""
    target = page.context.new_cdp_session(page).send("Target.getTargetInfo")["targetInfo"]
    setting = {"permission": {"name": "screen-wake-lock"}, "setting": "granted"}
    browser.new_browser_cdp_session().send(
        "Browser.setPermission", {**setting, "browserContextId": target["browserContextId"]}
    )


class Volunteer:
    def __init__(self, page):
        self.page = page
        self.north_m = 0
        self._frames = []
        page.on(
            "websocket", lambda socket: socket.on("framesent", lambda f: self._frames.append(f))
        )

    @property
    def name(self):
        return json.loads(self.page.evaluate("localStorage['hubbub.login']"))["user"]

    def join(self, link):
        self.page.goto(link)
        self.press("I agree to take part")
        self.sees("Connected")

    def press(self, name):
        self.page.get_by_role("button", name=name, exact=True).click()

    def sees(self, words):
        """Wait for visible text that starts with these words."""
        found = self.page.get_by_text(
            re.compile(r"^\s*" + r"\s".join(map(re.escape, words.split())))
        )
        expect(found.filter(visible=True).first).to_be_visible()

    def figure(self, name):
        return int(self.page.text_content(f"#{name}").replace(",", ""))

    def note_map_words(self):
        """A lease may last only seconds, which a busy machine could miss."""
        self.page.evaluate(_NOTE_MAP_WORDS)

    def map_words(self):
        """All that the Map tab has said since `note_map_words`."""
        return self.page.evaluate("shown")

    def move(self, north_m, **fix):
        self.north_m += north_m
        latitude = START["latitude"] + self.north_m / 111_195
        self.page.context.set_geolocation({**START, "latitude": latitude, **fix})

    def until(self, condition, speed_m_s=0):
        """Wait, and walk meanwhile. Playwright delivers events only during its own calls."""
        deadline = time.monotonic() + PATIENCE_MS / 1000
        pause_ms = 50
        while not (value := condition()):
            assert time.monotonic() < deadline, self.page.inner_text("body")
            if speed_m_s:
                self.move(speed_m_s * pause_ms / 1000)
            self.page.wait_for_timeout(pause_ms)
            pause_ms = min(pause_ms * 2, 300)
        return value

    def walk_until(self, condition):
        return self.until(condition, speed_m_s=1.3)

    def sent(self, kind):
        """The JSON messages that the page has published on `up/<kind>`."""
        stream = b"".join(self._frames).decode("latin-1")
        starts = (found.end() for found in re.finditer(f"/up/{kind}..(?={{)", stream, re.DOTALL))
        return [json.JSONDecoder().raw_decode(stream, start)[0] for start in starts]
