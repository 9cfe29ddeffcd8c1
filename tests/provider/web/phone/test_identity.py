"""Links that are dead or cut short, a second scan of a poster, and a new phone, in Chromium."""

import pytest
from playwright.sync_api import expect

from provider.people import erasure, invites
from provider.people.enrolment import Roster
from tests.support.browsers.browser import chromium, hiss
from tests.support.browsers.volunteer import volunteer_at
from tests.support.servers.served import Served, create_trial

AGREE = "I agree to take part"
QUESTION = "Is this the phone that you last measured with?"
SET = "Corrected by the organiser"


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with chromium(microphone=hiss(tmp_path_factory.mktemp("sound"))) as browser:
        yield browser


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    with Served(create_trial(tmp_path_factory.mktemp("trial"), http={"tiles_url": ""})) as served:
        yield served


def visit(person, link):
    person.page.goto("about:blank")
    person.page.goto(link)


def measure(person):
    before = person.figure("waiting") + person.figure("delivered")
    person.press("Start measuring")
    person.walk_until(lambda: person.figure("waiting") + person.figure("delivered") > before)
    person.press("Stop")
    person.until(lambda: person.figure("waiting") == 0)


def test_a_bad_link_is_named_before_consent_and_replaces_no_login(browser, served):
    roster = Roster(served.trial)
    good, reissued, erased, revoked = map(served.enrol, ("good", "reissued", "erased", "revoked"))
    roster.reissue(["reissued"])
    roster.revoke(["revoked"])
    erasure.erase(served.trial, ["erased"])
    bad = {
        good.join_url[:-3]: "That link is cut short",
        erased.join_url: "This link no longer works",
        reissued.join_url: "That link has been replaced",
        revoked.join_url: "That link\u2019s account has been closed",
    }
    with volunteer_at(browser, service_workers="block") as person:
        for link, words in bad.items():
            visit(person, link)
            person.sees(words)
            expect(person.page.get_by_role("button", name=AGREE)).to_be_hidden()
            person.page.evaluate("localStorage.clear()")
        expect(person.page.get_by_role("button", name="Withdraw and erase…")).to_be_visible()

        person.join(good.join_url)
        for link, words in bad.items():
            visit(person, link)
            person.sees(words)
            person.sees("Connected")
        person.page.route("**/join/link", lambda route: route.abort())
        visit(person, served.enrol("other").join_url)
        person.sees("That link could not be checked")
        person.sees("Connected")
        assert person.name == "good"


def test_a_poster_sends_someone_who_takes_part_to_their_own_link(browser, served):
    invite = invites.make(served.trial, places=5)
    with volunteer_at(browser, service_workers="block") as person:
        person.join(invite.url)
        [new] = Roster(served.trial).reissue([person.name])
        for forget in ("", "localStorage.clear()"):
            person.page.evaluate(forget)
            visit(person, invite.url)
            person.sees("You already take part, so ask")

        person.page.evaluate("localStorage.clear()")
        person.page.context.clear_cookies()
        visit(person, invite.url)
        person.page.get_by_text("Already taking part?").click()
        person.page.get_by_label("Already have a link?").fill(new.join_url)
        person.press("Open my link")
        expect(person.page.locator("#consent-sent")).to_contain_text(new.user)
        person.press(AGREE)
        person.sees("Connected")
    assert invites.numbered(served.trial, invite.id).taken == 1


def test_a_new_phone_starts_a_new_offset_unless_it_is_the_same(browser, served):
    login, roster = served.enrol("ada"), Roster(served.trial)
    roster.overrule(["ada"], known_offset_db=3)

    def offsets():
        [ada] = (row for row in roster.listing() if row["user"] == "ada")
        return [phone["offset_db"] for phone in (*ada["earlier_phones"], ada)]

    with volunteer_at(browser) as old, volunteer_at(browser) as new:
        old.join(login.join_url)
        measure(old)
        # As a page that was last opened before it knew of phones.
        old.page.evaluate("localStorage.removeItem('hubbub/ada/phone')")
        old.page.reload()
        old.sees(SET)
        expect(old.page.get_by_text(QUESTION)).to_be_hidden()

        new.join(login.join_url)
        new.sees(QUESTION)
        new.sees("Uncorrected")
        assert offsets() == [3]
        measure(new)
        new.until(lambda: offsets() == [3, None])
        old.page.reload()
        old.sees(QUESTION)

        new.press("Same phone")
        new.until(lambda: offsets() == [3])
        new.press("Calibration")
        new.sees(SET)
        new.press("It is a new phone after all")
        new.sees("Uncorrected")
        new.until(lambda: offsets() == [3, None])
