"""After Stop and the Walks tab in Chromium, against a real `hubbub serve`."""

import time

import numpy as np
from playwright.sync_api import expect
from scipy.io import wavfile

from provider.people.enrolment import Roster
from provider.store import asides
from provider.trial.folder import Trial
from tests.support.browser import chromium
from tests.support.field_trials import field_rules
from tests.support.in_memory import InMemoryProvider, walk
from tests.support.served import Served, create_trial
from tests.support.volunteer import volunteer_at

MARK = "This was indoors or a test"
IS_KEPT_FOR_OFFLINE = """async () => (await Promise.all(
    ["level-worklet", "weighting"]
        .map((name) => caches.match(`/static/phone/${name}.js`, {ignoreVary: true}))
)).every(Boolean)"""


def marked_visits(trial):
    with trial.database.read() as connection:
        return asides.stamp(connection)[0]


def test_a_walk_is_shown_and_marked_with_no_signal_and_found_again_on_a_new_phone(tmp_path):
    folder = create_trial(tmp_path, **field_rules(http={"tiles_url": ""}))
    noise = np.random.default_rng(5).normal(0, 100, 480_000).astype(np.int16)
    wavfile.write(tmp_path / "street.wav", 48_000, noise)
    with Trial.open(folder) as trial, chromium(microphone=tmp_path / "street.wav") as browser:
        trial.fix_resolution()
        earlier = InMemoryProvider(trial, int(time.time()) - 3600)
        for number in range(21):
            earlier.upload("ada", walk(earlier.now - 300 * (21 - number), 10, north_m=2000))
        with volunteer_at(browser) as ada:
            page = ada.page
            card = page.get_by_role("group", name="Your walk")
            with Served(folder) as served:
                link = Roster(served.trial).logins(["ada"])[0].join_url
                ada.join(link)
                ada.until(lambda: page.evaluate(IS_KEPT_FOR_OFFLINE))
            ada.sees("Not connected")
            ada.press("Start measuring")
            ada.walk_until(lambda: ada.figure("waiting") >= 3)
            ada.press("Stop")
            expect(card.get_by_role("img", name="The route")).to_be_visible()
            ada.sees("Its new places are counted once")
            on_the_phone = card.locator("dl").inner_text()
            ada.sees(f"You measured for {ada.figure('waiting')} sec")
            card.get_by_label(MARK).check()
            ada.sees("It will stay off the public map")
            ada.press("Walks")
            ada.sees("The trial cannot be reached")
            expect(page.locator("#walk-list")).to_contain_text("not sent yet · indoors or a test")
            ada.press("Measure")

            with Served(folder):
                ada.sees("1 new place. It earns about")
                ada.sees("It stays off the public map. You keep its points.")
                assert card.locator("dl").inner_text() == on_the_phone
                assert marked_visits(trial)

                with volunteer_at(browser) as new_phone:
                    new_phone.join(link)
                    new_phone.press("Walks")
                    page = new_phone.page
                    lines = page.locator("#walk-list summary")
                    expect(lines).to_have_count(20)
                    expect(page.locator("#walk-totals")).to_contain_text("Walks22")
                    lines.first.click()
                    expect(page.get_by_role("img", name="The route")).to_be_visible()
                    page.get_by_label(MARK).uncheck()
                    new_phone.until(lambda: not marked_visits(trial))
                    expect(lines.first).to_contain_text("1 new place")
                    new_phone.press("Show earlier walks")
                    expect(lines).to_have_count(22)
                    expect(page.locator("#earlier-walks")).to_be_hidden()
                    page.get_by_text("Map of my places").click()
                    expect(page.locator("#own-state")).to_contain_text("Levels are uncorrected")
                    expect(page.locator("#own-canvas canvas")).to_be_visible()
                    assert not new_phone.sent("service")
