"""The operator's page in Chromium. Any script error or breach of its policy fails a test."""

import re

import pytest
from playwright.sync_api import expect

from provider.people.enrolment import Roster
from provider.rules.rewards.cost import Profile
from provider.settings import file
from provider.system.network import free_port
from provider.web.operator.sessions import login_link
from tests.support.browsers.browser import PHONE, chromium, fresh_page
from tests.support.in_memory import LYON, NOON, reading, walk
from tests.support.trials.field_trials import worked_rules
from tests.support.trials.maps import map_cells
from tests.support.trials.studies import ARMS, enrol_by_arm
from tests.support.trials.web_trials import by_hand, pages_of, play_a_slot, store_away

MARKUP = '<img src="x" id="planted"> & so on'


@pytest.fixture(scope="module")
def browser():
    with chromium() as browser:
        yield browser


@pytest.fixture
def in_memory(open_in_memory):
    port = free_port()
    in_memory = open_in_memory(
        trial={"title": MARKUP},
        clock={"speed": 2},  # The page of a hurried trial refreshes sooner.
        http={"port": port, "tiles_url": ""},
    )
    with pages_of(in_memory.trial, port):
        yield in_memory


@pytest.fixture
def page(browser, in_memory):
    play_a_slot(in_memory, MARKUP)
    with fresh_page(browser) as page:
        page.on("dialog", lambda question: question.accept())
        page.goto(login_link(in_memory.trial))
        yield page


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def row_of(page, name):
    return page.locator("#people tr").filter(has=page.get_by_role("button", name=name, exact=True))


def is_drawn(page, selector):
    expect(page.locator(selector)).to_be_visible()
    expect(page.locator(selector)).not_to_have_js_property("naturalWidth", 0)


def test_it_says_whether_effort_pays_and_how_much_demand_counted(page, in_memory):
    glance = page.locator("#glance")
    expect(glance).to_contain_text("Quality of service")
    expect(glance).not_to_contain_text("counted")
    in_memory.trial.settings = file.build(worked_rules(clock={"speed": 2}, http={"tiles_url": ""}))
    in_memory.restart()
    with by_hand(in_memory):
        in_memory.close()
    expect(glance).to_contain_text("Nobody both contributed and asked")
    with by_hand(in_memory):
        in_memory.demand("ada", 900)
        in_memory.demand("bob", 900)
        quotas = in_memory.close()
    counted_min = round(quotas["ada"]["demand_s"] / 60)
    expect(row_of(page, "ada")).to_contain_text(f"15 min ({counted_min} min counted)")
    expect(glance).to_contain_text(re.compile(r"of 30 min asked \(\d+ min counted\)"))
    expect(glance).to_contain_text("YesMeasuring twice as much would raise 100% of quotas")
    expect(glance).not_to_contain_text("Quality of service")


def test_an_empty_trial_opens_to_the_right_password_until_logging_out(browser, in_memory):
    with fresh_page(browser) as page:
        page.goto(f"{in_memory.trial.page_url}/operator#password=stale")
        expect(page.get_by_text("Wrong password")).to_be_visible()
        page.get_by_label("Password").fill(in_memory.trial.keys.operator_password)
        press(page, "Log in")
        for words in ("Nobody is enrolled yet", "No readings in this period", "only collects"):
            expect(page.get_by_text(words)).to_be_visible()
        assert page.evaluate("document.cookie") == ""
        press(page, "Log out")
        expect(page.get_by_label("Password")).to_be_visible()
        assert page.context.cookies() == []


