"""The slips that an operator makes on the page, in a trial that is ten hours behind UTC."""

import csv
import re

import pytest
from playwright.sync_api import Dialog, expect

from provider.people import notices
from provider.people.enrolment import Roster
from provider.system.network import free_port
from provider.trial.folder import Trial
from provider.web.operator.sessions import login_link
from tests.support.browsers.accessibility import serious_faults
from tests.support.browsers.browser import chromium, fresh_page
from tests.support.in_memory import NOON, InMemoryProvider, walk
from tests.support.servers.served import hubbub
from tests.support.trials.studies import ARMS
from tests.support.trials.web_trials import by_hand, pages_of

ZONE = "Pacific/Honolulu"


@pytest.fixture(scope="module")
def trial(tmp_path_factory):
    """Ada measures a cell just after 02:00 on 21 December, and two more a day later."""
    folder, port = tmp_path_factory.mktemp("slips"), free_port()
    http = {"port": port, "tiles_url": ""}
    Trial.create(folder, {"arms": ARMS, "clock": {"time_zone": ZONE}, "http": http})
    with Trial.open(folder) as trial:
        trial.fix_resolution()
        provider = InMemoryProvider(trial)
        with by_hand(provider):
            trial.now = lambda: provider.now
            provider.now = NOON + 60
            provider.upload("ada", walk(provider.now - 30, 30, speed=0))
            provider.close(24)
            provider.now = NOON + 86_400 + 1800
            for ago_s, north_m in ((900, 300), (30, 600)):
                provider.upload("ada", walk(provider.now - ago_s, 30, north_m, speed=0))
        with pages_of(trial, port):
            yield trial


@pytest.fixture(scope="module")
def page(trial):
    with (
        chromium() as browser,
        fresh_page(browser, has_touch=True, timezone_id="Asia/Tokyo") as page,
    ):
        page.goto(login_link(trial))
        expect(page.locator("#map-note")).to_contain_text("as of")
        yield page


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def refresh(page):
    page.evaluate("dispatchEvent(new Event('hashchange'))")


def listed(trial, name):
    return next(each for each in Roster(trial).listing() if each["user"] == name)


def test_a_person_enrolled_after_a_pi_gets_an_arm_and_each_card_says_so(page, trial):
    press(page, "Enrol")
    page.get_by_label("Name", exact=True).fill("roof")
    page.get_by_label("Device").select_option("node")
    page.get_by_label("Network").select_option("wifi")
    press(page, "Enrol and show the code")
    expect(page.locator("#account-facts")).to_have_text(re.compile("AccountFixed node.*ArmNone"))
    press(page, "Close")
    press(page, "Enrol")
    page.get_by_label("Name", exact=True).fill("roof")
    press(page, "Enrol and show the code")
    expect(page.locator("#enrolment .error")).to_have_text(re.compile("^roof is already[^`]*$"))
    page.get_by_label("Name", exact=True).fill("zoe")
    press(page, "Enrol and show the code")
    expect(page.locator("#invited")).to_contain_text("zoe")
    zoe = listed(trial, "zoe")
    assert (zoe["device"], zoe["network"], zoe["arm"] in ARMS) == ("phone", "cellular", True)
    # The volunteer sees this card, and must not learn their arm from it.
    expect(page.locator("#account-facts")).to_have_text("AccountVolunteerArmAssigned")
    expect(page.locator("#invitation")).not_to_contain_text(zoe["arm"])
    assert serious_faults(page) == []
    press(page, "Close")


def test_a_new_password_asks_before_it_lets_a_revoked_person_back_in(page, trial):
    press(page, "ada")
    expect(page.locator("#person-facts")).to_contain_text("AccountVolunteer")
    Roster(trial).revoke(["ada"])
    for answer, stays_revoked in ((Dialog.dismiss, True), (Dialog.accept, False)):
        # An open question holds up the click itself, so the answer must be ready before it.
        page.once("dialog", answer)
        with page.expect_event("dialog") as asked:
            press(page, "New password")
        assert "ada is revoked" in asked.value.message
        expect(page.locator("#reissue")).to_be_enabled()
        assert listed(trial, "ada")["revoked"] is stays_revoked
    page.keyboard.press("Escape")
    assert serious_faults(page) == []
    press(page, "Close")


