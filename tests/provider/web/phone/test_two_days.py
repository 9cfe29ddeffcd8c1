"""A volunteer's first two days under the field preset, on a fast clock, in two browsers."""

import csv
import json
import time

import pytest
from playwright.sync_api import expect

from provider.people import invites
from tests.support.browsers.accessibility import serious_faults
from tests.support.browsers.browser import chromium, hiss
from tests.support.browsers.firefox import firefox
from tests.support.browsers.volunteer import Volunteer, volunteer_at
from tests.support.servers.served import Served, create_trial
from tests.support.trials.field_trials import field_rules
from tests.support.waiting import wait_until

# Monday 21 December 2026, 18:00 UTC. At this speed a slot outlasts the test.
EVENING = 1_797_876_000
SPEED = 10
WALKING_M_S = 1.4
PLACE = {"locale": "en-GB", "timezone_id": "UTC"}
OVERFLOWS = (
    "[document.documentElement, document.querySelector('main')].some((e) => e.scrollWidth > 360)"
)


@pytest.fixture
def served(tmp_path):
    rules = field_rules(clock={"start": EVENING, "speed": SPEED}, http={"tiles_url": ""})
    with Served(create_trial(tmp_path, **rules)) as served:
        yield served


def walk(ada, readings):
    """At a walking pace on the trial's clock, however slow the machine is."""
    began = time.monotonic()

    def has_enough():
        ada.move((time.monotonic() - began) * SPEED * WALKING_M_S - ada.north_m)
        return ada.figure("waiting") + ada.figure("delivered") >= readings

    ada.until(has_enough)


def first_evening(ada, served, look):
    """Gives the figures of the walk's summary."""
    page = ada.page
    page.goto(invites.make(served.trial, places=1).url)
    ada.sees("Measure as you walk, and earn time")
    look("consent")
    ada.press("I agree to take part")
    ada.sees("Connected")
    look("before a walk")
    ada.press("Start measuring")
    walk(ada, readings=6)
    look("measuring")
    ada.press("Stop")
    card = page.get_by_role("group", name="Your walk")
    expect(card.get_by_role("img", name="The route")).to_be_visible()
    expect(card).to_contain_text("It earns about")
    expect(page.locator("#waiting")).to_have_text("0")
    expect(page.locator("#losses")).to_be_empty()
    assert served.trial.reading_count() == ada.figure("delivered") > 0
    look("summary")
    return card.locator("dl").text_content()


def come_back(ada, served):
    """The tab is closed overnight, and a new one opens on the bare address."""
    page = ada.page.context.new_page()
    ada.page.close()
    served.trial.skip_clock(EVENING + 86_400)
    wait_until(lambda: served.trial.slots()[-1].start >= EVENING + 86_400)
    page.goto(served.url)
    return Volunteer(page)


def second_evening(ada, served, summary, look):
    page = ada.page
    ada.sees("Connected")
    ada.press("Walks")
    [line] = ada.until(page.locator("#walk-list summary").all)
    expect(line).to_contain_text("Mon 21 Dec, 18:")
    line.click()
    expect(page.get_by_role("img", name="The route")).to_be_visible()
    expect(page.locator("#walk-list dl")).to_have_text(summary)
    look("yesterday's walk")

    ada.press("Time")
    ada.sees("Guaranteed this round")
    ada.sees("Welcome gift")
    look("time")
    slot = served.trial.slots()[-1]
    [before] = served.trial.ledger(slot.start)
    assert before.contribution > 0
    assert before.quota_s > before.used_s == 0

    ada.note_map_words()
    ada.press("Map")
    ada.until(lambda: "Using your map time" in (shown := ada.map_words()) and " dB." in shown)
    look("map")
    [after] = served.trial.ledger(slot.start)
    assert after.used_s > 0


def other_screens(ada, look):
    page = ada.page
    ada.press("Time")
    page.get_by_text("Details", exact=True).click()
    look("details of time")
    ada.press("Walks")
    page.get_by_text("Remind me to measure").click()
    page.get_by_text("Map of my places").click()
    expect(page.locator("#own-canvas canvas")).to_be_visible()
    look("own places and the reminder")
    ada.press("Measure")
    for way in ("With the screen off", "Calibration"):
        ada.press(way)
        look(way)
        ada.press("Back")


def download(ada, button):
    with ada.page.expect_download() as started:
        ada.press(button)
    return started.value.suggested_filename, started.value.path().read_text()


def leave(ada, served, look):
    page = ada.page
    ada.press("Privacy")
    look("privacy")
    rows = list(csv.DictReader(download(ada, "Download my readings")[1].splitlines()))
    assert len(rows) == ada.figure("delivered") > 0
    name, records = download(ada, "Download my account records")
    account = json.loads(records)
    assert (name, account["user"]) == ("data.json", ada.name)
    assert sum(slot["readings"] for slot in account["uploads"]) == len(rows)
    ada.press("Withdraw and erase…")
    look("withdrawing")
    ada.press("Erase my data")
    ada.sees("You have withdrawn")
    assert served.trial.reading_count() == 0
    look("withdrawn")
    page.reload()
    ada.sees("Already have a link?")
    look("no link")


def test_two_days_in_chromium_with_every_screen_accessible(served, tmp_path):
    faults = {}

    def look(screen):
        faults[screen] = serious_faults(ada.page)
        assert not ada.page.evaluate(OVERFLOWS), screen

    with chromium(hiss(tmp_path), whole=True) as browser, volunteer_at(browser, **PLACE) as ada:
        summary = first_evening(ada, served, look)
        ada = come_back(ada, served)
        second_evening(ada, served, summary, look)
        other_screens(ada, look)
        leave(ada, served, look)
    assert {screen: found for screen, found in faults.items() if found} == {}


def test_two_days_in_firefox(served):
    # Firefox cannot be told that it is a phone, and its microphone is allowed by a preference.
    options = {**PLACE, "is_mobile": False, "has_touch": False}
    with firefox() as browser, volunteer_at(browser, ["geolocation"], **options) as ada:
        summary = first_evening(ada, served, look=lambda _: None)
        second_evening(come_back(ada, served), served, summary, look=lambda _: None)