def test_the_link_opens_a_live_map_and_slots_and_leaves_no_secret(page, in_memory):
    cells, note = len(map_cells(in_memory.trial)), page.locator("#map-note")
    expect(note).to_contain_text(f"{cells} cells, as of")
    assert page.url == f"{in_memory.trial.page_url}/operator"
    expect(page.locator("h1#title")).to_have_text(MARKUP)
    expect(row_of(page, "ada")).to_contain_text(re.compile(r"3\d min ago100%\+2.5 ± 1.0 dB15 min"))
    is_drawn(page, "#tanks")
    expect(page.get_by_text("hubbub streets FILE")).to_be_visible()
    page.get_by_label("Time of day").select_option("night")
    expect(page.locator("#doubt-key")).to_contain_text("too little data")
    press(page, "Measured")
    page.get_by_label("Measure", exact=True).select_option(label="All day (Lden)")
    expect(note).to_contain_text(f"0 cells, and {cells} with too little data for an Lden")
    page.get_by_label("Measure", exact=True).select_option(label="Night (Lnight)")
    expect(note).to_contain_text(f"0 cells, and {cells} without")
    page.get_by_label("Measure", exact=True).select_option(label="People")
    expect(page.locator("#legend")).to_contain_text("people")
    page.get_by_label("Period").select_option(label="From… to…")
    page.get_by_label("From (UTC)").fill("2026-12-21T13:00")
    expect(note).to_have_text("No readings in this period.")

    with by_hand(in_memory):
        in_memory.upload("cy", walk(in_memory.now, 1, 900))
        in_memory.close()
    expect(note).to_contain_text("1 cell,")
    expect(page.locator("#slots tr.chosen")).to_contain_text("14:00")
    press(page, "21 Dec 2026 13:00")
    expect(page.locator("#tanks")).to_have_attribute("src", re.compile(f"={NOON + 3600}$"))

    in_memory.trial.keys.change_operator_password()
    expect(page.get_by_label("Password")).to_be_visible()
    assert page.locator("#people tr").count() == 0


def test_a_discount_is_explained_as_text_and_can_be_overruled(page, in_memory):
    press(page, "bob")
    expect(page.locator("#discounts")).to_have_text(f"Weight × 0.25. {MARKUP}")
    expect(page.locator("#explanation")).to_contain_text("Why the quota is what it is")
    is_drawn(page, "#explanation img")
    page.get_by_label("Set trust").fill("0.9")
    press(page, "Save")
    expect(page.locator("#discounts")).to_contain_text("(overruled)")
    press(page, "Close")
    expect(row_of(page, "bob")).to_contain_text("overruled90%")
    assert Roster(in_memory.trial).listing()[1]["trust"] == 0.9
    assert page.locator("#planted").count() == 0


def test_wild_levels_are_a_problem_until_the_account_is_left_out(page, in_memory):
    with by_hand(in_memory):
        for name, level_db in (("di", 50), ("ed", 51), ("flo", 52), ("wild", 110)):
            in_memory.upload(name, walk(in_memory.now - 60, 40, 4000, laeq_db=level_db))
    problems = page.locator("#problems")
    expect(problems).to_contain_text(re.compile(r"levels of wild are far.*: 5\d dB too high at 45"))
    expect(problems).not_to_contain_text("levels of di")
    Roster(in_memory.trial).overrule(["wild"], set_trust=0)
    expect(problems).not_to_contain_text("levels of wild")


def test_someone_is_enrolled_found_and_revoked(page, in_memory):
    roster = Roster(in_memory.trial)
    roster.enrol({f"p{number:02}": Profile() for number in range(30)})
    press(page, "Enrol")
    page.get_by_label("Name", exact=True).fill(MARKUP)
    press(page, "Enrol and show the code")
    expect(page.locator("#enrolment .error")).to_contain_text(MARKUP)
    page.get_by_label("Name", exact=True).fill("zoe")
    page.get_by_label("Device").select_option("node")
    press(page, "Enrol and show the code")
    is_drawn(page, "#code")
    expect(page.locator("#invitation")).to_contain_text(roster.logins(["zoe"])[0].join_url)
    press(page, "Close")

    press(page, "Next page")
    expect(row_of(page, "zoe")).to_be_visible()
    page.get_by_label("Search by name").fill("ZO")
    expect(page.locator("#people tr")).to_have_count(1)
    press(page, "zoe")
    press(page, "Revoke")
    expect(page.locator("#person-name")).to_contain_text("revoked")
    assert (roster.listing()[-1]["revoked"], roster.listing()[-1]["device"]) == (True, "node")


