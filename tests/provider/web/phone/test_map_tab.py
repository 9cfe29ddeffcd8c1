"""The phone's Map tab in Chromium. Each test answers its requests with cells of its own."""

import h3
import pytest
from playwright.sync_api import expect

from tests.support.browsers.browser import chromium
from tests.support.browsers.maps import HOLD_THE_MAP, tap_map
from tests.support.browsers.pure_modules import evaluate
from tests.support.browsers.volunteer import START, volunteer_at
from tests.support.servers.served import Served, create_trial

# Answers map requests with `window.reply`, in the provider's place.
ANSWER = """async (reply) => {
  const { Conversation } = await import("/static/phone/link/conversation.js");
  Object.assign(window, { reply, asked: [] });
  Conversation.prototype.ask = function (bbox, onAnswer) {
    asked.push(bbox ?? null);
    onAnswer({ source: "quota", until: this.clock.now() + 1, ...window.reply });
  };
}"""
SHOWS = "([lat, lon]) => cellMap.leaflet.getBounds().contains([lat, lon])"


def north(metres):
    return [START["latitude"] + metres / 111_195, START["longitude"]]


def cell(north_m, level_db, doubt_db, **periods):
    """As a provider from before the estimate sends it."""
    index = h3.latlng_to_cell(*north(north_m), 10)
    known = {"laeq_db": level_db, "uncertainty_db": doubt_db, "contributors": 3}
    return {"h3": index, "lnight_db": None, **known, **periods}


def estimated(north_m, measured_db, level_db, sd_db, night_db, **periods):
    """Its night has too little data, unless `lnight_db` is given."""
    return cell(north_m, measured_db, 9, **periods) | {
        "level_db": level_db,
        "level_sd_db": sd_db,
        "period_db": [level_db, level_db, night_db],
        "period_sd_db": [sd_db, sd_db, sd_db + 1],
        "thin_periods": [] if periods else ["night"],
    }


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Served(create_trial(tmp_path_factory.mktemp("trial"), http={"tiles_url": ""})) as served:
        yield served


def open_map(person, login, cells):
    person.join(login.join_url)
    person.page.evaluate(HOLD_THE_MAP)
    person.page.evaluate(ANSWER, {"cells": cells})
    person.press("Map")


def test_it_opens_on_the_person_finds_the_quietest_and_ends_with_advice(browser, served):
    cells = [
        estimated(0, 50, 70, 3, 52, lnight_db=49),
        estimated(-300, 30, 41, 7.5, 35, lnight_db=33),
        estimated(600, 75, 55, 4, 48),
        estimated(1500, 44, 44, 2, 40),
    ]
    with volunteer_at(browser) as person:
        page, popup = person.page, person.page.locator(".leaflet-popup")
        open_map(person, served.enrol("ada"), cells)
        person.sees("4 areas, from 41 to 70 dB")
        person.sees("Doubtful: may be over 5 dB out")
        assert page.evaluate("asked[0]") == [4.82, 45.74, 4.84, 45.78]

        person.press("Quietest near me")
        expect(page.locator("#map-note")).to_contain_text(" m north")
        expect(popup).to_contain_text("55 ± 4 dB, from 3 people. Phones measured 75 dB")
        page.get_by_label("Time of day").select_option("night")
        person.sees("4 areas, from 35 to 52 dB")
        person.sees("Doubtful, or too little data at these hours")
        expect(popup).to_have_count(0)
        tap_map(page, h3.cell_to_latlng(cells[2]["h3"])[::-1])
        expect(popup).to_contain_text("Night 23–7: 48 ± 5 dB. Too little data at these hours")
        person.press("Close popup")
        expect(popup).to_have_count(0)
        person.press("Quietest near me")
        expect(popup).to_contain_text("Night 23–7: 52 ± 4 dB. Phones measured 49 dB")
        looks = page.evaluate("asked.length")
        person.until(lambda: page.evaluate("asked.length") > looks)
        expect(popup).to_have_count(1)

        older = [cell(0, 70, 3, lnight_db=57), cell(600, 55, 4)]
        page.evaluate("cells => (reply = { cells })", older)
        person.sees("1 area, at 57 dB")
        expect(popup).to_contain_text("Night 23–7: 57 dB")

        hints = [{"h3": cells[0]["h3"], "lat": north(0)[0], "lon": north(0)[1], "bits": 1}]
        denial = {"source": "denied", "reason": "pool_empty", "cells": [], "hints": hints}
        page.evaluate("denial => (reply = denial)", denial)
        person.sees("There is none to spare this round. What you measure now earns time")
        expect(popup).to_have_count(0)
        expect(page.locator(".hint")).to_have_count(1)
        person.move(5000)
        person.press("Go to where I am")
        person.until(lambda: page.evaluate(SHOWS, north(5000)))


def test_without_a_position_it_is_covered_and_pays_no_more_until_there_are_cells(browser, served):
    with volunteer_at(browser, permissions=[]) as person:
        page = person.page
        open_map(person, served.enrol("bob"), [])
        person.sees("This look is free")
        expect(page.locator("#map-canvas")).to_be_hidden()
        person.press("Go to where I am")
        person.sees("Location is blocked, so")
        assert page.evaluate("asked") == [None]

        page.evaluate("cells => (reply = { cells })", [cell(9000, 60, 3)])
        person.press("Measure")
        person.press("Map")
        person.sees("1 area")
        expect(page.locator("#map-canvas")).to_be_visible()
        assert page.evaluate(SHOWS, north(9000))
        assert not page.evaluate(SHOWS, north(0))


def test_in_a_quiet_zone_the_view_does_not_follow_the_person(browser, served):
    with volunteer_at(browser) as person:
        page, latitudes = person.page, []
        open_map(person, served.enrol("cy"), [])
        person.press("Privacy")
        person.press("Set it where I am now")
        person.sees("On: it hides")
        person.press("Map")
        for _ in range(2):
            person.move(60)
            person.press("Go to where I am")
            expect(page.locator("#map-note")).to_be_empty()
            latitudes.append(page.evaluate("cellMap.leaflet.getCenter().lat"))
        # A note that comes and goes resizes the map, which can shift it by a pixel, or 7 m.
        assert abs(latitudes[1] - latitudes[0]) * 111_195 < 15
        assert page.evaluate(SHOWS, north(120))


def test_someone_held_by_their_own_request_is_told_to_ask_for_more_until_they_have():
    round_ = {"slot_start": 0, "slot_end": 3600, "demand_s": 600}
    accounts = [
        {"round": round_, "askingS": asking_s, "wasGranted": True, "earns": False}
        for asking_s in (600, 900)
    ]
    asked = "input.map((account) => m.remedy(account, { reason: 'burst_limit' }))"
    assert evaluate("rewards/time-account.js", asked, accounts) == [
        "denial.askMore",
        "time.nextWait",
    ]
