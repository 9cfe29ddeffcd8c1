"""Offers as a volunteer meets them, in Chromium."""

import json
import time

import pytest
from playwright.sync_api import expect
from sqlalchemy import update

from provider.people.enrolment import Roster
from provider.store import schema
from provider.store.ledger import stored_quotas
from provider.store.study import draws
from provider.trial import offering
from tests.support.browsers.accessibility import serious_faults
from tests.support.browsers.browser import chromium, hiss
from tests.support.browsers.maps import HOLD_THE_MAP
from tests.support.browsers.volunteer import volunteer_at
from tests.support.in_memory import NOON, InMemoryProvider
from tests.support.servers.served import Device, Served, create_trial, hubbub
from tests.support.trials.field_trials import field_rules
from tests.support.waiting import wait_until

ALWAYS = {"hours": "00:00-24:00"}
TRIPLE = {"factor": 3, "chance": 0.8, **ALWAYS}
NORTH = {"factor": 2, "area": [4.825, 45.77, 4.84, 45.78], **ALWAYS}
AREAS_IN_VIEW = """() => Object.values(cellMap.leaflet._layers).filter((layer) =>
    layer.feature && cellMap.leaflet.getBounds().contains(layer.getBounds())).length"""
COME_BACK = "() => document.dispatchEvent(new Event('visibilitychange'))"


def trial_in(folder, **offers):
    """It starts early in a slot, so that a walk falls within one."""
    sections = {"http": {"tiles_url": ""}, "clock": {"start": NOON + 600}, "offers": offers}
    return create_trial(folder, **field_rules(**sections))


def draws_of(served, name):
    with served.trial.database.read() as connection:
        return [each for each in draws.records(connection) if each.user == name]


def opens_until_drawn(person, served):
    """The coin is real, so newcomers open the page until one of them wins."""
    for number in range(20):
        name = f"ada{number}"
        person.join(served.enrol(name).join_url)
        if person.until(lambda name=name: draws_of(served, name))[0].drawn:
            return name
        person.page.evaluate("localStorage.clear()")
        person.page.goto("about:blank")
    raise AssertionError("nobody was drawn")


def undrawn_twin(served):
    for number in range(200):
        login = served.enrol(f"bob{number}")
        with Device(login) as device:
            device.send("offers", {"id": "o"})
            if not wait_until(lambda login=login: draws_of(served, login.user))[0].drawn:
                return login
    raise AssertionError("everyone was drawn")


def test_whoever_is_drawn_earns_three_times_their_twin_and_is_drawn_once_an_hour(tmp_path):
    folder = trial_in(tmp_path, triple=TRIPLE)
    with (
        Served(folder) as served,
        chromium(hiss(tmp_path)) as browser,
        volunteer_at(browser, service_workers="block") as ada,
    ):
        page, name, twin = ada.page, opens_until_drawn(ada, served), undrawn_twin(served)
        ada.sees("You were drawn: points count ×3")
        expect(page.locator("#offers")).to_contain_text("Wherever you measure")
        ada.press("Start measuring")
        ada.walk_until(lambda: ada.figure("waiting") + ada.figure("delivered") >= 4)
        ada.press("Stop")
        ada.sees("An offer added about")
        assert serious_faults(page) == []

        walked = {
            each["time"]: each for batch in ada.sent("readings") for each in batch["readings"]
        }
        with Device(twin) as device:
            alike = [each | {"laeq_db": 50 + step} for step, each in enumerate(walked.values())]
            device.send("readings", {"id": "w", "readings": alike})
            wait_until(lambda: any(b"accepted" in each for each in device.payloads()))

        [first] = draws_of(served, name)
        page.reload()
        ada.sees("You were drawn")
        page.evaluate("localStorage.clear()")
        page.context.clear_cookies()
        page.goto("about:blank")
        ada.join(Roster(served.trial).logins([name])[0].join_url)
        ada.sees("You were drawn")
        second = InMemoryProvider(served.trial, time.time())
        assert second.send(name, "offers", {"id": "o"})["offers"][0]["factor"] == 3
        assert [each.time for each in draws_of(served, name)] == [first.time]

        slot = served.next_slot()
        with served.trial.database.read() as connection:
            added = {
                each.user: each.added for each in stored_quotas.entries(connection, slot.start)
            }
        assert added[name] == pytest.approx(3 * added[twin.user])
        assert added[twin.user] > 0

        # An hour on, a page that stayed open has no new draw until the person comes back to it.
        served.trial.skip_clock(first.time + 3601)
        ada.sees("An offer is over")
        assert len(draws_of(served, name)) == 1
        page.evaluate(COME_BACK)
        ada.until(lambda: len(draws_of(served, name)) == 2)

        assert hubbub("audit", "--dir", folder).returncode == 0
        with served.trial.database.write() as connection:
            connection.execute(update(schema.draws).where(~schema.draws.c.drawn).values(drawn=True))
        audit = hubbub("audit", "--dir", folder)
        assert (audit.returncode, "draw" in audit.stdout + audit.stderr) == (1, True)


def test_a_task_shows_where_it_holds_and_the_first_chance_asks_for_consent_again(tmp_path):
    with (
        Served(trial_in(tmp_path)) as served,
        chromium() as browser,
        volunteer_at(browser, locale="en-GB", timezone_id="UTC") as ada,
    ):
        page, offers = ada.page, ada.page.locator("#offers")
        ada.join(served.enrol("ada").join_url)
        assert "by chance" not in page.text_content("#consent-study")
        assert ada.sent("offers") == []

        offering.make(served.trial, "north", NORTH)
        page.evaluate(COME_BACK)
        expect(offers).to_contain_text("Points count ×2Until further notice. Only in the area")
        page.evaluate(HOLD_THE_MAP)
        ada.press("Show the area")
        ada.sees("Points count ×2 in the outlined area")
        assert page.evaluate(AREAS_IN_VIEW) == 1
        assert serious_faults(page) == []

        offering.make(served.trial, "north", NORTH | {"factor": 1.5})
        page.evaluate(COME_BACK)
        ada.sees("Points count ×1.5 in the outlined area")
        offering.make(served.trial, "north", NORTH | {"hours": "18-24", "ends": "2026-12-27 10:00"})
        page.evaluate(COME_BACK)
        expect(offers).to_contain_text("From 18:00 until midnight. Again at those hours every day")
        expect(offers).to_contain_text("up to 26 December.")
        offering.end(served.trial, "north")
        page.evaluate(COME_BACK)
        ada.until(lambda: page.evaluate(AREAS_IN_VIEW) == 0)
        ada.press("Measure")
        ada.sees("An offer is over")

        offering.make(served.trial, "rare", TRIPLE | {"chance": 1e-12})
        page.evaluate(COME_BACK)
        ada.press("Read the new terms")
        expect(page.locator("#terms-now")).to_contain_text("Rewards may vary by chance")
        expect(page.locator("#consent-study")).to_contain_text("Rewards may vary by chance")
        assert draws_of(served, "ada") == []
        ada.press("I agree to take part")
        ada.until(lambda: draws_of(served, "ada"))

        page.reload()
        ada.sees("Connected")
        ada.until(lambda: page.evaluate("localStorage['hubbub/ada/offers']") == "[]")
        assert not {"offer", "drawn", "×3"} & set(page.inner_text("body").split())
        ada.press("Privacy")
        with page.expect_download() as download:
            ada.press("Download my account records")
        [draw] = json.loads(download.value.path().read_text())["draws"]
        assert (draw["offer"], draw["drawn"], draw["measured_s"]) == ("rare", False, 0)