def test_a_study_shows_its_answers_its_arms_and_each_persons_days(browser, open_in_memory):
    port, (lat, lon) = free_port(), LYON
    in_memory = open_in_memory(
        arms=ARMS,
        study={"area": [lon - 0.005, lat - 0.005, lon + 0.005, lat + 0.005]},
        http={"port": port, "tiles_url": ""},
    )
    with by_hand(in_memory):
        for names in (arms := enrol_by_arm(in_memory, 6)).values():
            in_memory.upload(names[0], walk(in_memory.now - 200, 180))
            in_memory.demand(names[0], 900)
        in_memory.close()
    with pages_of(in_memory.trial, port), fresh_page(browser) as page:
        page.goto(login_link(in_memory.trial))
        expect(page.locator("#joined")).to_contain_text("2 people4 more enrolled")
        expect(page.locator("#measuring")).to_contain_text("2 of 2")
        expect(page.locator("#each-day")).to_contain_text("6 min")
        expect(page.locator("#covered")).to_contain_text(re.compile(r"\d%\d of its \d+ cells"))
        expect(page.locator("#trends")).to_contain_text("21 Dec 2026: control 3 min, reward 3 min")
        expect(page.locator("#slot-note")).to_contain_text("choose one")
        page.get_by_label("Market").select_option("reward")
        is_drawn(page, "#tanks")
        page.get_by_label("Market").select_option("control")
        expect(page.locator("#slot-note")).to_contain_text("The map is free")
        expect(page.locator("#tanks")).to_be_hidden()
        page.get_by_label("Arm", exact=True).select_option("control")
        expect(page.locator("#people tr")).to_have_count(len(arms["control"]))
        press(page, arms["control"][0])
        expect(page.locator("#person-days")).to_contain_text("They measured 3 min on 1 day")
        expect(page.locator("#person-facts")).to_contain_text("Quota nowfree")


def test_a_large_map_opens_merged_on_the_town_and_has_detail_closer_in(browser, in_memory):
    with by_hand(in_memory):
        in_memory.upload("tourist", [reading(in_memory.now, lat=-33.87, lon=151.2)])
        for street in range(35):
            place = {"lon": LYON[1] + 0.002 * street}
            route = [reading(in_memory.now - 90 * n, 150 * n, **place) for n in range(35)]
            in_memory.upload(f"p{street}", route[::-1])
    with fresh_page(browser) as page:
        page.goto(login_link(in_memory.trial))
        note = page.locator("#map-note")
        expect(note).to_contain_text(re.compile(r"1,2\d\d cells, with \d+ larger.*1 cell far"))
        scale = page.locator(".leaflet-control-scale-line")
        expect(scale).to_have_text(re.compile(r"^(500 m|[12] km)$"))
        page.locator("#map").dblclick(position={"x": 30, "y": 30})
        expect(note).to_contain_text(re.compile(r"1,2\d\d cells, with \d+ drawn"))
        press(page, "Show all")
        expect(scale).to_have_text(re.compile(r"000 km$"))


def test_a_phone_needs_no_sideways_scroll_and_is_told_of_a_lost_store(browser, in_memory):
    play_a_slot(in_memory)
    in_memory.enrol("W" * 64)
    with fresh_page(browser, **PHONE, color_scheme="dark") as page:
        page.goto(login_link(in_memory.trial))
        expect(page.locator("#people tr")).to_have_count(4)
        expect(page.locator("#map-note")).to_contain_text("as of")
        is_drawn(page, "#tanks")
        assert page.evaluate("document.documentElement.scrollWidth") <= PHONE["viewport"]["width"]
        with store_away(in_memory.trial):
            expect(page.get_by_role("status").first).to_contain_text("The store is away")
        expect(page.locator("#trouble")).to_be_empty()


def test_an_offer_is_refused_by_its_setting_then_made_and_ended(page, in_memory):
    card = page.locator("#offers-card")
    card.get_by_label("Offer’s name").fill("triple")
    card.get_by_label("Chance").fill("50")
    card.get_by_label("Hours").fill("0-24")
    press(page, "Make the offer")
    expect(card.get_by_role("alert")).to_contain_text("triple.chance must be a number from 0 to 1")
    card.get_by_label("Chance").fill("0.5")
    press(page, "Make the offer")
    expect(card.locator("tbody")).to_contain_text(re.compile("3 times for 50%.*open0 won of 0"))
    press(page, "End the offer triple")
    expect(card.locator("tbody")).to_contain_text("ended")
