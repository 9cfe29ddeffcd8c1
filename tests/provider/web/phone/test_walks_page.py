"""After Stop, the Walks tab and calibration in Chromium, against a real `hubbub serve`."""

import re
import time

import numpy as np
from playwright.sync_api import expect

from benchmarks.maps.side_by_side import heard, room
from provider.people.enrolment import Roster, find
from provider.people.side_by_side import calibrate
from provider.records import export_readings
from provider.store.devices import calibration_levels
from provider.store.readings import excluded_visits, spans
from provider.trial.folder import Trial
from tests.support.browsers.accessibility import serious_faults
from tests.support.browsers.browser import chromium, hiss
from tests.support.browsers.volunteer import volunteer_at
from tests.support.in_memory import InMemoryProvider, walk
from tests.support.servers.served import Served, create_trial
from tests.support.trials.field_trials import field_rules

MARK = "This was indoors or a test"
IS_KEPT_FOR_OFFLINE = """async () => (await Promise.all(
    ["level-worklet", "weighting", "map/map-view", "map/way-view"]
        .map((name) => caches.match(`/static/phone/${name}.js`, {ignoreVary: true}))
)).every(Boolean)"""


def marked_visits(trial):
    with trial.database.read() as connection:
        return excluded_visits.stamp(connection)[0]


def lay_side_by_side(trial, offsets_db):
    """In place of two real minutes."""
    sound_db, now = room(rng := np.random.default_rng(0)), trial.now()
    with trial.database.write() as connection:
        for user in find(connection, offsets_db):
            sound = heard(sound_db, rng, offset_db=offsets_db[user.name])
            sound = sound._replace(time=sound.time + now)
            calibration_levels.put(
                connection, user.id, calibration_levels.Take(sound, calibration_levels.WAITING)
            )


def calibrate_with_no_position(ada, served):
    def level():
        return ada.until(
            lambda: (
                ada.page.text_content("#calibration-level").isdigit()
                and ada.figure("calibration-level")
            )
        )

    served.enrol("meter")
    Roster(served.trial).overrule(["meter"], known_offset_db=0)
    ada.press("Measure")
    ada.sees("Uncorrected")
    ada.press("Calibration")
    ada.press("Calibrate")
    raw_db = level()
    ada.press("Finish now")
    ada.sees("That was too short")
    assert not any(batch["readings"] for batch in ada.sent("readings"))

    lay_side_by_side(served.trial, {"meter": 0, "ada": 20})
    calibrate(served.trial, "meter")
    ada.sees("Done: your phone reads")
    ada.press("Calibrate")
    assert abs(raw_db - level() - 20) <= 3
    ada.press("Back")
    ada.sees("Calibrated side by side, ±")
    assert abs(raw_db - ada.figure("level") - 20) <= 3


def test_a_walk_is_marked_with_no_signal_found_on_a_new_phone_and_corrected(tmp_path):
    folder = create_trial(tmp_path, **field_rules(http={"tiles_url": ""}))
    with Trial.open(folder) as trial, chromium(microphone=hiss(tmp_path)) as browser:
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

            with Served(folder) as served:
                ada.sees("1 new place. It earns about")
                ada.sees("It stays off the public map. You keep its points.")
                assert card.locator("dl").inner_text() == on_the_phone
                assert marked_visits(trial)

                with volunteer_at(browser, permissions=["microphone"]) as new_phone:
                    new_phone.join(link)
                    new_phone.press("Same phone")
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
                    calibrate_with_no_position(new_phone, served)

                ada.page.reload()
                ada.sees("Calibrated side by side, ±")
            ada.sees("Not connected")
            ada.press("Start measuring")
            ada.walk_until(lambda: ada.figure("waiting"))
            ada.press("Stop")
            expect(card).to_contain_text("dB, from a side-by-side calibration.")


def test_a_marked_test_and_the_walk_after_it_stay_two_and_the_list_adds_up(tmp_path):
    folder = create_trial(tmp_path, **field_rules(http={"tiles_url": ""}))
    with (
        Served(folder) as served,
        chromium(microphone=hiss(tmp_path)) as browser,
        volunteer_at(browser) as ada,
    ):
        page, roster = ada.page, Roster(served.trial)
        lines = page.locator("#walk-list summary")

        def off_map():
            with served.trial.database.read() as connection:
                return [row[-1] for row in export_readings.rows(connection)]

        def measure(seconds):
            before = ada.figure("delivered")
            ada.press("Start measuring")
            ada.walk_until(
                lambda: ada.figure("waiting") + ada.figure("delivered") >= before + seconds
            )

        served.enrol("ada")
        roster.overrule(["ada"], set_trust=0)
        ada.join(roster.logins(["ada"])[0].join_url)
        measure(2)
        ada.press("Stop")
        ada.sees("For now your readings do not count, and stay off the map. That was set by hand.")
        expect(page.locator("#last-walk")).to_contain_text("It earns no points.")
        page.get_by_label(MARK).check()
        ada.sees("It stays off the public map.")
        test = off_map()

        measure(2)
        # Hiding the page sends what is waiting, so the walk is then partly stored.
        page.evaluate("""() => {
          Object.defineProperty(document, "hidden", { value: true, configurable: true });
          document.dispatchEvent(new Event("visibilitychange"));
          delete document.hidden;
        }""")
        ada.walk_until(lambda: ada.figure("delivered") > len(test) and ada.figure("waiting"))
        ada.press("Walks")
        expect(lines).to_have_text([re.compile("under way"), re.compile("indoors or a test")])
        seconds = [int(re.search(r"(\d+)\ssec", it)[1]) for it in lines.all_inner_texts()]
        expect(page.locator("#walk-totals")).to_contain_text(f"Walks2Time{sum(seconds)} sec")
        lines.first.click()
        expect(page.locator("#walk-list").get_by_label(MARK)).to_be_disabled()
        assert serious_faults(page) == []

        ada.press("Measure")
        ada.press("Stop")
        box = page.locator("#last-walk").get_by_label(MARK)
        box.check()
        ada.until(lambda: not ada.figure("waiting") and all(off_map()))
        box.uncheck()
        ada.until(lambda: not all(off_map()))
        assert off_map() == test + [0] * (ada.figure("delivered") - len(test))
        with served.trial.database.read() as connection:
            [user] = find(connection, ["ada"])
            assert len(spans.of(connection, user.id, "walk")) == 2
