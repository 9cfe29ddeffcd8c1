"""From a poster to a quota, in Chromium, against a real `hubbub serve`."""

import csv
import re
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from provider.people import invites
from provider.web.operator.sessions import login_link
from tests.support.browsers.browser import chromium, fresh_page, hiss
from tests.support.browsers.volunteer import volunteer_at
from tests.support.servers.served import Served, create_trial, hubbub, hubbub_json
from tests.support.trials.studies import arms_of

AGREE = "I agree to take part"
# Names that no page would hold by chance. The seed puts the first two people in different arms.
ARMS = {"zebu": {"scheme": "open"}, "quokka": {"scheme": "ea"}}
STUDY = {"seed": "poster"}


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(microphone=hiss(tmp_path_factory.mktemp("sound"))) as browser:
        yield browser


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    folder = create_trial(
        tmp_path_factory.mktemp("trial"),
        arms=ARMS,
        study=STUDY,
        clock={"start": 1_797_829_200},
        http={"tiles_url": ""},
        quota={"total": "fixed", "capacity_s": 240},
    )
    with Served(folder) as served:
        yield served


def overhear(page, heard):
    page.on("websocket", lambda socket: socket.on("framereceived", lambda f: heard.append(f)))
    page.on("requestfinished", lambda request: heard.append(request.response().body()))


def test_people_from_one_poster_get_their_arms_quotas_and_hear_of_no_arm(browser, served):
    trial, heard = served.trial, []
    invite = invites.make(trial, places=2)
    with ExitStack() as stack:
        people = [stack.enter_context(volunteer_at(browser)) for _ in range(2)]
        for number, person in enumerate(people):
            overhear(person.page, heard)
            person.page.goto(invite.url)
            person.sees("No audio leaves your phone")
            assert person.page.url == f"{served.url}/"
            assert len(arms_of(trial)) == number
            person.press(AGREE)
            person.sees("Connected")
            person.press("Start measuring")
        for person in people:
            person.walk_until(lambda p=person: p.figure("waiting") + p.figure("delivered") >= 2)
            person.press("Stop")
            person.until(lambda p=person: p.figure("waiting") == 0)
        arms = arms_of(trial)
        by_arm = {arms[person.name]: person for person in people}
        assert by_arm.keys() == ARMS.keys()

        served.next_slot()
        # Each arm has half of the capacity, and in the open one the map is free.
        for arm, tab, words in (
            ("quokka", "Time", "2 min"),
            ("zebu", "Map", "Look for as long as you like"),
        ):
            by_arm[arm].press(tab)
            by_arm[arm].sees(words)
            by_arm[arm].press("Privacy")
            with by_arm[arm].page.expect_download() as download:
                by_arm[arm].press("Download my account records")
            heard.append(download.value.path().read_bytes())
        everything = b"".join(heard)
        assert b"/down/quota" in everything
        assert b'"ledger"' in everything
        assert not re.search("|".join(ARMS).encode(), everything)

    # A report compares whole days.
    trial.skip_clock(trial.now() + 86_400)
    days = csv.DictReader(hubbub("export", "days", "--dir", served.folder).stdout.splitlines())
    measured = {row["user"]: row for row in days if float(row["measured_s"])}
    assert {user: row["arm"] for user, row in measured.items()} == arms
    report = hubbub_json("report", "--dir", served.folder, "--out", served.folder / "report.html")
    assert {arm["arm"]: (arm["analysed"], arm["total_s"]) for arm in report["arms"]} == {
        row["arm"]: (1, pytest.approx(float(row["measured_s"]), abs=0.1))
        for row in measured.values()
    }


def test_one_phone_takes_one_place_whatever_is_lost(browser, served):
    trial = served.trial
    invite = invites.make(trial, places=1, test=True)
    with volunteer_at(browser, service_workers="block") as person:
        page = person.page
        page.goto(served.url)
        earlier = "{user: 'pilot', password: 'of-an-earlier-trial', agreedTo: 'v1'}"
        page.evaluate(f"localStorage['hubbub.login'] = JSON.stringify({earlier})")
        page.goto(invite.url)
        person.sees("This phone took part as pilot")
        expect(page.locator("#consent-sent")).to_contain_text("that we make up for you")
        page.reload()
        page.route("**/join", lambda route: (route.fetch(), route.abort()), times=1)
        person.press(AGREE)
        person.sees("Connected")
        name = person.name
        assert invites.numbered(trial, invite.id).state == "full"

        page.goto("about:blank")
        page.goto(invite.url)
        person.sees("Connected")
        page.evaluate("localStorage.clear()")
        page.goto("about:blank")
        person.join(invite.url)
        assert person.name == name

        page.evaluate("localStorage.clear()")
        page.context.clear_cookies()
        page.goto(invite.url)
        person.sees("This invitation is full")
        expect(page.get_by_role("button", name=AGREE)).to_be_hidden()


def test_the_operator_makes_prints_and_withdraws_a_poster(browser, served):
    with fresh_page(browser) as page:
        page.goto(login_link(served.trial))
        card = page.get_by_role("region", name="Posters")
        card.get_by_label("Places").fill("250")
        card.get_by_label("Last day to join").fill("2020-01-01")
        card.get_by_role("button", name="Make a poster").click()
        expect(card.get_by_role("alert")).to_contain_text("must be today")
        card.get_by_label("Last day to join").fill("2027-01-31")
        card.get_by_role("button", name="Make a poster").click()
        row = card.get_by_role("row").filter(has_text="0 of 250")
        with page.context.expect_page() as opened:
            row.get_by_role("link").click()
        expect(opened.value.get_by_text("250 places. Join by 31 January 2027.")).to_be_visible()
        assert len(re.findall(rb"/Type /Page\b", opened.value.pdf(format="A4"))) == 1
        page.on("dialog", lambda dialog: dialog.accept())
        row.get_by_role("button").click()
        expect(row).to_contain_text("withdrawn")
    assert invites.listing(served.trial)[-1].state == "withdrawn"