def choose(page, since, until):
    page.get_by_label("Period").select_option("chosen")
    page.get_by_label(f"From ({ZONE})").fill(since)
    page.get_by_label(f"To ({ZONE})").fill(until)


def test_a_period_has_the_cells_of_the_export(page, trial, tmp_path):
    expect(page.locator("#clock")).to_have_text(f"22 Dec 2026 02:30 {ZONE}")
    # Read as UTC, these hours hold nothing.
    for day, cells in ((21, 1), (22, 2)):
        since, until, out = f"2026-12-{day}T01:00", f"2026-12-{day}T03:00", tmp_path / f"{day}.csv"
        flags = "--since", since, "--until", until, "--out", out
        hubbub("export", "map", "--dir", trial.folder, *flags)
        assert len(list(csv.DictReader(out.read_text().splitlines()))) == cells
        choose(page, since, until)
        expect(page.locator("#map-note")).to_have_text(
            re.compile(f"^{cells} cells?, as of 22 Dec 2026 02:30.$")
        )


def test_a_map_that_does_not_come_says_why_in_plain_text(page):
    note = page.locator("#map-note")
    choose(page, "2026-12-22T01:00", "2026-12-21T01:00")
    expect(note).to_have_text("The period must end after it starts.")
    choose(page, "", "0026-12-21T01:00")
    expect(note).to_contain_text("with the year in full")
    choose(page, "", "")
    expect(note).to_contain_text("3 cells")
    page.get_by_label(f"From ({ZONE})").press("1")
    page.locator("#map-heading").click()
    expect(note).to_contain_text("Give both a date and a time")
    failures = {
        "Run hubbub doctor.": {
            "status": 503,
            "content_type": "text/plain",
            "body": "run `hubbub doctor`.",
        },
        "The provider does not answer (502).": {"status": 502},
        "The provider does not answer (200).": {"content_type": "text/html", "body": "<p>Wi-Fi"},
    }
    for words, reply in failures.items():
        page.route("**/api/map?*", lambda route, _, reply=reply: route.fulfill(**reply))
        page.get_by_label("Period").select_option("3600")
        expect(note).to_have_text(words)
    page.unroute_all()
    page.get_by_label("Period").select_option("")
    expect(note).to_contain_text("3 cells")


def test_a_check_that_fails_is_listed_until_it_works(page):
    problems = page.locator("#problems")
    page.route("**/api/wild-levels?*", lambda route: route.fulfill(status=502))
    refresh(page)
    expect(problems).to_contain_text("were not all checked. The provider does not answer (502).")
    page.unroute_all()
    refresh(page)
    expect(problems).not_to_contain_text("were not all checked")


def test_a_hidden_field_does_not_stop_a_notice(page, trial):
    card = page.locator("#notices-card")
    card.get_by_label("What to say").fill("Thank you all.")
    card.locator("select").select_option(label="Those gone quiet")
    card.get_by_label("Days without a reading").fill("0")
    card.locator("select").select_option(label="Everyone")
    press(page, "Send the notice")
    expect(card.locator("li")).to_contain_text("22 Dec 2026 02:30, to everyone")
    assert [each["text"] for each in notices.listing(trial)] == ["Thank you all."]


def test_a_days_figures_are_read_by_keyboard_and_by_touch(page):
    chart = page.locator("#trends .chart", has_text="Time measured")
    readout = chart.locator(".readout")
    chart.get_by_role("button", name="21 Dec 2026").tap()
    expect(readout).to_have_text(re.compile("21 Dec 2026: .*30 s"))
    page.keyboard.press("ArrowRight")
    expect(readout).to_have_text(re.compile("22 Dec 2026: .*60 s"))
    page.keyboard.press("Home")
    with page.expect_response("**/api/days?*"):
        refresh(page)
    expect(chart.get_by_role("button", name="21 Dec 2026")).to_be_focused()
    expect(readout).to_contain_text("21 Dec 2026")
    assert serious_faults(page) == []
